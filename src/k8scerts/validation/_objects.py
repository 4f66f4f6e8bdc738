"""The rules of each kind, put together."""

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
from k8scerts.validation._faults import Errors
from k8scerts.validation._pem import bundle_errors
from k8scerts.validation._releases import Release


def new_object_errors(obj: Resource, release: Release) -> Errors:
    """Metadata and spec. The rule common to all names is asked only once the kind's own pass."""
    error = None
    for error in chain(metadata_errors(obj, release), _spec_errors(obj, release)):
        yield error
    if not error:
        yield from metadata.name_errors(obj.metadata, names.path_segment_fault)


def metadata_errors(obj: Resource, release: Release) -> Errors:
    match obj:
        case CertificateSigningRequest():
            yield from metadata.name_errors(obj.metadata, _any_name)
        case PodCertificateRequest():
            yield from metadata.name_errors(obj.metadata, names.object_name_fault)
            yield from metadata.namespace_errors(obj.metadata)
        case ClusterTrustBundle():
            rule = partial(names.bundle_name_fault, obj.spec.signer_name)
            yield from metadata.name_errors(obj.metadata, rule)
    yield from metadata.content_errors(obj.metadata, release)


def _any_name(name: str, is_prefix: bool) -> None:
    return None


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
    match obj:
        case CertificateSigningRequest():
            return csr.csr_status_errors(obj, release)
        case PodCertificateRequest():
            return pcr_status.pod_status_errors(obj, PCRStatus(), None, release)
        case ClusterTrustBundle():
            return []
