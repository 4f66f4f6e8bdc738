"""The rules of a CertificateSigningRequest.

Upstream: `validateCertificateSigningRequest`, `validateConditions`,
`validateCertificateSigningRequestUpdate` and `getValidationOptions` in
pkg/apis/certificates/validation/validation.go (Kubernetes).
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto

from k8scerts._common.text import listing, quote
from k8scerts.errors import FieldError, PkiError
from k8scerts.models import CertificateSigningRequest, CSRCondition, SignerName, Usage
from k8scerts.models import ConditionType as Type
from k8scerts.models._internal import SHORTEST_CSR_SECONDS, USAGES, V1BETA1, willing_signers
from k8scerts.pki import CertificateRequest, KeyAlgorithm
from k8scerts.validation import _names as names
from k8scerts.validation import _pem as pem
from k8scerts.validation._errors import (
    Errors,
    duplicate,
    forbidden,
    invalid,
    not_supported,
    required,
)
from k8scerts.validation._releases import ANY_GATE, Change, Release, gate_fix, served_versions

STATUSES = ("True", "False", "Unknown")

ENCRYPTING_USAGES = (
    Usage.KEY_ENCIPHERMENT,
    Usage.DATA_ENCIPHERMENT,
    Usage.KEY_AGREEMENT,
    Usage.ENCIPHER_ONLY,
    Usage.DECIPHER_ONLY,
)

_SIGNING_USAGES = (
    Usage.DIGITAL_SIGNATURE,
    Usage.CONTENT_COMMITMENT,
    Usage.CERT_SIGN,
    Usage.CRL_SIGN,
)
_MLDSA_GATE = "CertificateSigningRequestMLDSA"
_FINAL = (Type.APPROVED, Type.DENIED, Type.FAILED)
_OPPOSITES = {Type.APPROVED, Type.DENIED}


class Tolerate(Enum):
    """Errors that older servers let in. An update may keep one that is already stored."""

    LEGACY_SIGNER = auto()
    UNKNOWN_USAGES = auto()
    REPEATED_USAGES = auto()
    UNTYPED_CONDITIONS = auto()
    REPEATED_CONDITIONS = auto()
    BOTH_DECISIONS = auto()


Tolerated = frozenset[Tolerate]


def _tolerated_after(old: CertificateSigningRequest) -> Tolerated:
    """Return the errors that the stored request has, and that an update may therefore keep."""
    usages = old.spec.usages
    types = [condition.type for condition in old.status.conditions]
    present = {
        Tolerate.LEGACY_SIGNER: old.spec.signer_name == SignerName.LEGACY_UNKNOWN,
        Tolerate.UNKNOWN_USAGES: not USAGES.issuperset(usages),
        Tolerate.REPEATED_USAGES: len(set(usages)) < len(usages),
        Tolerate.UNTYPED_CONDITIONS: "" in types,
        Tolerate.REPEATED_CONDITIONS: len(set(types)) < len(types),
        Tolerate.BOTH_DECISIONS: Type.APPROVED in types and Type.DENIED in types,
    }
    return frozenset(error for error, is_present in present.items() if is_present)


def new_spec_errors(csr: CertificateSigningRequest, release: Release) -> Errors:
    """Yield the errors in the spec of a request that is being created."""
    tolerated: Tolerated = frozenset()
    if csr.api_version == V1BETA1 and V1BETA1 in served_versions(csr.kind, release.minor):
        tolerated = frozenset([Tolerate.LEGACY_SIGNER])
    yield from _spec_errors(csr, tolerated, release)


def _spec_errors(csr: CertificateSigningRequest, tolerated: Tolerated, release: Release) -> Errors:
    spec = csr.spec
    request = pem.request_in(spec.request, "spec.request")
    if isinstance(request, FieldError):
        yield request
    else:
        yield from _request_errors(request, spec.usages, release)
    yield from _signer_errors(csr, tolerated)
    yield from _usage_errors(spec.usages, tolerated)
    if spec.expiration_seconds is not None and spec.expiration_seconds < SHORTEST_CSR_SECONDS:
        cause = f"{spec.expiration_seconds} seconds is under ten minutes"
        yield invalid("spec.expirationSeconds", cause, "ask for 600 or more, or leave it out")


def _request_errors(request: CertificateRequest, usages: Sequence[str], release: Release) -> Errors:
    is_mldsa = request.key.algorithm is KeyAlgorithm.MLDSA
    if is_mldsa and not release.is_enabled(_MLDSA_GATE):
        cause = f"the key is {request.key}, which this cluster does not take"
        yield invalid("spec.request", cause, f"use another key: {gate_fix(_MLDSA_GATE)}")
        return
    yield from pem.signature_errors(request, "spec.request")
    if is_mldsa and usages:
        if set(usages).isdisjoint(_SIGNING_USAGES):
            cause = "an ML-DSA key only signs, and no usage says so"
            yield invalid("spec.usages", cause, 'add "digital signature"')
        if barred := [usage for usage in usages if usage in ENCRYPTING_USAGES]:
            cause = f"an ML-DSA key cannot do {listing(barred)}"
            yield invalid("spec.usages", cause, "remove that")


def _signer_errors(csr: CertificateSigningRequest, tolerated: Tolerated) -> Errors:
    name, field = csr.spec.signer_name, "spec.signerName"
    if not name:
        yield required(field, _choice_of_signer(csr))
    elif name != SignerName.LEGACY_UNKNOWN:
        yield from names.signer_name_errors(name, field)
    elif Tolerate.LEGACY_SIGNER not in tolerated:
        default = ", which v1beta1 falls back to," if csr.api_version == V1BETA1 else ""
        cause = f"{quote(name)}{default} takes no new requests"
        yield invalid(field, cause, _choice_of_signer(csr))


def _choice_of_signer(csr: CertificateSigningRequest) -> str:
    """Return the fix for a request with no usable signer."""
    try:
        willing = willing_signers(csr.pkcs10, csr.spec.usages)
    except PkiError:
        return f"name a signer, such as {quote(SignerName.KUBE_APISERVER_CLIENT)}"
    if willing:
        return f"name a signer: of the built-in ones, {listing(willing)} would sign this request"
    return "no built-in signer would sign this request, so name one that your cluster runs"


def _usage_errors(usages: Sequence[str], tolerated: Tolerated) -> Errors:
    if not usages:
        yield required("spec.usages", 'list what the certificate is for, such as "client auth"')
    seen = set()
    for index, usage in enumerate(usages):
        if usage not in USAGES and Tolerate.UNKNOWN_USAGES not in tolerated:
            yield not_supported(f"spec.usages[{index}]", usage, Usage)
        if usage in seen and Tolerate.REPEATED_USAGES not in tolerated:
            yield duplicate(f"spec.usages[{index}]", usage)
        seen.add(usage)


def csr_status_errors(csr: CertificateSigningRequest, release: Release) -> Errors:
    yield from condition_errors(csr.status.conditions, release)
    if csr.status.certificate:
        yield from pem.chain_errors(csr.status.certificate, "status.certificate")


def condition_errors(
    conditions: Iterable[CSRCondition], release: Release, tolerated: Tolerated = frozenset()
) -> Errors:
    """Yield the errors in a CSR's conditions, as they stand."""
    seen: set[str] = set()
    conflicts = []
    for index, condition in enumerate(conditions):
        field = f"status.conditions[{index}]"
        if not condition.type and Tolerate.UNTYPED_CONDITIONS not in tolerated:
            yield required(f"{field}.type", 'name the condition, such as "Approved"')
        if condition.type in seen and Tolerate.REPEATED_CONDITIONS not in tolerated:
            yield duplicate(f"{field}.type", condition.type)
        seen.add(condition.type)
        if not condition.status:
            yield required(f"{field}.status", 'set it, most likely to "True"')
        elif condition.type in _FINAL and condition.status != "True":
            fix = f'{condition.type} is either "True" or absent'
            yield not_supported(f"{field}.status", condition.status, (), fix)
        elif condition.status not in STATUSES:
            yield not_supported(f"{field}.status", condition.status, STATUSES)
        is_conflicting = condition.type in _OPPOSITES and seen.issuperset(_OPPOSITES)
        if is_conflicting and Tolerate.BOTH_DECISIONS not in tolerated:
            conflicts.append(f"{field}.type")
    if conflicts and Change.BOTH_DECISIONS_AT_CONDITIONS.holds_in(release):
        conflicts = ["status.conditions"]
    for field in conflicts:
        cause = "the request would be both Approved and Denied"
        yield invalid(field, cause, "a decision is final, so make a new request")


