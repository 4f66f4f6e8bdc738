"""Signatures that may be made somewhere else, and the serial numbers that go under them."""

import secrets

from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from k8scerts._arguments import expect
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.pki import KeyAlgorithm, KeyInfo, PrivateKey, SignatureAlgorithm
from k8scerts.pki._internal import digest

_SERIALS = range(1, 2**128)


def sign_with(
    key: PrivateKey, public: KeyInfo, algorithm: SignatureAlgorithm, data: bytes
) -> bytes:
    """A key object that is not `cryptography`'s own may call a KMS, so it is not believed."""
    try:
        signature = algorithm.sign(key, data)
    except Exception as error:
        raise SigningError(f"the CA's key did not sign: {type(error).__name__}") from error
    if type(key).__module__.startswith("cryptography."):
        return signature
    return verified(signature, public, algorithm, data)


def verified(signature: bytes, key: KeyInfo, algorithm: SignatureAlgorithm, data: bytes) -> bytes:
    """The signature as X.509 has it. ECDSA may come as DER, or as r and s end to end."""
    forms = [expect(bytes, signature, "signature")]
    if key.algorithm is KeyAlgorithm.ECDSA:
        half = len(signature) // 2
        r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
        forms.append(encode_dss_signature(r, s))
    for form in forms:
        if algorithm.verifies(key, data, form):
            return form
    raise SigningError(
        f"the signature is not the CA's; check the key, and that the algorithm is {algorithm.name}"
    )


def digest_for(algorithm: SignatureAlgorithm, data: bytes) -> bytes | None:
    return digest(algorithm.hash, data) if algorithm.hash else None


def serial_number(given: int | None) -> int:
    if given is None:
        return secrets.randbits(128) or 1
    if type(given) is not int or given not in _SERIALS:
        raise ArgumentError("a serial number is an integer above 0 and below 2**128")
    return given
