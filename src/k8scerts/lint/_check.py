"""Every warning for an object, a write or a volume."""

from collections.abc import Iterable
from datetime import datetime
from itertools import islice

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import utf8
from k8scerts._common.time import utc
from k8scerts.apiserver import dropped_fields
from k8scerts.lint._findings import Code, Finding, Findings, answered
from k8scerts.lint._releases import release_findings
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.requests import _chains as certificates
from k8scerts.lint.requests import _signers as signers
from k8scerts.lint.requests._peers import is_stored, overwritten_fields
from k8scerts.lint.tls import _pem as pem
from k8scerts.lint.tls._anchors import anchor_findings
from k8scerts.lint.volumes._sources import volume_findings
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    ProjectedVolume,
    Resource,
    SignerName,
    Subresource,
)
from k8scerts.models._internal import MOST_FAULTS, ResourceT, expect_model
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    as_release,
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
    release = as_release(release)
    return (
        *(() if is_stored(expect_model(obj)) else release_findings(obj, release)),
        *pem.private_keys(obj.to_dict()),
        *_of_kind(obj, utc(now), release),
    )


def check_create(obj: Resource, *, release: Release | str = DEFAULT_RELEASE) -> tuple[Finding, ...]:
    """What a create would drop without a word, or could never have been stored."""
    found: list[Finding] = []
    if not is_stored(expect_model(obj)) and isinstance(obj, CertificateSigningRequest):
        found += overwritten_fields(obj)
    if isinstance(obj, ClusterTrustBundle) or obj.status == type(obj.status)():
        return tuple(found)
    errors = islice(status_errors(obj, as_release(release)), MOST_FAULTS)
    found += [Finding(e.field, Code.INVALID_STATUS, e.cause, e.fix) for e in errors]
    if not is_stored(obj):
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
    volume: ProjectedVolume,
    *,
    bundles: Iterable[ClusterTrustBundle] = (),
    release: Release | str = DEFAULT_RELEASE,
) -> tuple[Finding, ...]:
    """The warnings for a volume. A selector is tried on `bundles` if any is of its signer."""
    known = Known(as_release(release))
    expect(ProjectedVolume, volume, "volume")
    for bundle in expect_all(ClusterTrustBundle, bundles, "bundles"):
        known.add_bundle(bundle)
    return *pem.private_keys(volume.to_dict(), "projected"), *answered(
        volume_findings(volume, known)
    )


def _of_kind(obj: Resource, now: datetime, release: Release) -> Findings:
    match obj:
        case CertificateSigningRequest(spec=spec, status=status):
            yield from pem.damaged_pem_findings(spec.request, "spec.request")
            yield from signers.csr_findings(obj)
            yield from pem.damaged_pem_findings(status.certificate, "status.certificate")
            yield from certificates.chain_findings(obj, "status.certificate")
        case PodCertificateRequest(spec=pod_spec, status=pod_status):
            yield from signers.pod_signer_findings(pod_spec.signer_name, "spec.signerName", release)
            yield from signers.stub_findings(pod_spec)
            annotations = pod_spec.unverified_user_annotations
            yield from signers.annotation_findings(
                pod_spec.signer_name, annotations, "spec.unverifiedUserAnnotations", release
            )
            field = "status.certificateChain"
            yield from pem.damaged_pem_findings(utf8(pod_status.certificate_chain), field)
            yield from certificates.chain_findings(obj, field)
        case ClusterTrustBundle(spec=bundle_spec):
            signer, text = bundle_spec.signer_name, utf8(bundle_spec.trust_bundle)
            yield from signers.unknown_signer(signer, "spec.signerName", list(SignerName))
            yield from pem.damaged_pem_findings(text, "spec.trustBundle")
            yield from anchor_findings(text, "spec.trustBundle", now)
