"""The public checks of one object, one write or one volume."""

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
from k8scerts.models._internal import MOST_ERRORS, ResourceT, expect_model
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    as_release,
    status_errors,
)

# The fix for a change that an update drops, by its path.
_WHERE_IT_GOES = {
    "status.conditions": "send Approved and Denied to /approval, and other conditions to /status",
    "status": "send it to /status",
    "spec": "a spec cannot change, so make a new request",
    "metadata": "set it in a write to the object itself, unless the server owns it",
}


def check(
    obj: Resource, *, now: datetime, release: Release | str = DEFAULT_RELEASE
) -> tuple[Finding, ...]:
    """Return the warnings for an object as it stands.

    The object need not be valid, and its errors are not returned: `validation.validate` finds
    those. One that was read from a server gets no warning about its API version or its gate.

    Args:
        obj: A CertificateSigningRequest, a PodCertificateRequest or a ClusterTrustBundle.
        now: The time at which the dates of trust anchors are judged.
        release: The cluster's release and feature gates.

    Raises:
        ArgumentError: `obj` is not a model, `now` has no time zone, or `release` is not known.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import lint, testing
        >>> now = datetime(2030, 1, 1, tzinfo=UTC)
        >>> lint.check(testing.make_csr("alice"), now=now)
        ()
        >>> csr = testing.make_csr("alice", signer_name="kubernetes.io/kube-api-server-client")
        >>> (warning,) = lint.check(csr, now=now)
        >>> print(warning.field, warning.code)
        spec.signerName unknown-signer
        >>> print(warning.fix)
        did you mean "kubernetes.io/kube-apiserver-client"?
    """
    release = as_release(release)
    found: list[Finding] = []
    if not is_stored(expect_model(obj)):
        found += release_findings(obj, release)
    found += pem.private_keys(obj.to_dict())
    found += _findings_by_kind(obj, utc(now), release)
    return tuple(found)


def check_create(obj: Resource, *, release: Release | str = DEFAULT_RELEASE) -> tuple[Finding, ...]:
    """Return the warnings for the fields that a create would silently drop or overwrite.

    Those are a request's status, and a CSR's user and groups. An object that was read from a
    server gets no warning for having them. An error in a status is always a warning here, because
    the create would still succeed. The warnings of `check` are not included.

    Args:
        obj: The model to be created.
        release: The cluster's release and feature gates.

    Raises:
        ArgumentError: `obj` is not a model.
    """
    found: list[Finding] = []
    is_manifest = not is_stored(expect_model(obj))
    if is_manifest and isinstance(obj, CertificateSigningRequest):
        found += overwritten_fields(obj)
    if isinstance(obj, ClusterTrustBundle) or obj.status == type(obj.status)():
        return tuple(found)  # It has no status.
    for error in islice(status_errors(obj, as_release(release)), MOST_ERRORS):
        found.append(Finding(error.field, Code.INVALID_STATUS, error.cause, error.fix))
    if is_manifest:
        fix = "remove it: approvers and signers write it through subresources"
        found.append(Finding("status", Code.DROPPED_FIELD, "a create drops the status", fix))
    return tuple(found)


def check_update(
    new: ResourceT, old: ResourceT, subresource: Subresource | None = None, *, now: datetime
) -> tuple[Finding, ...]:
    """Return a warning for each change that an update would silently drop.

    It does not check that the update is valid: `apiserver.update_errors` does.

    Args:
        new: The object that would be sent.
        old: The object that the server has.
        subresource: Where it would be sent, or None for the object itself.
        now: The time of the write.

    Raises:
        ArgumentError: `new` or `old` is not a model.
        NotFoundError: The kind does not have that subresource.
    """
    target = f"/{subresource}" if subresource else "the object"
    cause = f"a write to {target} ignores this change"
    return tuple(
        Finding(path, Code.DROPPED_FIELD, cause, _fix_for_dropped(path, new))
        for path in dropped_fields(expect_model(new), expect_model(old), subresource, now=now)
    )


def _fix_for_dropped(path: str, obj: Resource) -> str:
    """Return how to make a change that was dropped. Only a CSR has /approval."""
    if isinstance(obj, CertificateSigningRequest) and path in _WHERE_IT_GOES:
        return _WHERE_IT_GOES[path]
    section, _, _ = path.partition(".")
    return _WHERE_IT_GOES[section]


def check_projected_volume(
    volume: ProjectedVolume,
    *,
    bundles: Iterable[ClusterTrustBundle] = (),
    release: Release | str = DEFAULT_RELEASE,
) -> tuple[Finding, ...]:
    """Return the warnings for a projected volume.

    It does not validate the volume, and does not see how a pod mounts it. `check_manifests` does
    both for a whole pod.

    Args:
        volume: What stands under `projected:`, as a model.
        bundles: Any of the cluster's bundles. A label selector is tried on those of its signer, if
            there are any. A name that is one typo away from theirs gets a warning.
        release: The cluster's release and feature gates.

    Raises:
        ArgumentError: `volume` or a bundle is of another type, or `release` is not known.
    """
    known = Known(as_release(release))
    expect(ProjectedVolume, volume, "volume")
    for bundle in expect_all(ClusterTrustBundle, bundles, "bundles"):
        known.add_bundle(bundle)
    found = list(pem.private_keys(volume.to_dict(), "projected"))
    found += answered(volume_findings(volume, known))
    return tuple(found)


def _findings_by_kind(obj: Resource, now: datetime, release: Release) -> Findings:
    """Yield the warnings that only this kind of object can get."""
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
