"""The rules of each kind, put together.

Upstream: `BeforeCreate` in staging/src/k8s.io/apiserver/pkg/registry/rest/create.go, and
`ValidateClusterTrustBundle` in pkg/apis/certificates/validation/validation.go (Kubernetes).
"""

from collections.abc import Iterable
from functools import partial
from itertools import chain

from k8scerts._common.text import utf8
from k8scerts.errors import FieldError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PCRStatus,
    PodCertificateRequest,
    Resource,
)
from k8scerts.validation import _csr as csr
from k8scerts.validation import _metadata as metadata
from k8scerts.validation import _names as names
from k8scerts.validation import _pcr_spec as pcr_spec
from k8scerts.validation import _pcr_status as pcr_status
from k8scerts.validation._errors import Errors
from k8scerts.validation._pem import bundle_errors
from k8scerts.validation._releases import Release


def new_object_errors(obj: Resource, release: Release) -> Errors:
    """Yield the errors in the metadata and the spec of an object that is being created."""
    # They are yielded one by one, because a caller may stop at a limit.
    is_valid = True
    for error in chain(metadata_errors(obj, release), _spec_errors(obj, release)):
        is_valid = False
        yield error
    if is_valid:  # The server asks the rule for all names only once the kind's own have passed.
        yield from metadata.name_errors(obj.metadata, names.path_segment_problem)


def metadata_errors(obj: Resource, release: Release) -> Errors:
    match obj:
        case CertificateSigningRequest():
            yield from metadata.name_errors(obj.metadata, _any_name)
        case PodCertificateRequest():
            yield from metadata.name_errors(obj.metadata, names.object_name_problem)
            yield from metadata.namespace_errors(obj.metadata)
        case ClusterTrustBundle():
            rule = partial(names.bundle_name_problem, obj.spec.signer_name)
            yield from metadata.name_errors(obj.metadata, rule)
    yield from metadata.content_errors(obj.metadata, release)


def _any_name(name: str, is_prefix: bool) -> None:
    """Find no problem. A CSR has no rule of its own for names."""


def _spec_errors(obj: Resource, release: Release) -> Errors:
    match obj:
        case CertificateSigningRequest():
            return csr.new_spec_errors(obj, release)
        case PodCertificateRequest():
            return pcr_spec.pod_spec_errors(obj, release)
        case ClusterTrustBundle():
            return bundle_spec_errors(obj)


def bundle_spec_errors(bundle: ClusterTrustBundle, *, read_text: bool = True) -> Errors:
    if bundle.spec.signer_name:
        yield from names.signer_name_errors(bundle.spec.signer_name, "spec.signerName")
    if read_text:
        yield from bundle_errors(utf8(bundle.spec.trust_bundle), "spec.trustBundle")


def status_errors(obj: Resource, release: Release) -> Iterable[FieldError]:
    """Return the errors in a status, as if it had been written to a new object at any time."""
    match obj:
        case CertificateSigningRequest():
            return csr.csr_status_errors(obj, release)
        case PodCertificateRequest():
            return pcr_status.pod_status_errors(obj, stored=PCRStatus(), now=None, release=release)
        case ClusterTrustBundle():
            return []
