"""What `inspect` shows of a Kubernetes object, as plain data."""

from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any

import attrs

from k8scerts import approval, lint
from k8scerts._builtin_signers import RULES, broken_rules
from k8scerts._frozen import thaw
from k8scerts._manifests import items_at, text_at
from k8scerts._text import quote, utf8
from k8scerts._time import format_age, format_duration, format_time
from k8scerts.apiserver import create_errors
from k8scerts.cli._describe_files import (
    Context,
    certificate_facts,
    issuer_verdict,
    kubeconfig_facts,
    or_why_not,
    readable_certificates,
    request_facts,
    secret_facts,
)
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.lint._internal import certificate_volumes, is_ours
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    ConditionType,
    CSRStatus,
    PodCertificateRequest,
    ProjectedVolume,
    Resource,
    from_dict,
)
from k8scerts.models._internal import asks_for_masters
from k8scerts.pki._internal import (
    damaged_blocks,
    entry,
    labelled_names,
    pem,
    read_block,
    why_no_block,
)
from k8scerts.policy import Abstention, PolicyDocument, Refusal, Template
from k8scerts.policy._internal import invalid_csr
from k8scerts.signing import csr_validity
from k8scerts.validation import validate_signer_name


def manifest_facts(body: Any, context: Context) -> Facts | None:
    """None if there is nothing to show. Raises `DecodeError`."""
    if is_ours(body):
        match from_dict(body):
            case CertificateSigningRequest() as csr:
                return _csr(csr, context)
            case PodCertificateRequest() as pcr:
                return _pcr(pcr, context)
            case ClusterTrustBundle(spec=spec) as bundle:
                anchors = _entries(spec.trust_bundle, context)
                return {
                    "signer": spec.signer_name,
                    "anchors": anchors,
                    **_warnings(bundle, context),
                }
    if text_at(body, "kind") == "Secret":
        return secret_facts(body, context)
    if text_at(body, "kind") == "Config" or (
        items_at(body, "clusters") and items_at(body, "users")
    ):
        return kubeconfig_facts(body, context)
    volumes = [
        ProjectedVolume.from_dict(one.body.get("projected") or {})
        for one in certificate_volumes(body)
    ]
    sources = [
        s
        for volume in volumes
        for s in volume.sources
        if s.pod_certificate or s.cluster_trust_bundle
    ]
    return {"sources": [source.to_dict() for source in sources]} if volumes else None


def _prediction(csr: CertificateSigningRequest, now: datetime) -> Facts:
    """What would happen to the request if it were approved now."""
    signer = csr.spec.signer_name
    # One that was read from a server got in, perhaps under older rules.
    if not csr.metadata.uid and (errors := create_errors(csr)):
        return {"would": "never see it", "reasons": [f"{e.field}: {e.cause}" for e in errors]}
    if signer not in RULES:
        return {"would": "ignore it", "reasons": ["it is for another signer"]}
    if csr.state not in ("Pending", "Approved"):
        return {"would": "ignore it", "reasons": [f"it is already {csr.state}"]}
    refusal = invalid_csr(csr)
    if (
        reasons := refusal.reasons
        if refusal
        else tuple(broken_rules(signer, csr.pkcs10, csr.spec.usages))
    ):
        return {"would": "fail it", "reasons": reasons}
    if asks_for_masters(csr):
        return {"would": "never see it", "reasons": ["admission refuses system:masters"]}
    validity = csr_validity(now=now, expiration_seconds=csr.spec.expiration_seconds)
    life = validity.not_after - validity.not_before
    return {"would": "issue it", "validFor": format_duration(life)}


def _warnings(obj: Resource, context: Context) -> Facts:
    findings = lint.check(obj, now=context.now)
    return {
        "warnings": [
            {"code": one.code.value, "field": one.field, "detail": one.detail} for one in findings
        ]
    }


def _since(moment: datetime | None, now: datetime) -> str | None:
    return format_age(max(now - moment, timedelta())) if moment else None


