"""The signature algorithms that Go knows. `cryptography` does the signing and verifying.

Upstream: `getSignatureAlgorithmFromAI`, `checkSignature` and `signingParamsForKey` in
src/crypto/x509/x509.go (Go).
"""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import attrs

from k8scerts.errors import PkiError
from k8scerts.pki._keys import KeyAlgorithm, KeyInfo, read_identifier
from k8scerts.pki.crypto._hashes import hash_named
from k8scerts.pki.crypto._mldsa import PARAMETER_SETS
from k8scerts.pki.reading import _der as der

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.hashes import HashAlgorithm

    from k8scerts.pki.crypto._key_types import PrivateKey


@attrs.frozen
class SignatureAlgorithm:
    """A way to sign, such as ECDSA with SHA-256.

    Get one from a certificate or a signing job. The constructor is not public.

    Attributes:
        name: Its name, such as `ECDSA-SHA256`, `SHA256-RSA`, `SHA256-RSAPSS` or `Ed25519`.
        key_algorithm: The kind of key that it needs.
    """

    name: str
    key_algorithm: KeyAlgorithm = attrs.field(eq=False, repr=False)
    _hash_name: str | None = attrs.field(eq=False, repr=False)
    # The length of the salt for RSA-PSS, and None for any other algorithm.
    _salt: int | Literal["any"] | None = attrs.field(default=None, repr=False)

    @property
    def hash(self) -> "HashAlgorithm | None":
        """The `cryptography` hash that is applied to the data, or None for Ed25519 and ML-DSA."""
        return hash_named(self._hash_name) if self._hash_name else None

    @property
    def padding(self) -> Literal["PKCS1v15", "PSS"] | None:
        """The padding of an RSA signature, or None for any other kind of key."""
        if self.key_algorithm is not KeyAlgorithm.RSA:
            return None
        return "PKCS1v15" if self._salt is None else "PSS"

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        """The arguments that follow the data in the key's `sign` and `verify` methods."""
        from cryptography.hazmat.primitives.asymmetric import ec, padding

        if self.hash is None:
            return ()
        if self.key_algorithm is KeyAlgorithm.ECDSA:
            return (ec.ECDSA(self.hash),)
        if self._salt is None:
            return padding.PKCS1v15(), self.hash
        salt = padding.PSS.AUTO if self._salt == "any" else self._salt
        return padding.PSS(padding.MGF1(self.hash), salt), self.hash

    def sign(self, key: "PrivateKey", data: bytes) -> bytes:
        """Sign the data, and return the signature.

        Args:
            key: A `cryptography` key of the kind in `key_algorithm`. Its kind is not checked.
            data: The whole message, and not its digest.
        """
        if self._salt == "any":  # Only a verifier can leave the length open.
            return attrs.evolve(self, salt=32).sign(key, data)
        return key.sign(data, *self._arguments)

    def verifies(self, key: KeyInfo, data: bytes, signature: bytes) -> bool:
        """Return whether `signature` is a good signature of `data` by `key`.

        A key of another kind than `key_algorithm` gives False.

        Raises:
            PkiError: The key cannot be used. See `KeyInfo.to_cryptography`.
        """
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

        public = key.to_cryptography()
        if key.algorithm is not self.key_algorithm:
            return False
        if key.algorithm is KeyAlgorithm.RSA and len(signature) * 8 < key.bits:
            return False  # Go refuses a short signature, which OpenSSL would pad with zeros.
        if key.algorithm is KeyAlgorithm.MLDSA and str(key) != self.name:
            return False  # The key is of another parameter set.
        try:
            public.verify(signature, data, *self._arguments)
        except (InvalidSignature, UnsupportedAlgorithm, ValueError):
            return False
        return True


def _rsa(digest: str) -> SignatureAlgorithm:
    return SignatureAlgorithm(f"{digest.upper()}-RSA", KeyAlgorithm.RSA, digest)


def _pss(digest: str, salt: int | Literal["any"]) -> SignatureAlgorithm:
    return SignatureAlgorithm(f"{digest.upper()}-RSAPSS", KeyAlgorithm.RSA, digest, salt)


