"""Public keys, as certificates and requests hold them (RFC 5280, section 4.1.2.7).

Upstream: `parsePublicKey` and `parseAI` in src/crypto/x509/parser.go (Go).
"""

from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Any, cast

import attrs

from k8scerts._common.arguments import expect
from k8scerts.errors import PkiError
from k8scerts.pki.crypto._hashes import digest
from k8scerts.pki.crypto._mldsa import PARAMETER_SETS, load_mldsa_key
from k8scerts.pki.reading import _der as der

if TYPE_CHECKING:
    from k8scerts.pki.crypto._key_types import PrivateKey, PublicKey

# Go has no upper bound, so checking one request could take minutes. This bound is OpenSSL's.
_RSA_BITS = range(1024, 16384 + 1)
_RSA_EXPONENTS = range(3, 2**31, 2)
# The size of each curve that Go knows, by the DER of the key's parameters.
_CURVE_BITS = {
    der.element(der.OID, der.oid("1.3.132.0.33")): 224,
    der.element(der.OID, der.oid("1.2.840.10045.3.1.7")): 256,
    der.element(der.OID, der.oid("1.3.132.0.34")): 384,
    der.element(der.OID, der.oid("1.3.132.0.35")): 521,
}
_WHAT = "public key"

_RSA_OID = der.oid("1.2.840.113549.1.1.1")
_ECDSA_OID = der.oid("1.2.840.10045.2.1")
_COMMON_ALGORITHMS = (
    (_RSA_OID, der.NULL),
    *((_ECDSA_OID, curve) for curve in _CURVE_BITS),
    (der.oid("1.2.840.113549.1.1.11"), der.NULL),  # RSA with SHA-256
    (der.oid("1.2.840.10045.4.3.2"), b""),  # ECDSA with SHA-256
)
# Nearly every key and signature has one of these, and a look-up is faster than reading it.
_COMMON_IDENTIFIERS = {
    der.element(der.OID, oid) + parameters: (oid, parameters)
    for oid, parameters in _COMMON_ALGORITHMS
}


class KeyAlgorithm(StrEnum):
    """The kind of a public key. `KeyAlgorithm("rsa")` finds one by its value, in any case.

    Attributes:
        RSA: RSA, of any size.
        ECDSA: ECDSA on P-224, P-256, P-384 or P-521.
        ED25519: Ed25519.
        MLDSA: ML-DSA-44, ML-DSA-65 or ML-DSA-87. Using one needs a recent `cryptography`.
        DSA: DSA, which can be read but not used.
        UNKNOWN: Any other kind, such as Ed448. It cannot be used.
    """

    RSA = "RSA"
    ECDSA = "ECDSA"
    ED25519 = "Ed25519"
    MLDSA = "ML-DSA"
    DSA = "DSA"
    UNKNOWN = "unknown"

    @classmethod
    def _missing_(cls, value: object) -> "KeyAlgorithm | None":
        for algorithm in cls:
            if algorithm.lower() == str(value).lower():
                return algorithm
        return None


