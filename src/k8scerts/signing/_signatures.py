"""Signatures that may be made somewhere else, and the serial numbers that go under them."""

import re
import secrets
from collections.abc import Iterator

import attrs
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from k8scerts._common.arguments import wrong_type
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.pki import KeyAlgorithm, KeyInfo, PrivateKey, SignatureAlgorithm
from k8scerts.pki._internal import algorithms_for, digest, pem

_FROM_VAULT = re.compile(r"vault:v[0-9]+:(?P<base64>[A-Za-z0-9+/=]+)")
_SERIALS = range(1, 2**128)


def sign_with(
    key: PrivateKey, public: KeyInfo, algorithm: SignatureAlgorithm, data: bytes
) -> bytes:
    """Return the key's signature over the data, or raise `SigningError`.

    A key object that is not `cryptography`'s own may call a KMS, so its signature is verified.
    """
    try:
        signature = algorithm.sign(key, data)
    except Exception as error:
        raise SigningError(f"the CA's key did not sign: {type(error).__name__}") from error
    if is_local(key):
        return signature
    return verified(signature, public, algorithm, data)


def is_local(key: PrivateKey) -> bool:
    """Return whether the key is one of `cryptography`'s own, which sign in this process."""
    return type(key).__module__.startswith("cryptography.")


@attrs.frozen
class Unsigned:
    """Bytes that wait for a signature, and how to make it.

    Attributes:
        data: The bytes to sign.
        algorithm: The algorithm to sign them with.
    """

    data: bytes = attrs.field(repr=False)
    algorithm: SignatureAlgorithm

    @property
    def hash(self) -> str | None:
        """The name of the hash to sign with, such as `sha384`.

        It is None for Ed25519 and ML-DSA, which sign `data` itself.
        """
        return self.algorithm.hash.name if self.algorithm.hash else None

    @property
    def padding(self) -> str | None:
        """The padding to sign with: `PKCS1v15` for an RSA key, and otherwise None.

        Tell the service, because that padding is not every service's default.
        """
        return self.algorithm.padding

    @property
    def digest(self) -> bytes | None:
        """The hash of `data`, for a service that signs a digest. It is None if `hash` is."""
        if not self.algorithm.hash:
            return None
        return digest(self.algorithm.hash.name, self.data)


def verified(
    signature: bytes | str, key: KeyInfo, algorithm: SignatureAlgorithm, data: bytes
) -> bytes:
    """Return the signature in the form that X.509 has, if it verifies.

    An ECDSA signature may come as DER, or as r followed by s. Any may be text, as Vault gives it.

    Raises:
        SigningError: It does not verify. The message names the mistake, if it is a usual one.
    """
    if isinstance(signature, str) and (match := _FROM_VAULT.fullmatch(signature)):
        signature = pem.unbase64(match["base64"].encode()) or b""
    if not isinstance(signature, bytes):
        raise wrong_type("signature", "bytes, or the text that Vault gives", signature)
    forms = [signature]
    if key.algorithm is KeyAlgorithm.ECDSA:
        half = len(signature) // 2
        r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
        forms.append(encode_dss_signature(r, s))
    for form in forms:
        if algorithm.verifies(key, data, form):
            return form

    mistakes: list[str] = []
    for form in forms:
        mistakes += _mistakes(form, key, algorithm, data)
    cause = mistakes[0] if mistakes else "is not the CA's; check the key"
    raise SigningError(f"the signature {cause}; it must be {_spelled_out(algorithm)}")


def _mistakes(
    signature: bytes, key: KeyInfo, wanted: SignatureAlgorithm, data: bytes
) -> Iterator[str]:
    """Yield each usual mistake by which the right key would have made this signature."""
    for other in algorithms_for(key):
        if other.verifies(key, data, signature):
            yield f"was made as {_spelled_out(other)}"
    if wanted.hash and wanted.verifies(key, digest(wanted.hash.name, data), signature):
        yield "is over a hash of the digest; tell the service that it gets a digest"


def _spelled_out(algorithm: SignatureAlgorithm) -> str:
    """Return the algorithm's name with its hash and padding, for a message."""
    if not algorithm.hash:
        return algorithm.name
    padding = f" and {algorithm.padding} padding" if algorithm.padding else ""
    return f"{algorithm.name} (the hash {algorithm.hash.name}{padding})"


def serial_number(given: int | None) -> int:
    """Return the given serial number if it is in range, or a random one for None."""
    if given is None:
        return secrets.randbits(128) or 1  # It must be positive (RFC 5280, section 4.1.2.2).
    if type(given) is not int or given not in _SERIALS:
        raise ArgumentError("a serial number is an integer above 0 and below 2**128")
    return given