def _ecdsa(digest: str) -> SignatureAlgorithm:
    return SignatureAlgorithm(f"ECDSA-{digest.upper()}", KeyAlgorithm.ECDSA, digest)


_ED25519 = SignatureAlgorithm("Ed25519", KeyAlgorithm.ED25519, None)
_BY_OID = {
    der.oid("1.3.14.3.2.29"): _rsa("sha1"),
    der.oid("1.2.840.113549.1.1.5"): _rsa("sha1"),
    der.oid("1.2.840.113549.1.1.11"): _rsa("sha256"),
    der.oid("1.2.840.113549.1.1.12"): _rsa("sha384"),
    der.oid("1.2.840.113549.1.1.13"): _rsa("sha512"),
    der.oid("1.2.840.10045.4.1"): _ecdsa("sha1"),
    der.oid("1.2.840.10045.4.3.2"): _ecdsa("sha256"),
    der.oid("1.2.840.10045.4.3.3"): _ecdsa("sha384"),
    der.oid("1.2.840.10045.4.3.4"): _ecdsa("sha512"),
    der.oid("1.3.101.112"): _ED25519,
    **{
        oid: SignatureAlgorithm(f"ML-DSA-{number}", KeyAlgorithm.MLDSA, None)
        for oid, (number, _) in PARAMETER_SETS.items()
    },
}


def _encode_identifier(oid: bytes, algorithm: SignatureAlgorithm) -> bytes:
    """Return the DER of an AlgorithmIdentifier. Only RSA has parameters, which are NULL."""
    parameters = der.NULL if algorithm.key_algorithm is KeyAlgorithm.RSA else b""
    return der.sequence(der.element(der.OID, oid), parameters)


_IDENTIFIERS = {
    algorithm.name: _encode_identifier(oid, algorithm) for oid, algorithm in _BY_OID.items()
}
# Algorithms that Go does not verify, with their names for the message.
_REFUSED = {
    der.oid("1.2.840.113549.1.1.2"): "MD2",
    der.oid("1.2.840.113549.1.1.4"): "MD5",
    der.oid("1.2.840.113549.1.1.14"): "SHA-224",
    der.oid("1.2.840.10045.4.3.1"): "SHA-224",
    der.oid("2.16.840.1.101.3.4.3.2"): "DSA",
    der.oid("1.3.101.113"): "Ed448",
}
_PSS = der.oid("1.2.840.113549.1.1.10")
_PSS_HASHES = {
    der.oid("2.16.840.1.101.3.4.2.1"): "sha256",
    der.oid("2.16.840.1.101.3.4.2.2"): "sha384",
    der.oid("2.16.840.1.101.3.4.2.3"): "sha512",
}
_MGF1 = der.oid("1.2.840.113549.1.1.8")
_PSS_WHAT = "list of RSA-PSS parameters"
_CURVE_HASHES = {384: "sha384", 521: "sha512"}

# The algorithms for a proof of possession of a bare key. RSA and ECDSA use SHA-256 whatever the
# size of the key, and RSA-PSS may have a salt of any length.
OVER_SHA256 = {
    KeyAlgorithm.RSA: _pss("sha256", "any"),
    KeyAlgorithm.ECDSA: _ecdsa("sha256"),
    KeyAlgorithm.ED25519: _ED25519,
}


def default_for(key: KeyInfo) -> SignatureAlgorithm:
    """Return the algorithm that Go chooses for signing with this key."""
    if key.algorithm is KeyAlgorithm.MLDSA:
        return SignatureAlgorithm(str(key), KeyAlgorithm.MLDSA, None)
    if key.algorithm is KeyAlgorithm.ECDSA:
        return _ecdsa(_CURVE_HASHES.get(key.bits, "sha256"))
    if key.algorithm is KeyAlgorithm.RSA:
        return _rsa("sha256")
    return _ED25519


