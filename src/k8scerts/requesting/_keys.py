"""New private keys."""

from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from k8scerts.models import KeyType, KeyTypeName
from k8scerts.models._internal import key_type_named
from k8scerts.pki import PrivateKey

_GENERATORS: dict[str, Callable[[], PrivateKey]] = {
    KeyType.RSA3072: lambda: rsa.generate_private_key(65537, 3072),
    KeyType.RSA4096: lambda: rsa.generate_private_key(65537, 4096),
    KeyType.ECDSAP256: lambda: ec.generate_private_key(ec.SECP256R1()),
    KeyType.ECDSAP384: lambda: ec.generate_private_key(ec.SECP384R1()),
    KeyType.ECDSAP521: lambda: ec.generate_private_key(ec.SECP521R1()),
    KeyType.ED25519: ed25519.Ed25519PrivateKey.generate,
}


def generate_key(key_type: KeyTypeName = KeyType.ECDSAP256) -> PrivateKey:
    """A new key of one of the types in `KeyType`. Upper or lower case makes no difference."""
    return _GENERATORS[key_type_named(key_type)]()
