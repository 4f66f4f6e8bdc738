"""The types of `cryptography`'s keys.

Importing this module loads `cryptography`, which is slow. So others import it only when needed.
"""

from typing import TYPE_CHECKING, TypeAlias

from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

try:
    from cryptography.hazmat.primitives.asymmetric import mldsa as mldsa
except ImportError:
    mldsa = None  # type: ignore[assignment]

_ClassicPublicKey = rsa.RSAPublicKey | ec.EllipticCurvePublicKey | ed25519.Ed25519PublicKey
_ClassicPrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey
if TYPE_CHECKING or mldsa:
    PublicKey: TypeAlias = (
        _ClassicPublicKey | mldsa.MLDSA44PublicKey | mldsa.MLDSA65PublicKey | mldsa.MLDSA87PublicKey
    )
    """A public key of `cryptography`: RSA, EC, Ed25519, or ML-DSA if it has that."""

    PrivateKey: TypeAlias = (
        _ClassicPrivateKey
        | mldsa.MLDSA44PrivateKey
        | mldsa.MLDSA65PrivateKey
        | mldsa.MLDSA87PrivateKey
    )
    """A private key of `cryptography`: RSA, EC, Ed25519, or ML-DSA if it has that."""
else:
    PublicKey, PrivateKey = _ClassicPublicKey, _ClassicPrivateKey
