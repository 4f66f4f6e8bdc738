"""A private key, and the chain that was issued for it.

Upstream: `cleanCertificateChain` and `pemEncodeKey` in
pkg/kubelet/podcertificate/podcertificatemanager.go (Kubernetes).
"""

from typing import Self

import attrs

from k8scerts._common.arguments import text_or_bytes
from k8scerts._frozen import HoldsKey
from k8scerts.errors import PkiError
from k8scerts.pki import Certificate, KeyInfo, PrivateKey, PublicKey, load_certificates
from k8scerts.pki._internal import Form, form_of, leaf_first, load_identity, pem, private_key_pem

_SECRET_FORMS = (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY, Form.PKCS12)


def _as_the_kubelet_writes(chain: str) -> str:
    """Return the chain's PEM blocks, each labelled as a certificate, with no text between them.

    Unlike the kubelet, it leaves out a private key, which that label would make look public.
    """
    return "".join(
        pem.encode(pem.CERTIFICATE, block.der)
        for block in pem.blocks(text_or_bytes(chain, "chain_pem"))
        if "PRIVATE KEY" not in block.label and form_of(block.der) not in _SECRET_FORMS
    )


@attrs.frozen(repr=False, eq=False)
class Credential(HoldsKey):
    """A private key and its certificate chain.

    `from_pem` checks that the two belong together. The constructor does not, just as the kubelet
    does not.

    Attributes:
        key: The private key.
        chain_pem: The certificates as PEM, leaf first. Any private key or other text in what you
            pass is left out.

    Examples:
        >>> from datetime import datetime
        >>> from k8scerts import policy, requesting, signing, testing
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> ca = testing.make_ca(now=now)
        >>> signer = signing.Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
        >>> key = requesting.generate_key()
        >>> issued = signer.sign(testing.make_pcr(key=key), now=now).request
        >>> file = Credential(key, issued.status.certificate_chain).bundle_pem
        >>> Credential.from_pem(file).chain[0].alternative_names.uris
        ('spiffe://corp.example/ns/default/sa/web',)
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

        The certificates may be in any order, and in any form that `pki.load_certificates` reads.
        The one that is for the key becomes the leaf. The chain is not verified.

        Args:
            text: The content of the file with the key. It may also hold the certificates.
            chain: The content of the file with the certificates, if they have their own.
            password: For an encrypted key or a PKCS#12 file.

        Raises:
            PkiError: A file cannot be read, or no certificate is for the key. If two files do not
                match, read both again: a refresh may have come between the two reads.
        """
        key_file = text_or_bytes(text, "text")
        chain_file = text_or_bytes(chain or text, "chain")
        key, certificates = load_identity(chain_file, key_file, password)
        assert key  # A key file was given.
        info = KeyInfo.from_key(key)
        if all(certificate.key != info for certificate in certificates):
            check_leaf(certificates[0], key)  # It raises.
        return cls(key, "".join(link.pem for link in leaf_first(certificates, info)))

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The certificates, leaf first."""
        return load_certificates(self.chain_pem)

    @property
    def key_pem(self) -> str:
        """The private key as PEM, in PKCS#8 and not encrypted."""
        return private_key_pem(self.key)

    @property
    def bundle_pem(self) -> str:
        """The private key and then the chain, as in the file at a pod's `credentialBundlePath`."""
        return self.key_pem + self.chain_pem

    def __repr__(self) -> str:
        return f"<Credential with a key of {KeyInfo.from_key(self.key)}>"


def check_leaf(leaf: Certificate, key: PrivateKey | PublicKey) -> None:
    """Raise `PkiError` unless the certificate is for this key."""
    if leaf.key != KeyInfo.from_key(key):
        raise PkiError(f"the first certificate ({leaf}) is not for this key")
