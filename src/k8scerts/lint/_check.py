"""Every warning for an object, a write or a volume."""

from collections.abc import Iterable
from datetime import datetime

from k8scerts._arguments import expect, expect_all
from k8scerts._text import utf8
from k8scerts._time import utc
from k8scerts.apiserver import dropped_fields
from k8scerts.lint import _certificates as certificates
from k8scerts.lint import _pem as pem
from k8scerts.lint import _signers as signers
from k8scerts.lint._findings import Code, Finding, Findings, answered
from k8scerts.lint._known import Known
from k8scerts.lint._volumes import volume_findings
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    ProjectedVolume,
    Resource,
    SignerName,
    Subresource,
)
from k8scerts.models._internal import ResourceT, expect_model
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    LIFETIMES,
    as_release,
    served_versions,
    status_errors,
)

_WHERE_IT_GOES = {
    "status.conditions": "send Approved and Denied to /approval, and other conditions to /status",
    "status": "send it to /status",
    "spec": "a spec cannot change, so make a new request",
    "metadata": "set it in a write to the object itself, unless the server owns it",
}


def check(
    obj: Resource, *, now: datetime, release: Release | str = DEFAULT_RELEASE
) -> tuple[Finding, ...]:
    """The warnings for an object as it stands. It need not be valid."""
    return (
        *_deprecation(expect_model(obj), as_release(release).minor),
        *pem.private_keys(obj.to_dict()),
        *_of_kind(obj, utc(now)),
    )


def check_create(obj: Resource) -> tuple[Finding, ...]:
    """What a create would drop without a word, or could never have been stored."""
    obj = expect_model(obj)
    if isinstance(obj, ClusterTrustBundle) or obj.status == type(obj.status)():
        return ()
    found = [Finding(e.field, Code.INVALID_STATUS, e.cause, e.fix) for e in status_errors(obj)]
    if not (obj.metadata.uid or obj.metadata.resource_version):  # so it was not read from a server
        fix = "remove it: approvers and signers write it through subresources"
        found.append(Finding("status", Code.DROPPED_FIELD, "a create drops the status", fix))
    return tuple(found)


def check_update(
    new: ResourceT, old: ResourceT, subresource: Subresource | None = None, *, now: datetime
) -> tuple[Finding, ...]:
    """What an update would drop without a word."""
    cause = f"a write to {f'/{subresource}' if subresource else 'the object'} ignores this change"
    return tuple(
        Finding(path, Code.DROPPED_FIELD, cause, _fix_for_dropped(path, new))
        for path in dropped_fields(new, old, subresource, now=now)
    )


def _fix_for_dropped(path: str, obj: Resource) -> str:
    specific = _WHERE_IT_GOES.get(path) if isinstance(obj, CertificateSigningRequest) else None
    return specific or _WHERE_IT_GOES[path.partition(".")[0]]


def check_projected_volume(
    volume: ProjectedVolume, *, bundles: Iterable[ClusterTrustBundle] = ()
) -> tuple[Finding, ...]:
    """The warnings for a volume. A selector is tried on `bundles` if any is of its signer."""
    known = Known()
    expect(ProjectedVolume, volume, "volume")
    for bundle in expect_all(ClusterTrustBundle, bundles, "bundles"):
        known.add_bundle(bundle)
    return *pem.private_keys(volume.to_dict(), "projected"), *answered(
        volume_findings(volume, known)
    )


def _deprecation(obj: Resource, minor: int) -> Findings:
    life = LIFETIMES[obj.kind][obj.api_version]
    if minor >= life.deprecated:
        cause = f"{obj.api_version} is deprecated for this kind, and gone from 1.{life.removed} on"
        fix = f"use {next(iter(served_versions(obj.kind, minor)), 'a newer version')}"
        yield Finding("apiVersion", Code.DEPRECATED_API, cause, fix)


def _of_kind(obj: Resource, now: datetime) -> Findings:
    match obj:
        case CertificateSigningRequest(spec=spec, status=status):
            yield from pem.damaged_pem_findings(spec.request, "spec.request")
            yield from signers.csr_findings(obj)
            yield from pem.damaged_pem_findings(status.certificate, "status.certificate")
            yield from certificates.chain_findings(obj, "status.certificate")
        case PodCertificateRequest(spec=pod_spec, status=pod_status):
            yield from signers.unknown_signer(pod_spec.signer_name, "spec.signerName", ())
            yield from signers.stub_findings(pod_spec)
            annotations = pod_spec.unverified_user_annotations
            yield from signers.annotation_findings(annotations, "spec.unverifiedUserAnnotations")
            field = "status.certificateChain"
            yield from pem.damaged_pem_findings(utf8(pod_status.certificate_chain), field)
            yield from certificates.chain_findings(obj, field)
        case ClusterTrustBundle(spec=bundle_spec):
            signer, text = bundle_spec.signer_name, utf8(bundle_spec.trust_bundle)
            yield from signers.unknown_signer(signer, "spec.signerName", list(SignerName))
            yield from pem.damaged_pem_findings(text, "spec.trustBundle")
            yield from certificates.anchor_findings(text, "spec.trustBundle", now)
