"""The rules of a PodCertificateRequest's spec.

Upstream: `ValidatePodCertificateRequestCreate`, `validateStubPKCS10Request` and
`validateDeprecatedPKIXPublicKey` in pkg/apis/certificates/validation/validation.go (Kubernetes).
"""

from k8scerts._common.text import quote, size, utf8
from k8scerts.errors import PkiError
from k8scerts.models import KeyType, MLDSAKeyType, PCRSpec, PodCertificateRequest
from k8scerts.models._internal import is_reserved, key_type_of, stub_of
from k8scerts.pki import KeyAlgorithm, KeyInfo
from k8scerts.pki._internal import OVER_SHA256
from k8scerts.validation import _names as names
from k8scerts.validation._errors import MISSING, Errors, invalid, too_long
from k8scerts.validation._pem import signature_errors, unreadable
from k8scerts.validation._releases import DEFAULT_RELEASE, Change, Release, gate_fix

# The bounds of maxExpirationSeconds.
_SHORTEST_MAXIMUM = 3600
_LONGEST_MAXIMUM = 91 * 86400
_LONGEST_RESERVED_MAXIMUM = 86400  # for a signer in kubernetes.io

_LONGEST_UID = 128
_MOST_KEY_BYTES = 10 * 1024

MLDSA_GATE = "PodCertificateMLDSA"
STUB, KEY, PROOF = "spec.stubPKCS10Request", "spec.pkixPublicKey", "spec.proofOfPossession"


def pod_spec_errors(pcr: PodCertificateRequest, release: Release) -> Errors:
    spec = pcr.spec
    yield from names.signer_name_errors(spec.signer_name, "spec.signerName")
    yield from identity_errors(spec)
    yield from max_expiration_errors(
        spec.max_expiration_seconds, spec.signer_name, "spec.maxExpirationSeconds"
    )
    yield from names.annotation_errors(
        spec.unverified_user_annotations, "spec.unverifiedUserAnnotations", of_user=True
    )
    yield from key_errors(pcr, release)


def identity_errors(spec: PCRSpec) -> Errors:
    for owner, name, uid in (
        ("pod", spec.pod_name, spec.pod_uid),
        ("serviceAccount", spec.service_account_name, spec.service_account_uid),
        ("node", spec.node_name, spec.node_uid),
    ):
        if not name:
            yield invalid(f"spec.{owner}Name", MISSING, f"copy the {owner}'s metadata.name")
        else:
            yield from names.report(f"spec.{owner}Name", names.subdomain_problem(name))
        if not uid:
            yield invalid(f"spec.{owner}UID", MISSING, f"copy the {owner}'s metadata.uid")
        elif size(uid) > _LONGEST_UID:
            yield too_long(f"spec.{owner}UID", size(uid), _LONGEST_UID)


def max_expiration_errors(seconds: int | None, signer_name: str, field: str) -> Errors:
    reserved = is_reserved(signer_name)
    longest = _LONGEST_RESERVED_MAXIMUM if reserved else _LONGEST_MAXIMUM
    if seconds is not None and not _SHORTEST_MAXIMUM <= seconds <= longest:
        cause = f"{seconds} seconds is out of range"
        if reserved:
            cause += " for a kubernetes.io signer"
        yield invalid(field, cause, f"use {_SHORTEST_MAXIMUM} to {longest}, or leave it out")


def key_errors(pcr: PodCertificateRequest, release: Release) -> Errors:
    """Yield the errors in the key, which comes either in a stub request or with a proof."""
    spec = pcr.spec
    fields = {
        STUB: spec.stub_pkcs10_request,
        KEY: spec.pkix_public_key,
        PROOF: spec.proof_of_possession,
    }
    given = [field for field, value in fields.items() if value]
    oversized = [field for field in given if len(fields[field]) > _MOST_KEY_BYTES]
    has_stubs = Change.KEY_GOES_IN_A_STUB.holds_in(release)
    if not has_stubs and KEY not in given:
        cause = f"it is missing, and Kubernetes {release} takes the key in no other form"
        yield invalid(KEY, cause, "set it, with proofOfPossession")
    elif has_stubs and given not in ([STUB], [KEY, PROOF]):
        cause = f"the key is given as {' and '.join(given)}" if given else "there is no key"
        fix = "set stubPKCS10Request alone or, before v1, pkixPublicKey with proofOfPossession"
        yield invalid("spec", cause, fix)
    elif oversized:
        yield too_long(oversized[0], len(fields[oversized[0]]), _MOST_KEY_BYTES)
    elif given == [STUB]:
        yield from _stub_errors(pcr, release)
    else:
        yield from _proof_errors(spec)


def _stub_errors(pcr: PodCertificateRequest, release: Release) -> Errors:
    try:
        stub = stub_of(pcr)
    except PkiError as error:
        yield unreadable(pcr.spec.stub_pkcs10_request, STUB, "request", error)
        return
    if errors := list(_key_type_errors(stub.key, STUB, release)):
        yield from errors
    else:
        yield from signature_errors(stub, STUB)


def _proof_errors(spec: PCRSpec) -> Errors:
    try:
        key = KeyInfo.from_der(spec.pkix_public_key)
    except PkiError as error:
        yield unreadable(spec.pkix_public_key, KEY, "key", error)
        return
    if key.algorithm is KeyAlgorithm.MLDSA:
        cause = f"the key is {key}, which this older form does not take"
        yield invalid(KEY, cause, "send a stubPKCS10Request")
    elif errors := list(_key_type_errors(key, KEY, DEFAULT_RELEASE)):
        yield from errors
    elif not _proves(key, spec):
        cause = f"it is not this key's signature over the pod UID {quote(spec.pod_uid)}"
        yield invalid(PROOF, cause, "sign the UID: RSA-PSS or ECDSA over SHA-256, or Ed25519")


def _proves(key: KeyInfo, spec: PCRSpec) -> bool:
    algorithm = OVER_SHA256[key.algorithm]
    try:
        return algorithm.verifies(key, utf8(spec.pod_uid), spec.proof_of_possession)
    except PkiError:
        return False


def pod_key_types(release: Release) -> tuple[str, ...]:
    if release.is_enabled(MLDSA_GATE):
        return (*KeyType, *MLDSAKeyType)
    return tuple(KeyType)


def _key_type_errors(key: KeyInfo, field: str, release: Release) -> Errors:
    is_mldsa = key.algorithm is KeyAlgorithm.MLDSA
    if not key_type_of(key) or (is_mldsa and not release.is_enabled(MLDSA_GATE)):
        fix = "use RSA 3072 or 4096, ECDSA P-256, P-384 or P-521, or Ed25519"
        if is_mldsa:
            fix += f"; {gate_fix(MLDSA_GATE)}"
        yield invalid(field, f"the key is {key}, which a pod may not have", fix)
