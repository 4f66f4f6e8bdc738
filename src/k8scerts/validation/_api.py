"""The public face of validation: each rule's errors, as a tuple."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from k8scerts._common.arguments import expect, text_or_bytes, wrong_type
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

    It reads no clock. It does not check permissions, whether the release serves the kind, or
    whether a signer would issue the request. `lint.check` finds what is valid but will not work.

    Args:
        obj: A model, or a dict with its `apiVersion` and `kind`, such as the object of an admission
            review. Fields of a dict that k8scerts does not know are ignored. If the dict cannot be
            decoded, the errors say why.
        release: The cluster's release and feature gates.

    Returns:
        Every error, with Kubernetes' field and type. An empty tuple means that it is valid.

    Raises:
        ArgumentError: The object is neither a model nor a dict.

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
    if obj is None or isinstance(obj, str | bytes | list):
        raise wrong_type("validate", "one object, as a model or a dict", obj)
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
    """Return the errors in what stands under `projected:` in a pod's volume.

    It judges the `podCertificate` and `clusterTrustBundle` sources. Sources of other kinds are read
    only to find paths that clash.

    Args:
        volume: The mapping under `projected:`, or its model. A wrong type in it is an error too.
        strict: Count a field that is not known as an error. This has no effect on a model.
        release: The cluster's release and feature gates.

    Examples:
        >>> source = {"signerName": "example.com/mesh", "keyType": "RSA2048", "keyPath": "key.pem"}
        >>> errors = validate_projected_volume({"sources": [{"podCertificate": source}]})
        >>> [error.field for error in errors]
        ['projected.sources[0].podCertificate.keyType']
    """
    if not isinstance(volume, ProjectedVolume):
        reading = Reading(strict)
        volume = decode(ProjectedVolume, volume, "projected", reading)
        if reading.errors:
            return tuple(reading.errors)
    return tuple(volume_errors(volume, as_release(release)))


def validate_signer_name(name: str, *, field: str = "spec.signerName") -> tuple[FieldError, ...]:
    """Return the errors in a signer name. An empty tuple means that it is valid.

    A name is a domain with at least one dot, a slash, and a path with no further slash.

    Args:
        name: Such as `example.com/web`.
        field: The path to report the errors at.

    Examples:
        >>> validate_signer_name("example.com/web")
        ()
        >>> [error.cause for error in validate_signer_name("example/web")]
        ['the domain "example" has no dot']
    """
    return tuple(names.signer_name_errors(expect(str, name, "a signer name"), field))


def bundle_name_prefix(signer_name: str) -> str:
    """Return what the name of each of this signer's trust bundles must begin with.

    Examples:
        >>> bundle_name_prefix("example.com/web")
        'example.com:web:'
    """
    return name_prefix(expect(str, signer_name, "signer_name"))


def validate_bundle_name(
    name: str, signer_name: str = "", *, field: str = "metadata.name"
) -> tuple[FieldError, ...]:
    """Return the errors in the name of a ClusterTrustBundle. An empty tuple means that it is valid.

    The name of a bundle with a signer begins with `bundle_name_prefix(signer_name)`. The name of
    one without a signer has no colon. The rest must be a DNS subdomain.

    Args:
        name: The bundle's whole name.
        signer_name: Its `spec.signerName`, or "" for none. This is not judged here.
        field: The path to report the errors at.

    Examples:
        >>> validate_bundle_name("example.com:web:roots", "example.com/web")
        ()
        >>> [error.fix for error in validate_bundle_name("roots", "example.com/web")]
        ['name it like "example.com:web:roots"']
    """
    expect(str, signer_name, "signer_name")
    expect(str, name, "name")
    return tuple(names.report(field, names.bundle_name_problem(signer_name, name)))


def validate_certificate_chain(
    text: str | bytes, *, field: str = "status.certificate"
) -> tuple[FieldError, ...]:
    """Return the errors in the certificates for a CSR. An empty tuple means that they are valid.

    There must be at least one PEM block. Each block must be labelled `CERTIFICATE`, have no
    headers, and parse as Go parses it. Text between the blocks is ignored, and so is a block that
    is cut short or has bad base64.

    This is all that the server checks. It looks at no signature, date or key, and the certificates
    need not form a chain. To check that, use `bundles.verify_chain`.

    Args:
        text: The PEM text, with the base64 of the wire form taken off.
        field: The path to report the errors at.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import testing
        >>> ca = testing.make_ca(now=datetime(2026, 1, 1, tzinfo=UTC))
        >>> validate_certificate_chain("Issued by:\\n" + ca.pem)
        ()
        >>> len(validate_certificate_chain(testing.make_csr().spec.request))
        1
    """
    return tuple(pem.chain_errors(text_or_bytes(text, "text"), field))


def validate_trust_bundle(
    text: str | bytes, *, field: str = "spec.trustBundle"
) -> tuple[FieldError, ...]:
    """Return the errors in the anchors of a trust bundle. An empty tuple means that they are valid.

    The text may have at most 1 MiB, and must have at least one PEM block. Each block must be one CA
    certificate with no headers, and none may come twice. An anchor may be expired, and need not be
    a root. A block that is cut short or has bad base64 is skipped, and `lint.check` warns of it.

    Args:
        text: The PEM text.
        field: The path to report the errors at.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import testing
        >>> ca = testing.make_ca("root", now=datetime(2026, 1, 1, tzinfo=UTC))
        >>> validate_trust_bundle(ca.pem)
        ()
        >>> [error.cause for error in validate_trust_bundle(ca.pem + ca.pem)]
        ['entry 2 (CN=root) repeats entry 1']
    """
    return tuple(pem.bundle_errors(text_or_bytes(text, "text"), field))


def validate_conditions(
    conditions: Sequence[CSRCondition] | Sequence[PCRCondition],
) -> tuple[FieldError, ...]:
    """Return the errors in a request's conditions. An empty tuple means that they are valid.

    In a CSR, no type may come twice, and `Approved` and `Denied` exclude each other. A PCR may have
    only one of `Issued`, `Denied` and `Failed`, with a reason and a time. The status of all these
    types must be `True`.

    It does not know what is stored, so it does not see that a final condition is being removed.
    `apiserver.update` does.

    Args:
        conditions: The `status.conditions` of a model. The class of each picks the rules.

    Raises:
        ArgumentError: A condition is not a model.

    Examples:
        >>> approved = CSRCondition(type="Approved", status="True")
        >>> denied = CSRCondition(type="Denied", status="True")
        >>> validate_conditions([approved])
        ()
        >>> [error.cause for error in validate_conditions([approved, denied])]
        ['the request would be both Approved and Denied']
    """
    if not isinstance(conditions, Iterable):
        raise wrong_type("conditions", "a list of conditions", conditions)
    of_a_csr, of_a_pod = [], []
    for condition in conditions:
        if isinstance(condition, CSRCondition):
            of_a_csr.append(condition)
        elif isinstance(condition, PCRCondition):
            of_a_pod.append(condition)
        else:
            raise ArgumentError(
                "expected CSRCondition or PCRCondition objects; use their from_dict"
            )
    return (
        *csr.condition_errors(of_a_csr, DEFAULT_RELEASE),
        *pcr_status.condition_errors(of_a_pod, DEFAULT_RELEASE),
    )


def valid_signer_name(name: str) -> str:
    """Return the name if it is valid, and raise `ArgumentError` if not."""
    if errors := validate_signer_name(name, field="the signer's name"):
        raise ArgumentError(str(errors[0]))
    return name
