"""The facts of our three kinds, and of a workload's sources."""

from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any

import attrs

from k8scerts._common.text import quote, utf8
from k8scerts._common.time import format_age, format_duration, format_time
from k8scerts._frozen import thaw
from k8scerts.apiserver import create_errors
from k8scerts.cli.describe._certificates import (
    cannot_be_read,
    certificate_facts,
    issuer_facts,
    request_facts,
)
from k8scerts.cli.describe._material import read_material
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
from k8scerts.pki._internal import damaged_blocks, entry, pem, read_block, why_no_block
from k8scerts.policy._internal import invalid_csr
from k8scerts.signing import csr_validity


def resource_facts(resource: Resource, policy_fact: Facts | str | None, context: Context) -> Facts:
    """Return the facts of an object of ours.

    Args:
        policy_fact: What to show of the decision of --policy, if the object is a request.
    """
    match resource:
        case CertificateSigningRequest():
            return _csr_facts(resource, policy_fact, context)
        case PodCertificateRequest():
            return _pcr_facts(resource, policy_fact, context)
        case ClusterTrustBundle(spec=spec):
            anchors = _entry_facts(spec.trust_bundle, context.now)
            return {"signer": spec.signer_name, "anchors": anchors}


def source_facts(workload: Any) -> Facts:
    """Return the certificate and trust bundle sources in the volumes of a workload.

    Raises:
        DecodeError: One of those volumes cannot be decoded.
    """
    sources = []
    for volume in certificate_volumes(workload):
        projected = ProjectedVolume.from_dict(volume.body.get("projected") or {})
        for source in projected.sources:
            if source.pod_certificate or source.cluster_trust_bundle:
                sources.append(source.to_dict())
    return {"sources": sources}


def _csr_facts(
    csr: CertificateSigningRequest, policy_fact: Facts | str | None, context: Context
) -> Facts:
    try:
        pkcs10_facts = request_facts(csr.pkcs10)
    except PkiError as error:
        pkcs10_facts = {"request": cannot_be_read(error)}
    return {
        "state": csr.state,
        "age": _age(csr.metadata.creation_timestamp, context.now),
        "signer": csr.spec.signer_name,
        "requester": thaw(attrs.asdict(csr.requester, recurse=False)),
        **pkcs10_facts,
        "usages": csr.spec.usages,
        "expirationSeconds": csr.spec.expiration_seconds,
        "builtinSigner": _builtin_signer_facts(csr, context.now),
        "policy": policy_fact,
        "unanswered": _unanswered_facts(csr, context.now),
        "conditions": [condition.to_dict() for condition in csr.status.conditions],
        "chain": _entry_facts(csr.status.certificate, context.now),
        **_issuer_facts(csr.status.certificate, context),
    }


def _builtin_signer_facts(csr: CertificateSigningRequest, now: datetime) -> Facts:
    """Return what a built-in signer would do with the request, if it were approved now."""
    signer = csr.spec.signer_name
    # A request with a UID was read from a server. So it got in, perhaps under older rules.
    if not csr.metadata.uid:
        reasons = [f"{error.field}: {error.cause}" for error in create_errors(csr)]
        if reasons:
            return {"would": "never see it", "reasons": reasons}
    if signer not in RULES:
        return {"would": "ignore it", "reasons": ["it is for another signer"]}
    if csr.state not in ("Pending", "Approved"):
        return {"would": "ignore it", "reasons": [f"it is already {csr.state}"]}

    refusal = invalid_csr(csr)
    if refusal:
        reasons = list(refusal.reasons)
    else:
        reasons = list(broken_rules(signer, csr.pkcs10, csr.spec.usages))
    if reasons:
        return {"would": "fail it", "reasons": reasons}
    if asks_for_masters(csr):
        return {"would": "never see it", "reasons": ["admission refuses system:masters"]}

    validity = csr_validity(now=now, expiration_seconds=csr.spec.expiration_seconds)
    lifetime = validity.not_after - validity.not_before
    return {"would": "issue it", "validFor": format_duration(lifetime)}


def _unanswered_facts(csr: CertificateSigningRequest, now: datetime) -> Facts | None:
    """Return how long an approved request has waited and what to check, or None for any other."""
    if csr.state != "Approved":
        return None
    signer = csr.spec.signer_name
    if signer in RULES:
        to_check = (
            "the log of kube-controller-manager, and its --cluster-signing-cert-file and "
            "--cluster-signing-key-file flags; some managed clusters do not run this signer"
        )
    else:
        to_check = f"whether a controller signs for {quote(signer)}, and its log"
    return {"problem": unanswered(csr, now).cause, "check": to_check}


def _pcr_facts(
    pcr: PodCertificateRequest, policy_fact: Facts | str | None, context: Context
) -> Facts:
    spec, status = pcr.spec, pcr.status
    try:
        key = str(pcr.key)
    except PkiError as error:
        key = cannot_be_read(error)
    annotations = spec.unverified_user_annotations
    return {
        "state": pcr.state,
        "age": _age(pcr.metadata.creation_timestamp, context.now),
        "signer": spec.signer_name,
        "namespace": pcr.metadata.namespace,
        "pod": {"name": spec.pod_name, "uid": spec.pod_uid},
        "serviceAccount": {"name": spec.service_account_name, "uid": spec.service_account_uid},
        "node": {"name": spec.node_name, "uid": spec.node_uid},
        "key": key,
        "maxExpirationSeconds": spec.max_expiration_seconds,
        "unverifiedAnnotations": [f"{name}={value}" for name, value in annotations.items()],
        "policy": policy_fact,
        "conditions": [condition.to_dict() for condition in status.conditions],
        "beginRefreshAt": format_time(status.begin_refresh_at) if status.begin_refresh_at else None,
        "chain": _entry_facts(status.certificate_chain, context.now),
        **_issuer_facts(utf8(status.certificate_chain), context),
    }


def _age(created: datetime | None, now: datetime) -> str | None:
    if created is None:
        return None
    return format_age(max(now - created, timedelta()))


def _issuer_facts(chain: bytes, context: Context) -> Facts:
    if not context.anchors:  # There would be no facts, so the chain is not parsed again.
        return {}
    return issuer_facts(read_material("", chain).chain, context)


def _entry_facts(text: str | bytes, now: datetime) -> list[Facts]:
    """Return the facts of each entry in a PEM field of an object, which is read as Go reads it."""
    data = utf8(text)
    entries: list[Facts] = []
    for position, problem, salvage in damaged_blocks(data):
        fault = f"{entry(position, salvage)} is skipped, as {problem.cause}"
        entries.append({"entry": position, "fault": fault})
    for block in pem.blocks(data):
        try:
            entries += [
                {"entry": block.position} | certificate_facts(certificate, now)
                for certificate in read_block(block, several=True)
            ]
        except PkiError as error:
            entries.append({"entry": block.position, "fault": str(error)})
    if data and not entries:
        return [{"fault": f"no certificate found: {why_no_block(data).cause}"}]
    return sorted(entries, key=itemgetter("entry"))
