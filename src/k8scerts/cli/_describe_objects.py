"""`k8scerts inspect`: what an approver needs to see, as data and then as text."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from operator import itemgetter
from typing import Any, TextIO

import attrs

from k8scerts._builtin_signers import RULES, broken_rules, dropped_parts
from k8scerts._frozen import thaw
from k8scerts._manifests import label_of
from k8scerts._text import excerpt, utf8
from k8scerts._time import format_duration, format_time
from k8scerts.apiserver import create_errors
from k8scerts.cli.input import _objects as inputs
from k8scerts.cli.input._objects import Found
from k8scerts.cli.output._report import Report, Result
from k8scerts.cli.output._terminal import inert, paint
from k8scerts.errors import DecodeError, PkiError
from k8scerts.lint._internal import certificate_volumes, is_ours
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    ProjectedVolume,
    from_dict,
)
from k8scerts.models._internal import asks_for_masters
from k8scerts.pki import Certificate
from k8scerts.pki._internal import (
    damaged_blocks,
    entry,
    labelled_names,
    pem,
    read_block,
    why_no_block,
)
from k8scerts.policy._internal import invalid_csr
from k8scerts.signing import csr_validity

_Facts = dict[str, Any]

_LONGEST_VALUE = 2000


def run(names: Sequence[str], now: datetime) -> tuple[list[_Facts], Report]:
    report, described = Report(), []
    for found in inputs.objects(names, report):
        if not (is_ours(found.body) or any(certificate_volumes(found.body)) or found.hides_ours):
            report.skipped += 1
            continue
        label = label_of(found.body)
        report.results.append(result := Result(found.file, label, list(found.repeat_problems())))
        try:
            facts = _describe(found, now)
        except DecodeError as refusal:
            result.problems.extend(map(found.problem, refusal.errors))
        else:
            place = {"file": found.file, "line": found.position[0], "object": label}
            described.append(place | _redacted(facts))
    return described, report


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {_redacted(key): _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_redacted, value))
    return excerpt(str(value), _LONGEST_VALUE) if isinstance(value, str) else value


def _describe(found: Found, now: datetime) -> _Facts:
    if not is_ours(found.body):
        volumes = (
            ProjectedVolume.from_dict(v.get("projected") or {})
            for _, v in certificate_volumes(found.body)
        )
        sources = (source for volume in volumes for source in volume.sources)
        return {
            "sources": [s.to_dict() for s in sources if s.pod_certificate or s.cluster_trust_bundle]
        }
    match from_dict(found.body):
        case CertificateSigningRequest() as csr:
            return _csr(csr, now)
        case PodCertificateRequest() as pcr:
            return _pcr(pcr, now)
        case ClusterTrustBundle(spec=spec):
            return {"signer": spec.signer_name, "anchors": _entries(spec.trust_bundle, now)}


def _or_why_not(key: str, read: Callable[[], _Facts]) -> _Facts:
    try:
        return read()
    except PkiError as fault:
        return {key: f"cannot be read: {fault}"}


def _csr(csr: CertificateSigningRequest, now: datetime) -> _Facts:
    def request() -> _Facts:
        return {
            "subject": str(csr.subject),
            "alternativeNames": labelled_names(csr.alternative_names),
            "alsoAsksFor": list(dropped_parts(csr.pkcs10)),
            "key": str(csr.pkcs10.key),
        }

    requester = attrs.asdict(csr.requester, recurse=False)
    return {
        "state": csr.state,
        "signer": csr.spec.signer_name,
        "requester": thaw(requester),
        **_or_why_not("request", request),
        "usages": csr.spec.usages,
        "expirationSeconds": csr.spec.expiration_seconds,
        "builtinSigner": _prediction(csr, now),
        "conditions": [condition.to_dict() for condition in csr.status.conditions],
        "chain": _entries(csr.status.certificate, now),
    }


def _prediction(csr: CertificateSigningRequest, now: datetime) -> _Facts:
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


def _pcr(pcr: PodCertificateRequest, now: datetime) -> _Facts:
    spec, refresh = pcr.spec, pcr.status.begin_refresh_at
    return {
        "state": pcr.state,
        "signer": spec.signer_name,
        "namespace": pcr.metadata.namespace,
        "pod": {"name": spec.pod_name, "uid": spec.pod_uid},
        "serviceAccount": {"name": spec.service_account_name, "uid": spec.service_account_uid},
        "node": {"name": spec.node_name, "uid": spec.node_uid},
        **_or_why_not("key", lambda: {"key": str(pcr.key)}),
        "maxExpirationSeconds": spec.max_expiration_seconds,
        "unverifiedAnnotations": [f"{k}={v}" for k, v in spec.unverified_user_annotations.items()],
        "conditions": [condition.to_dict() for condition in pcr.status.conditions],
        "beginRefreshAt": refresh and format_time(refresh),
        "chain": _entries(pcr.status.certificate_chain, now),
    }


def _entries(text: str | bytes, now: datetime) -> list[_Facts]:
    data = utf8(text)
    entries = [
        {"entry": position, "fault": f"{entry(position, salvage)} is skipped, as {diagnosis.cause}"}
        for position, diagnosis, salvage in damaged_blocks(data)
    ]
    for block in pem.blocks(data):
        try:
            facts = [_certificate(one, now) for one in read_block(block, several=True)]
        except PkiError as fault:
            facts = [{"fault": str(fault)}]
        entries += [{"entry": block.position} | one for one in facts]
    if data and not entries:
        return [{"fault": f"no certificate found: {why_no_block(data).cause}"}]
    return sorted(entries, key=itemgetter("entry"))


def _certificate(certificate: Certificate, now: datetime) -> _Facts:
    timing = "not yet valid" if now < certificate.not_before else "current"
    return {
        "subject": str(certificate.subject),
        "alternativeNames": labelled_names(certificate.alternative_names),
        "issuer": str(certificate.issuer),
        "notBefore": format_time(certificate.not_before),
        "notAfter": format_time(certificate.not_after),
        "validity": "expired" if now > certificate.not_after else timing,
        "key": str(certificate.key),
        "usages": [*(certificate.key_usages or ()), *(certificate.extended_key_usages or ())],
        "isCA": certificate.is_ca,
        "sha256": certificate.fingerprint,
    }


def write_text(described: list[_Facts], out: TextIO) -> None:
    for facts in described:
        heading = inert(f"{facts['file']}:{facts['line']}: {facts['object']}")
        rest = {key: value for key, value in facts.items() if key not in ("file", "line", "object")}
        lines = (f"  {inert(line)}\n" for line in _lines(rest))
        out.write(f"{paint(heading, 'bold', out)}\n{''.join(lines)}\n")


def _lines(facts: _Facts) -> Iterator[str]:
    """Empty values are left out, and each item of a list has a line to itself."""
    for key, value in facts.items():
        if isinstance(value, dict):
            inner = list(_lines(value))
        elif isinstance(value, list):
            inner = [line for item in value for line in _item(item)]
        else:
            if value not in (None, ""):
                yield f"{key}: {str(value).lower() if isinstance(value, bool) else value}"
            continue
        if inner:
            yield f"{key}:"
            yield from (f"  {line}" for line in inner)
        elif key == "labelSelector":
            yield f"{key}: {{}}"  # Empty and absent mean opposite things.


def _item(item: Any) -> Iterator[str]:
    lines = _lines(item) if isinstance(item, dict) else [str(item)]
    for index, line in enumerate(lines):
        yield ("  " if index else "- ") + line
