"""The facts of our three kinds, and of a workload's sources."""

from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any

import attrs

from k8scerts._common.text import utf8
from k8scerts._common.time import format_age, format_duration, format_time
from k8scerts._frozen import thaw
from k8scerts.apiserver import create_errors
from k8scerts.cli.describe._certificates import (
    certificate_facts,
    issuer_facts,
    or_why_not,
    request_facts,
)
from k8scerts.cli.describe._material import read_material
from k8scerts.cli.describe._policies import csr_decision, pod_decision
from k8scerts.cli.describe._verdicts import Context
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.lint._internal import certificate_volumes, unanswered
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    ProjectedVolume,
    Resource,
)
from k8scerts.models._internal import RULES, asks_for_masters, broken_rules
from k8scerts.pki._internal import (
    damaged_blocks,
    entry,
    pem,
    read_block,
    why_no_block,
)
from k8scerts.policy._internal import invalid_csr
from k8scerts.signing import csr_validity


def resource_facts(obj: Resource, context: Context) -> Facts:
    match obj:
        case CertificateSigningRequest():
            return _csr(obj, context)
        case PodCertificateRequest():
            return _pcr(obj, context)
        case ClusterTrustBundle(spec=spec):
            return {"signer": spec.signer_name, "anchors": _entries(spec.trust_bundle, context)}


def source_facts(body: Any) -> Facts:
    """Raises `DecodeError`."""
    volumes = (
        ProjectedVolume.from_dict(one.body.get("projected") or {})
        for one in certificate_volumes(body)
    )
    sources = (source for volume in volumes for source in volume.sources)
    ours = (one for one in sources if one.pod_certificate or one.cluster_trust_bundle)
    return {"sources": [source.to_dict() for source in ours]}


def _unanswered(csr: CertificateSigningRequest, now: datetime) -> Facts:
    problem = unanswered(csr, now)
    return {"problem": problem.cause, "check": problem.fix.removeprefix("check ")}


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
        "policy": csr_decision(csr, context),
        "unanswered": _unanswered(csr, context.now) if csr.state == "Approved" else None,
        "conditions": [condition.to_dict() for condition in csr.status.conditions],
        "chain": _entries(csr.status.certificate, context),
        **_issuer_facts(csr.status.certificate, context),
    }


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
        **or_why_not("policy", lambda: {"policy": document and pod_decision(pcr, document)}),
        "conditions": [condition.to_dict() for condition in pcr.status.conditions],
        "beginRefreshAt": refresh and format_time(refresh),
        "chain": _entries(pcr.status.certificate_chain, context),
        **_issuer_facts(utf8(pcr.status.certificate_chain), context),
    }


def _issuer_facts(chain: bytes, context: Context) -> Facts:
    return issuer_facts(read_material("", chain).chain, context) if context.anchors else {}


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
