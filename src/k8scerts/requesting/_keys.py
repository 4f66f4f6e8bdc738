"""New private keys.

Upstream: `generateKeyAndProof` in pkg/kubelet/podcertificate/podcertificatemanager.go (Kubernetes).
"""

from collections.abc import Callable

from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from k8scerts.models import KeyType, KeyTypeName, MLDSAKeyType
from k8scerts.models._internal import key_type_named
from k8scerts.pki import PrivateKey
from k8scerts.pki._internal import generate_mldsa_key

_GENERATORS: dict[str, Callable[[], PrivateKey]] = {
    KeyType.RSA3072: lambda: rsa.generate_private_key(65537, 3072),
    KeyType.RSA4096: lambda: rsa.generate_private_key(65537, 4096),
    KeyType.ECDSAP256: lambda: ec.generate_private_key(ec.SECP256R1()),
    KeyType.ECDSAP384: lambda: ec.generate_private_key(ec.SECP384R1()),
    KeyType.ECDSAP521: lambda: ec.generate_private_key(ec.SECP521R1()),
    KeyType.ED25519: ed25519.Ed25519PrivateKey.generate,
    MLDSAKeyType.MLDSA44: lambda: generate_mldsa_key(44),
    MLDSAKeyType.MLDSA65: lambda: generate_mldsa_key(65),
    MLDSAKeyType.MLDSA87: lambda: generate_mldsa_key(87),
}


def generate_key(key_type: KeyTypeName = KeyType.ECDSAP256) -> PrivateKey:
    """Return a new private key, as a `cryptography` object.

    Args:
        key_type: A member of `KeyType` or `MLDSAKeyType`, or its name in upper or lower case.

    Raises:
        ArgumentError: There is no such key type.

    Examples:
        >>> generate_key().curve.name
        'secp256r1'
        >>> generate_key("ECDSAP384").key_size
        384
    """
    return _GENERATORS[key_type_named(key_type)]()
