"""The signature algorithms that Go knows, each carried out by `cryptography`."""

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
    """A way to sign, such as ECDSA with SHA-256."""

    name: str
    key_algorithm: KeyAlgorithm = attrs.field(eq=False, repr=False)
    _hash_name: str | None = attrs.field(eq=False, repr=False)
    _salt: int | Literal["any"] | None = attrs.field(default=None, repr=False)

    @property
    def hash(self) -> "HashAlgorithm | None":
        """None for Ed25519 and ML-DSA."""
        return hash_named(self._hash_name) if self._hash_name else None

    @property
    def padding(self) -> Literal["PKCS1v15", "PSS"] | None:
        """None unless it is RSA."""
        if self.key_algorithm is not KeyAlgorithm.RSA:
            return None
        return "PKCS1v15" if self._salt is None else "PSS"

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        """What `sign` and `verify` of this kind of key take after the data."""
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
        """Sign the data with a `cryptography` key, and return the signature."""
        if self._salt == "any":
            return attrs.evolve(self, salt=32).sign(key, data)
        return key.sign(data, *self._arguments)

    def verifies(self, key: KeyInfo, data: bytes, signature: bytes) -> bool:
        """Whether the signature is good. Raises `PkiError` if the key cannot be used at all."""
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

        public = key.to_cryptography()
        # OpenSSL pads a short RSA signature with zeros; Go refuses it.
        too_short = key.algorithm is KeyAlgorithm.RSA and len(signature) * 8 < key.bits
        other_set = key.algorithm is KeyAlgorithm.MLDSA and str(key) != self.name
        if too_short or other_set or key.algorithm is not self.key_algorithm:
            return False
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
_IDENTIFIERS = {
    algorithm.name: der.sequence(
        der.element(der.OID, oid), der.NULL if algorithm.key_algorithm is KeyAlgorithm.RSA else b""
    )
    for oid, algorithm in _BY_OID.items()
}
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

# Over SHA-256 whatever the size of the key, and with any salt.
OVER_SHA256 = {
    KeyAlgorithm.RSA: _pss("sha256", "any"),
    KeyAlgorithm.ECDSA: _ecdsa("sha256"),
    KeyAlgorithm.ED25519: _ED25519,
}


def default_for(key: KeyInfo) -> SignatureAlgorithm:
    """What Go signs with when it is not told."""
    if key.algorithm is KeyAlgorithm.MLDSA:
        return SignatureAlgorithm(str(key), KeyAlgorithm.MLDSA, None)
    if key.algorithm is KeyAlgorithm.ECDSA:
        return _ecdsa(_CURVE_HASHES.get(key.bits, "sha256"))
    return _rsa("sha256") if key.algorithm is KeyAlgorithm.RSA else _ED25519


def algorithms_for(key: KeyInfo) -> list[SignatureAlgorithm]:
    """Every usual way in which this key may have signed."""
    every = [*_BY_OID.values(), *(_pss(one, "any") for one in _PSS_HASHES.values())]
    return [one for one in every if one.key_algorithm is key.algorithm]


def identifier(algorithm: SignatureAlgorithm) -> bytes:
    return _IDENTIFIERS[algorithm.name]


def named_by(oid: bytes, parameters: bytes) -> SignatureAlgorithm:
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
    """Go takes one hash for both the message and the mask, and a salt as long as that hash."""
    fields, _ = der.read(parameters, 0, der.SEQUENCE, _PSS_WHAT)
    hash_identifier, at = _pss_field(fields, 0, 0, der.SEQUENCE)
    mask_identifier, at = _pss_field(fields, at, 1, der.SEQUENCE)
    salt, at = _pss_field(fields, at, 2, der.INTEGER)
    trailer = b"\1"
    if at < len(fields):  # Go passes over anything else that follows, unless it is empty.
        tag, content, end = der.read_any(fields, at, _PSS_WHAT)
        if not content and (end == len(fields) or tag == der.EXPLICIT + 3):
            return None
        if tag == der.EXPLICIT + 3 and content[0] == der.INTEGER:
            trailer, _ = _pss_field(fields, at, 3, der.INTEGER)
    mask, mask_hash = read_identifier(mask_identifier, _PSS_WHAT)
    chosen = _pss_hash(hash_identifier)
    for_mask = _pss_hash(der.read(mask_hash, 0, der.SEQUENCE, _PSS_WHAT)[0])
    if not chosen or chosen != for_mask:
        return None
    size = hash_named(chosen).digest_size
    is_plain = (mask, salt, trailer) == (_MGF1, bytes([size]), b"\1")
    return _pss(chosen, size) if is_plain else None


def _pss_field(fields: bytes, at: int, number: int, tag: int) -> tuple[bytes, int]:
    """Go steps into a field's wrapper without heeding its length."""
    if (
        at + 1 >= len(fields)
        or fields[at] != der.EXPLICIT + number
        or not 0 < fields[at + 1] < 0x80
    ):
        raise der.malformed(_PSS_WHAT)
    return der.read(fields, at + 2, tag, _PSS_WHAT)


def _pss_hash(identifier: bytes) -> str | None:
    oid, parameters = read_identifier(identifier, _PSS_WHAT)
    return _PSS_HASHES.get(oid) if parameters in (b"", der.NULL) else None
