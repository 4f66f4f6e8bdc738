"""The rules of an update that has been through the server's resets.

Upstream: `BeforeUpdate` in staging/src/k8s.io/apiserver/pkg/registry/rest/update.go, and
`ValidateClusterTrustBundleUpdate` and `ValidatePodCertificateRequestUpdate` in
pkg/apis/certificates/validation/validation.go (Kubernetes).
"""

from datetime import datetime

from k8scerts.errors import FieldError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    Resource,
    Subresource,
)
from k8scerts.models._internal import with_defaults
from k8scerts.validation import _csr, _metadata, _objects, _pcr_status
from k8scerts.validation._errors import Errors, immutable
from k8scerts.validation._names import path_segment_problem
from k8scerts.validation._releases import Release


def errors_of_update(
    new: Resource, old: Resource, subresource: Subresource | None, now: datetime, release: Release
) -> tuple[FieldError, ...]:
    """Return each error in going from the stored object to the new one, once."""
    errors = [
        *_metadata.content_errors(new.metadata, release),
        *_metadata.change_errors(new.metadata, old.metadata),
    ]
    match new, old:
        case CertificateSigningRequest() as csr, CertificateSigningRequest() as stored:
            errors += _csr.change_errors(csr, stored, release, may_decide=subresource == "approval")
        case ClusterTrustBundle() as bundle, ClusterTrustBundle() as stored_bundle:
            errors += _bundle_errors(bundle, stored_bundle, release)
        case PodCertificateRequest() as pcr, PodCertificateRequest() as stored_pcr:
            if subresource and not errors:  # An error in the metadata hides those in the status.
                errors = _pcr_status.pod_status_errors(pcr, stored_pcr.status, now, release)
            if not subresource and pcr.spec != with_defaults(stored_pcr.spec):
                errors.append(immutable("spec"))
            errors += _metadata.namespace_errors(new.metadata)
    errors += _metadata.name_errors(new.metadata, path_segment_problem)
    return tuple(dict.fromkeys(errors))


def _bundle_errors(new: ClusterTrustBundle, old: ClusterTrustBundle, release: Release) -> Errors:
    yield from _objects.metadata_errors(new, release)
    # Unchanged text is not read again, so that a stricter Go cannot freeze a stored bundle.
    changed = new.spec.trust_bundle != old.spec.trust_bundle
    yield from _objects.bundle_spec_errors(new, read_text=changed)
    if new.spec.signer_name != old.spec.signer_name:
        yield immutable("spec.signerName")
