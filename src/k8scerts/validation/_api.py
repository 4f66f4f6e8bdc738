"""The public face of validation: each rule's errors, as a tuple."""

from collections.abc import Mapping, Sequence
from typing import Any

from k8scerts._common.arguments import expect, text_or_bytes
from k8scerts.errors import ArgumentError, DecodeError, FieldError
from k8scerts.models import CSRCondition, PCRCondition, ProjectedVolume, Resource, from_dict
from k8scerts.models._internal import Reading, decode, expect_model, name_prefix
from k8scerts.validation import _csr as csr
from k8scerts.validation import _names as names
from k8scerts.validation import _objects as objects
from k8scerts.validation import _pcr_status as pcr_status
from k8scerts.validation import _pem as pem
from k8scerts.validation._projection import volume_errors
from k8scerts.validation._releases import DEFAULT_RELEASE, Release, as_release


def validate(
    obj: Resource | Mapping[str, Any], *, release: Release | str = DEFAULT_RELEASE
) -> tuple[FieldError, ...]:
    """Return the errors in an object's metadata, spec and status, as they stand.

    It reads no clock, and does not check permissions or whether a signer would issue the request.
    `lint.check` finds what is valid but will not work.

    Args:
        obj: A model, or a dict with its `apiVersion` and `kind`, such as the object of an admission
            review. Fields of a dict that k8scerts does not know are ignored. If the dict cannot be
            decoded, the errors say why.
        release: The cluster's release and feature gates.

    Returns:
        Every error, with Kubernetes' field and type. An empty tuple means that it is valid.

    Examples:
        >>> from k8scerts import testing, validation
        >>> body = testing.make_csr().to_dict()
        >>> validation.validate(body)
        ()
        >>> body["spec"]["expirationSeconds"] = 60
        >>> [error.field for error in validation.validate(body)]
        ['spec.expirationSeconds']
    """
    release = as_release(release)
    try:
        model = from_dict(obj) if isinstance(obj, Mapping) else expect_model(obj)
    except DecodeError as refusal:
        return tuple(refusal.errors)
    return (*objects.new_object_errors(model, release), *objects.status_errors(model, release))


def validate_projected_volume(
    volume: Mapping[str, Any] | ProjectedVolume,
    *,
    strict: bool = False,
    release: Release | str = DEFAULT_RELEASE,
) -> tuple[FieldError, ...]:
    """The faults of what stands under `projected:`, wrong types included.

    Other kinds of source are read only for paths that clash. With `strict`, a field that is not
    known is a fault.
    """
    if not isinstance(volume, ProjectedVolume):
        reading = Reading(strict)
        volume = decode(ProjectedVolume, volume, "projected", reading)
        if reading.errors:
            return tuple(reading.errors)
    return tuple(volume_errors(volume, as_release(release)))


def validate_signer_name(name: str, *, field: str = "spec.signerName") -> tuple[FieldError, ...]:
    """Return the errors in a signer name, which has the form `example.com/path`."""
    return tuple(names.signer_name_errors(expect(str, name, "a signer name"), field))


def bundle_name_prefix(signer_name: str) -> str:
    """What the name of each of this signer's trust bundles begins with."""
    return name_prefix(expect(str, signer_name, "signer_name"))


def validate_bundle_name(
    name: str, signer_name: str = "", *, field: str = "metadata.name"
) -> tuple[FieldError, ...]:
    """Return the errors in the name of a ClusterTrustBundle of this signer, or of none."""
    fault = names.bundle_name_fault(
        expect(str, signer_name, "signer_name"), expect(str, name, "name")
    )
    return tuple(names.report(field, fault))


def validate_certificate_chain(
    text: str | bytes, *, field: str = "status.certificate"
) -> tuple[FieldError, ...]:
    """Return the errors in the PEM text of a CSR's certificate. No signature is verified."""
    return tuple(pem.chain_errors(text_or_bytes(text, "text"), field))


def validate_trust_bundle(
    text: str | bytes, *, field: str = "spec.trustBundle"
) -> tuple[FieldError, ...]:
    """Return the errors in the PEM text of a ClusterTrustBundle."""
    return tuple(pem.bundle_errors(text_or_bytes(text, "text"), field))


def validate_conditions(
    conditions: Sequence[CSRCondition] | Sequence[PCRCondition],
) -> tuple[FieldError, ...]:
    """The faults of a CSR's or a PCR's conditions, each by the rules of its kind."""
    if not all(isinstance(condition, CSRCondition | PCRCondition) for condition in conditions):
        raise ArgumentError("expected CSRCondition or PCRCondition objects; use their from_dict")
    return (
        *csr.condition_errors(
            (c for c in conditions if isinstance(c, CSRCondition)), DEFAULT_RELEASE
        ),
        *pcr_status.condition_errors(
            (c for c in conditions if isinstance(c, PCRCondition)), DEFAULT_RELEASE
        ),
    )


def valid_signer_name(name: str) -> str:
    if errors := validate_signer_name(name, field="the signer's name"):
        raise ArgumentError(str(errors[0]))
    return name