@attrs.frozen(repr=False, slots=False)
class KeyInfo:
    """A public key of any kind, even one that cannot be used.

    Get one from `from_key` or `from_der`, or as the `key` of a certificate or a request. The
    constructor is not public. Two are equal if they are the same key.

    Attributes:
        algorithm: The kind of key.
        bits: The size of the modulus for RSA and DSA, of the curve for ECDSA, and of the public key
            for Ed25519 and ML-DSA. It is 0 for an unknown kind.

    Examples:
        >>> from k8scerts import pki, requesting, testing
        >>> private_key = requesting.generate_key()
        >>> key = pki.KeyInfo.from_key(private_key)
        >>> print(key)
        ECDSA P-256
        >>> key == testing.make_csr(key=private_key).pkcs10.key
        True
    """

    algorithm: KeyAlgorithm
    bits: int
    _oid: bytes
    _parameters: bytes
    _material: bytes
    _loaded: "PublicKey | None" = attrs.field(default=None, eq=False)

    @staticmethod
    def from_der(data: bytes) -> "KeyInfo":
        """Parse the DER of a SubjectPublicKeyInfo. A key of an unknown kind is not an error.

        Raises:
            PkiError: It is malformed, its curve is not one that Go knows, or other bytes follow it.
        """
        content, end = der.read(expect(bytes, data, "data"), 0, der.SEQUENCE, _WHAT)
        if end != len(data):
            raise PkiError("bytes follow the end of its public key")
        return read(content, long_tags=True)

    @staticmethod
    def from_key(key: "PublicKey | PrivateKey") -> "KeyInfo":
        """Return the public key of a `cryptography` key, which may be public or private.

        Raises:
            PkiError: The key is not RSA, EC, Ed25519 or ML-DSA, or Go does not know its curve.
        """
        from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

        from k8scerts.pki.crypto._key_types import PrivateKey, PublicKey

        if not isinstance(key, PublicKey | PrivateKey):
            raise PkiError(f"Kubernetes cannot use a {type(key).__name__}; use RSA, EC or Ed25519")
        public = key.public_key() if isinstance(key, PrivateKey) else key
        return KeyInfo.from_der(
            public.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        )

    def to_der(self) -> bytes:
        """Return the key as the DER of a SubjectPublicKeyInfo."""
        identifier = der.sequence(der.element(der.OID, self._oid), self._parameters)
        return der.sequence(identifier, der.bits(self._material))

    def to_cryptography(self) -> "PublicKey":
        """Return the key as a `cryptography` object.

        Raises:
            PkiError: The key cannot verify a signature. It is DSA or of an unknown kind; or it is
                RSA with under 1024 or over 16384 bits, or with impossible numbers; or it is ML-DSA,
                and `cryptography` is too old.
        """
        if self._loaded is not None:  # An ECDSA key is loaded when it is read, to check its point.
            return self._loaded
        from cryptography.hazmat.primitives.asymmetric import ed25519, rsa

        if self.algorithm is KeyAlgorithm.ED25519:
            return ed25519.Ed25519PublicKey.from_public_bytes(self._material)
        if self.algorithm is KeyAlgorithm.MLDSA:
            number = PARAMETER_SETS[self._oid].number
            return cast("PublicKey", load_mldsa_key(number, self._material))
        if self.algorithm is not KeyAlgorithm.RSA:
            raise PkiError(f"its key is {self}, not RSA, ECDSA or Ed25519")
        if self.bits not in _RSA_BITS:
            raise PkiError(f"its RSA key has {self.bits} bits, not 1024 to 16384")
        modulus, exponent = map(int.from_bytes, der.sequence_of(self._material, der.INTEGER, _WHAT))
        if modulus % 2 == 0 or exponent not in _RSA_EXPONENTS:
            raise PkiError("its RSA key has an impossible modulus or exponent")
        return rsa.RSAPublicNumbers(exponent, modulus).public_key()

    def __str__(self) -> str:
        match self.algorithm:
            case KeyAlgorithm.MLDSA:
                return f"ML-DSA-{PARAMETER_SETS[self._oid].number}"
            case KeyAlgorithm.ECDSA:
                return f"ECDSA P-{self.bits}"
            case KeyAlgorithm.ED25519:
                return "Ed25519"
            case KeyAlgorithm.UNKNOWN:
                return f"of an unknown kind ({der.dotted(self._oid[:64])})"
        return f"{self.algorithm} {self.bits}"

    def __repr__(self) -> str:
        return f"<KeyInfo {self}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyInfo.from_der, (self.to_der(),)


def read_identifier(content: bytes, what: str, long_tags: bool = False) -> tuple[bytes, bytes]:
    """Return an AlgorithmIdentifier's OID, and the DER of its parameters, which may be empty."""
    if common := _COMMON_IDENTIFIERS.get(content):
        return common
    oid, at = der.read(content, 0, der.OID, what)
    der.as_oid(oid, what)
    if at == len(content):
        return oid, b""
    _, _, end = der.read_any(content, at, what, long_tags)
    return oid, content[at:end]


def read(content: bytes, long_tags: bool = False) -> KeyInfo:
    """Parse the content of a SubjectPublicKeyInfo. `long_tags` is as for `der.read_any`."""
    identifier, at = der.read(content, 0, der.SEQUENCE, _WHAT)
    oid, parameters = read_identifier(identifier, _WHAT, long_tags)
    bit_string, _ = der.read(content, at, der.BIT_STRING, _WHAT)
    material = der.as_bits(bit_string, _WHAT)
    if reader := _READERS.get(oid):
        return reader(oid, parameters, material)
    return KeyInfo(KeyAlgorithm.UNKNOWN, 0, oid, parameters, material)