def _csr(csr: CertificateSigningRequest, context: Context) -> Facts:
    return {
        "state": csr.state,
        "age": _since(csr.metadata.creation_timestamp, context.now),
        "signer": csr.spec.signer_name,
        "requester": thaw(attrs.asdict(csr.requester, recurse=False)),
        **or_why_not("request", lambda: request_facts(csr.pkcs10)),
        "usages": csr.spec.usages,
        "expirationSeconds": csr.spec.expiration_seconds,
        "builtinSigner": _prediction(csr, context.now),
        **_warnings(csr, context),
        "policy": context.policy and _csr_decision(csr, context.policy, context.now),
        "unanswered": _unanswered(csr, context.now) if csr.state == "Approved" else None,
        "conditions": [condition.to_dict() for condition in csr.status.conditions],
        "chain": _entries(csr.status.certificate, context),
        **issuer_verdict(readable_certificates(csr.status.certificate), context),
    }


def _unanswered(csr: CertificateSigningRequest, now: datetime) -> Facts:
    approved = csr.condition(ConditionType.APPROVED)
    waited = _since(approved.last_update_time if approved else None, now)
    where = f"whether a controller signs for {quote(csr.spec.signer_name)}, and its log"
    if csr.spec.signer_name in RULES:
        where = (
            "the log of kube-controller-manager, and its --cluster-signing-cert-file and "
            "--cluster-signing-key-file flags; some managed clusters do not run this signer"
        )
    since = f"in the {waited} since" if waited else "since"
    return {"problem": f"no signer has answered {since} its approval", "check": where}


def _csr_decision(csr: CertificateSigningRequest, document: PolicyDocument, now: datetime) -> Facts:
    """As if it were still pending."""
    if validate_signer_name(csr.spec.signer_name):
        return {"would": "never see it", "because": "its signer name is malformed"}
    pending = attrs.evolve(csr, status=CSRStatus())
    decision = approval.PolicyApprover(csr.spec.signer_name, document).decide(pending, now=now)
    verb = {"Approved": "approve it", "Denied": "deny it"}.get(
        decision.request.state, "leave it pending"
    )
    return {"would": verb, "because": decision.message}


def _pod_decision(pcr: PodCertificateRequest, document: PolicyDocument) -> Facts:
    match document.decide_pod(pcr):
        case Template(rule=rule, subject=subject, alternative_names=names):
            because = f"the rule {quote(rule)} allows it"
            return {
                "would": "issue it",
                "because": because,
                "subject": str(subject),
                "alternativeNames": labelled_names(names),
            }
        case Refusal() as refusal:
            return {"would": "deny it", "because": str(refusal)}
        case Abstention(reason):
            return {"would": "leave it pending", "because": reason}


def _pcr(pcr: PodCertificateRequest, context: Context) -> Facts:
    spec, refresh, document = pcr.spec, pcr.status.begin_refresh_at, context.policy
    return {
        "state": pcr.state,
        "age": _since(pcr.metadata.creation_timestamp, context.now),
        "signer": spec.signer_name,
        "namespace": pcr.metadata.namespace,
        "pod": {"name": spec.pod_name, "uid": spec.pod_uid},
        "serviceAccount": {"name": spec.service_account_name, "uid": spec.service_account_uid},
        "node": {"name": spec.node_name, "uid": spec.node_uid},
        **or_why_not("key", lambda: {"key": str(pcr.key)}),
        "maxExpirationSeconds": spec.max_expiration_seconds,
        "unverifiedAnnotations": [f"{k}={v}" for k, v in spec.unverified_user_annotations.items()],
        **_warnings(pcr, context),
        **or_why_not("policy", lambda: {"policy": document and _pod_decision(pcr, document)}),
        "conditions": [condition.to_dict() for condition in pcr.status.conditions],
        "beginRefreshAt": refresh and format_time(refresh),
        "chain": _entries(pcr.status.certificate_chain, context),
        **issuer_verdict(readable_certificates(utf8(pcr.status.certificate_chain)), context),
    }


def _entries(text: str | bytes, context: Context) -> list[Facts]:
    """Of a field of an object, which is read as Go reads it."""
    data = utf8(text)
    entries = [
        {"entry": position, "fault": f"{entry(position, salvage)} is skipped, as {diagnosis.cause}"}
        for position, diagnosis, salvage in damaged_blocks(data)
    ]
    for block in pem.blocks(data):
        try:
            facts = [certificate_facts(one, context.now) for one in read_block(block, several=True)]
        except PkiError as fault:
            facts = [{"fault": str(fault)}]
        entries += [{"entry": block.position} | one for one in facts]
    if data and not entries:
        return [{"fault": f"no certificate found: {why_no_block(data).cause}"}]
    return sorted(entries, key=itemgetter("entry"))
