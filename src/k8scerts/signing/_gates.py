"""What a request must pass before a policy sees it, and a template before it is signed."""

from collections.abc import Collection

from k8scerts._text import listing, quote
from k8scerts.errors import PkiError
from k8scerts.models import CertificateSigningRequest, ConditionType, PodCertificateRequest
from k8scerts.models._constants import USAGES
from k8scerts.models._kinds import Request
from k8scerts.policy._answers import Refusal
from k8scerts.validation import _metadata, _pcr_spec


def reason_to_skip(request: Request, signer_name: str) -> tuple[str, str] | None:
    if request.spec.signer_name != signer_name:
        return "OtherSigner", f"it is for {quote(request.spec.signer_name)}"
    if isinstance(request, PodCertificateRequest):
        if request.decision:
            return "AlreadyDecided", f"it is already {request.state}"
        if not (request.spec.stub_pkcs10_request or request.spec.pkix_public_key):
            # Failing it would doom a pod that a signer reading another version can serve.
            return (
                "KeyNotVisible",
                "it shows no key; one with pkixPublicKey must be read as v1beta1",
            )
        return None
    types = {condition.type for condition in request.status.conditions}
    if request.status.certificate or ConditionType.DENIED in types or ConditionType.FAILED in types:
        return "AlreadyDecided", f"it is already {request.state}"
    approval = request.condition(ConditionType.APPROVED)
    return None if approval and approval.status == "True" else ("NotApproved", "it is not approved")


def unsound_csr(csr: CertificateSigningRequest) -> Refusal | None:
    """The server has checked all this, unless it is an old one or the object never met one."""
    try:
        csr.pkcs10.verify()
    except PkiError as fault:
        return Refusal(f"the request cannot be used: {fault}")
    if unknown := [usage for usage in csr.spec.usages if usage not in USAGES]:
        return Refusal(f"Kubernetes knows no usage {listing(unknown)}")
    return None if csr.spec.usages else Refusal("the request names no usage")


def unsupported_by_signer(
    pcr: PodCertificateRequest, key_types: Collection[str], annotations: Collection[str]
) -> Refusal | None:
    reasons = {}
    try:
        key = None if pcr.key_type in key_types else f"the key is {pcr.key}"
    except PkiError as fault:
        key = f"the key cannot be read, as {fault}"
    if key:
        fix = f"set the volume's keyType to one of {', '.join(key_types)}"
        reasons["UnsupportedKeyType"] = f"{key}: {fix}"
    if unknown := [key for key in pcr.spec.unverified_user_annotations if key not in annotations]:
        reasons["InvalidUnverifiedUserAnnotations"] = (
            f"this signer does not know the annotations {listing(unknown)} "
            f"(it knows {listing(annotations)})"
        )
    return Refusal(reasons.values(), code=next(iter(reasons))) if reasons else None


def unsound_pcr(pcr: PodCertificateRequest) -> Refusal | None:
    """So that a policy can build names from the identity with no fear of what is in it."""
    errors = [*_metadata.namespace_errors(pcr.metadata), *_pcr_spec.spec_errors(pcr.spec)]
    return Refusal(map(str, errors), code="InvalidRequest") if errors else None