def change_errors(
    new: CertificateSigningRequest,
    old: CertificateSigningRequest,
    release: Release,
    *,
    may_decide: bool,
) -> Errors:
    """Yield the errors in an update, after the server has reset what the subresource ignores.

    Args:
        may_decide: The update goes to the approval subresource.
    """
    tolerated = _tolerated_after(old)
    yield from _spec_errors(new, tolerated, ANY_GATE)  # A gate stops only new requests.
    yield from condition_errors(new.status.conditions, release, tolerated)
    for kind in _FINAL:
        may_add = may_decide or kind == Type.FAILED
        yield from _final_condition_errors(kind, new, old, may_add)
    if new.status.certificate != old.status.certificate:
        yield from _new_certificate_errors(new, old)


def _final_condition_errors(
    kind: str, new: CertificateSigningRequest, old: CertificateSigningRequest, may_add: bool
) -> Errors:
    field = "status.conditions"
    before = [condition for condition in old.status.conditions if condition.type == kind]
    after = [condition for condition in new.status.conditions if condition.type == kind]
    if len(after) < len(before):
        fix = "send the stored conditions back along with yours"
        yield forbidden(field, f"{kind} would be removed, and is final", fix)
    elif may_add:
        return
    elif len(after) > len(before):
        cause = f"{kind} cannot be added through /status"
        yield forbidden(field, cause, "send it to the approval subresource")
    elif any(map(_lacks_a_time, before)):
        # The server fills in the times before it compares, and so trips over its own change.
        cause = f"the stored {kind} condition lacks a time, which /status may not fill in"
        yield forbidden(field, cause, "send it to the approval subresource first")


def _lacks_a_time(condition: CSRCondition) -> bool:
    return not (condition.last_update_time and condition.last_transition_time)


def _new_certificate_errors(
    new: CertificateSigningRequest, old: CertificateSigningRequest
) -> Errors:
    field, stored = "status.certificate", old.status.certificate
    if stored:
        cause = "a certificate has been issued, and cannot change"
        yield forbidden(field, cause, "make a new request for another")
    stored_is_unreadable = stored and any(pem.chain_errors(stored, field))
    if new.status.certificate and not stored_is_unreadable:
        yield from pem.chain_errors(new.status.certificate, field)
