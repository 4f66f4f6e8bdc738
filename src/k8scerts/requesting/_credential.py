"""A private key, and the chain that was issued for it."""

from collections.abc import Callable
from typing import Self

import attrs
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from k8scerts._arguments import expect, text_or_bytes
from k8scerts._frozen import HoldsKey
from k8scerts._text import quote, suggestion
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import KeyType
from k8scerts.pki import Certificate, KeyInfo, PrivateKey, PublicKey, load_certificates
from k8scerts.pki import _pem as pem
from k8scerts.pki._chain import leaf_first
from k8scerts.pki._private_keys import load_identity, private_key_pem

_GENERATORS: dict[str, Callable[[], PrivateKey]] = {
    KeyType.RSA3072: lambda: rsa.generate_private_key(65537, 3072),
    KeyType.RSA4096: lambda: rsa.generate_private_key(65537, 4096),
    KeyType.ECDSAP256: lambda: ec.generate_private_key(ec.SECP256R1()),
    KeyType.ECDSAP384: lambda: ec.generate_private_key(ec.SECP384R1()),
    KeyType.ECDSAP521: lambda: ec.generate_private_key(ec.SECP521R1()),
    KeyType.ED25519: ed25519.Ed25519PrivateKey.generate,
}


def generate_key(key_type: str = KeyType.ECDSAP256) -> PrivateKey:
    """A new key of one of the six types in `KeyType`."""
    if expect(str, key_type, "key_type") not in _GENERATORS:
        raise ArgumentError(f"{quote(key_type)} is not a key type; {suggestion(key_type, KeyType)}")
    return _GENERATORS[key_type]()


def _as_the_kubelet_writes(chain: str) -> str:
    return "".join(
        pem.encode(pem.CERTIFICATE, block.der)
        for block in pem.blocks(text_or_bytes(chain, "chain_pem"))
    )


@attrs.frozen(repr=False, eq=False)
class Credential(HoldsKey):
    """Like the kubelet, the constructor takes any chain for the key. `from_pem` checks it."""

    key: PrivateKey
    chain_pem: str = attrs.field(converter=_as_the_kubelet_writes)

    @classmethod
    def from_pem(
        cls,
        text: str | bytes,
        chain: str | bytes | None = None,
        *,
        password: str | bytes | None = None,
    ) -> Self:
        """Read a credential bundle, or a key file and a chain file.

        Both may be in any form that `pki.load_certificates` reads. The key picks its leaf. The
        chain is not verified.

        Raises:
            PkiError: A file cannot be read, or no certificate is for the key. Two files may be
                from either side of a refresh, so read both again if they do not match.
        """
        key_file = text_or_bytes(text, "text")
        key, certificates = load_identity(text_or_bytes(chain or text, "chain"), key_file, password)
        assert key  # A key file was given.
        info = KeyInfo.from_key(key)
        if all(certificate.key != info for certificate in certificates):
            check_leaf(certificates[0], key)
        return cls(key, "".join(link.pem for link in leaf_first(certificates, info)))

    @property
    def chain(self) -> tuple[Certificate, ...]:
        return load_certificates(self.chain_pem)

    @property
    def key_pem(self) -> str:
        """The private key in PKCS#8, not encrypted."""
        return private_key_pem(self.key)

    @property
    def bundle_pem(self) -> str:
        """The private key, then the chain."""
        return self.key_pem + self.chain_pem

    def __repr__(self) -> str:
        return f"<Credential with a key of {KeyInfo.from_key(self.key)}>"


def check_leaf(leaf: Certificate, key: PrivateKey | PublicKey) -> None:
    if leaf.key != KeyInfo.from_key(key):
        raise PkiError(f"the first certificate ({leaf}) is not for this key")
