"""The types of `cryptography`'s keys. Importing them loads it, which the command puts off."""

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
    PrivateKey: TypeAlias = (
        _ClassicPrivateKey
        | mldsa.MLDSA44PrivateKey
        | mldsa.MLDSA65PrivateKey
        | mldsa.MLDSA87PrivateKey
    )
else:
    PublicKey, PrivateKey = _ClassicPublicKey, _ClassicPrivateKey
