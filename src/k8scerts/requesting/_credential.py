"""A private key, and the chain that was issued for it."""

from typing import Self

import attrs

from k8scerts._common.arguments import text_or_bytes
from k8scerts._frozen import HoldsKey
from k8scerts.errors import PkiError
from k8scerts.pki import Certificate, KeyInfo, PrivateKey, PublicKey, load_certificates
from k8scerts.pki._internal import Form, form_of, leaf_first, load_identity, pem, private_key_pem

_SECRET_FORMS = (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY, Form.PKCS12)


def _as_the_kubelet_writes(chain: str) -> str:
    """Label every block as a certificate, but leave out a key: that label would publish it."""
    return "".join(
        pem.encode(pem.CERTIFICATE, block.der)
        for block in pem.blocks(text_or_bytes(chain, "chain_pem"))
        if "PRIVATE KEY" not in block.label and form_of(block.der) not in _SECRET_FORMS
    )


@attrs.frozen(repr=False, eq=False)
class Credential(HoldsKey):
    """A private key and its chain. `from_pem` checks that they belong together.

    Like the kubelet, the constructor takes any chain for the key. A private key in that chain is
    left out of it.
    """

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
        """The certificates, leaf first."""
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