def algorithms_for(key: KeyInfo) -> list[SignatureAlgorithm]:
    """Return every usual algorithm with which this kind of key may have signed."""
    algorithms = list(_BY_OID.values())
    algorithms += [_pss(hash_name, "any") for hash_name in _PSS_HASHES.values()]
    return [algorithm for algorithm in algorithms if algorithm.key_algorithm is key.algorithm]


def identifier(algorithm: SignatureAlgorithm) -> bytes:
    """Return the DER of the algorithm's AlgorithmIdentifier. We never write one for RSA-PSS."""
    return _IDENTIFIERS[algorithm.name]


def named_by(oid: bytes, parameters: bytes) -> SignatureAlgorithm:
    """Return the algorithm that an identifier names. Raise `PkiError` if Go does not verify it."""
    if oid == _PSS:
        with suppress(PkiError):
            if algorithm := _read_pss(parameters):
                return algorithm
        raise PkiError("its RSA-PSS signature lacks SHA-2 with a salt as long as the hash")
    algorithm = _BY_OID.get(oid)
    if algorithm is None:
        used = _REFUSED.get(oid) or f"the algorithm {der.dotted(oid[:64])}"
        raise PkiError(f"it is signed with {used}, which Go does not verify")
    if algorithm.hash is None and parameters:
        raise PkiError(f"its {algorithm.name} signature has parameters")
    return algorithm


def _read_pss(parameters: bytes) -> SignatureAlgorithm | None:
    """Return the algorithm with these RSA-PSS parameters (RFC 4055, section 3.1), or None.

    Go takes only one hash for both the message and the mask, and a salt as long as that hash.
    """
    fields, _ = der.read(parameters, 0, der.SEQUENCE, _PSS_WHAT)
    hash_identifier, at = _pss_field(fields, 0, number=0, tag=der.SEQUENCE)
    mask_identifier, at = _pss_field(fields, at, number=1, tag=der.SEQUENCE)
    salt_length, at = _pss_field(fields, at, number=2, tag=der.INTEGER)
    if not _has_usual_trailer(fields, at):
        return None

    mask_function, mask_parameters = read_identifier(mask_identifier, _PSS_WHAT)
    mask_hash_identifier, _ = der.read(mask_parameters, 0, der.SEQUENCE, _PSS_WHAT)
    hash_name = _pss_hash(hash_identifier)
    if not hash_name or mask_function != _MGF1 or _pss_hash(mask_hash_identifier) != hash_name:
        return None
    digest_size = hash_named(hash_name).digest_size
    if salt_length != bytes([digest_size]):
        return None
    return _pss(hash_name, digest_size)


def _has_usual_trailer(fields: bytes, at: int) -> bool:
    """Return whether Go reads the optional last field of RSA-PSS parameters as its default, 1.

    Go skips any other element in that place. But it refuses an empty one that is the last, or that
    has the tag of this field.
    """
    if at == len(fields):
        return True
    tag, content, end = der.read_any(fields, at, _PSS_WHAT)
    is_trailer_field = tag == der.EXPLICIT + 3
    if not content:
        return end < len(fields) and not is_trailer_field
    if is_trailer_field and content[0] == der.INTEGER:
        trailer, _ = _pss_field(fields, at, number=3, tag=der.INTEGER)
        return trailer == b"\1"
    return True


def _pss_field(fields: bytes, at: int, *, number: int, tag: int) -> tuple[bytes, int]:
    """Return the content of the element inside a numbered field, and the offset after it.

    Like Go, it steps into the field without checking that the element fills the field's length.
    """
    if at + 1 >= len(fields):
        raise der.malformed(_PSS_WHAT)
    field_tag, field_length = fields[at], fields[at + 1]
    if field_tag != der.EXPLICIT + number or not 0 < field_length < 0x80:
        raise der.malformed(_PSS_WHAT)
    return der.read(fields, at + 2, tag, _PSS_WHAT)


def _pss_hash(identifier: bytes) -> str | None:
    """Return the name of the hash in an AlgorithmIdentifier, or None if Go refuses it for PSS."""
    oid, parameters = read_identifier(identifier, _PSS_WHAT)
    return _PSS_HASHES.get(oid) if parameters in (b"", der.NULL) else None