def read_bare_public_key(data: bytes) -> KeyInfo:
    """Read a SubjectPublicKeyInfo, or the PKCS#1 in which an HSM gives an RSA key."""
    content, _ = der.read(data, 0, der.SEQUENCE, _WHAT)
    is_pkcs1 = content.startswith(bytes([der.INTEGER]))
    if not is_pkcs1:
        return KeyInfo.from_der(data)
    key = _read_rsa(_RSA_OID, der.NULL, data)
    if key._material != data:
        raise PkiError("it holds more than the two numbers of a public key in PKCS#1")
    return key


def _positive(data: bytes, at: int) -> tuple[int, int]:
    """Return the INTEGER at `at`, which must be above zero, and the offset after it."""
    content, at = der.read(data, at, der.INTEGER, _WHAT)
    number = der.as_integer(content, _WHAT)
    if number <= 0:
        raise PkiError("its public key holds a number that is not positive")
    return number, at


def _read_rsa(oid: bytes, parameters: bytes, material: bytes) -> KeyInfo:
    if parameters != der.NULL:
        raise PkiError("its RSA key lacks the NULL parameters")
    numbers, _ = der.read(material, 0, der.SEQUENCE, _WHAT)
    modulus, at = _positive(numbers, 0)
    exponent, at = _positive(numbers, at)
    if exponent.bit_length() > 63:  # Go reads it into an int.
        raise PkiError("the exponent of its RSA key is too large")
    # Go ignores what follows the two numbers. Drop it, so that the same keys are equal.
    material = der.element(der.SEQUENCE, numbers[:at])
    return KeyInfo(KeyAlgorithm.RSA, modulus.bit_length(), oid, parameters, material)


def _read_ecdsa(oid: bytes, parameters: bytes, material: bytes) -> KeyInfo:
    if parameters[:1] == b"\x30":  # A SEQUENCE, where the OID of a curve should be.
        raise PkiError(
            "its key has explicit curve parameters, and Go reads only a named curve "
            "(`openssl ec -param_enc named_curve` converts a key)"
        )
    bits = _CURVE_BITS.get(parameters)
    if not bits:
        raise PkiError("its key is on a curve other than P-224, P-256, P-384 and P-521")
    if not material.startswith(b"\x04"):
        raise PkiError("its key is not an uncompressed point")
    from cryptography.hazmat.primitives.asymmetric import ec

    curve = getattr(ec, f"SECP{bits}R1")()
    try:
        key = ec.EllipticCurvePublicKey.from_encoded_point(curve, material)
    except ValueError:
        raise PkiError("its key is not a point on its curve") from None
    return KeyInfo(KeyAlgorithm.ECDSA, bits, oid, parameters, material, key)


def _read_ed25519(oid: bytes, parameters: bytes, material: bytes) -> KeyInfo:
    if parameters or len(material) != 32:
        raise PkiError("its Ed25519 key is not 32 bytes with no parameters")
    return KeyInfo(KeyAlgorithm.ED25519, 256, oid, parameters, material)


def _read_dsa(oid: bytes, parameters: bytes, material: bytes) -> KeyInfo:
    """Read a DSA key. The key and its parameters p, q and g must all be positive."""
    _positive(material, 0)
    group, _ = der.read(parameters, 0, der.SEQUENCE, _WHAT)
    prime, at = _positive(group, 0)
    _, at = _positive(group, at)
    _positive(group, at)
    return KeyInfo(KeyAlgorithm.DSA, prime.bit_length(), oid, parameters, material)


def _read_mldsa(oid: bytes, parameters: bytes, material: bytes) -> KeyInfo:
    """Read an ML-DSA key. A malformed one is of an unknown kind, as every one is to Go 1.26."""
    if parameters or len(material) != PARAMETER_SETS[oid].key_bytes:
        return KeyInfo(KeyAlgorithm.UNKNOWN, 0, oid, parameters, material)
    return KeyInfo(KeyAlgorithm.MLDSA, 8 * len(material), oid, parameters, material)


_READERS: dict[bytes, Callable[[bytes, bytes, bytes], KeyInfo]] = {
    _RSA_OID: _read_rsa,
    _ECDSA_OID: _read_ecdsa,
    der.oid("1.3.101.112"): _read_ed25519,
    der.oid("1.2.840.10040.4.1"): _read_dsa,
    **dict.fromkeys(PARAMETER_SETS, _read_mldsa),
}


def key_identifier(key: KeyInfo) -> bytes:
    """Return the key's identifier, by the first method of RFC 5280, section 4.2.1.2.

    It only labels a key, so SHA-1 does no harm.
    """
    return digest("sha1", key._material)
