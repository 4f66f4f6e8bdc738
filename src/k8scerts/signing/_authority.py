"""The certificate authority: who signs, and what goes after the leaf."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import Self

import attrs

from k8scerts._frozen import HoldsKey
from k8scerts._text import utf8
from k8scerts.errors import PkiError, SigningError
from k8scerts.pki import (
    AlternativeNames,
    Certificate,
    CertificateSource,
    KeyInfo,
    PrivateKey,
    PublicKey,
    SignatureAlgorithm,
    load_certificates,
)
from k8scerts.pki import _chain as chains
from k8scerts.pki._keys import load_private_key
from k8scerts.pki._signatures import default_for


@attrs.frozen(init=False, repr=False)
class CertificateAuthority(HoldsKey):
    """A CA certificate, then its issuers if it is an intermediate, and its key.

    Leave the key out if it lives in a KMS or another CA, and use `Signer.prepare` or
    `Signer.order`. What can never sign is refused here with `SigningError`.
    """

    chain: tuple[Certificate, ...]
    intermediates: tuple[Certificate, ...] = attrs.field(eq=False)  # sent with every leaf
    algorithm: SignatureAlgorithm = attrs.field(eq=False)
    not_before: datetime = attrs.field(eq=False)  # of the whole chain
    not_after: datetime = attrs.field(eq=False)
    _key: PrivateKey | None = attrs.field(eq=False)

    def __init__(self, certificates: CertificateSource, key: PrivateKey | None = None) -> None:
        try:
            chain = load_certificates(certificates)
            chain[0].key.to_cryptography()
            faults = "; ".join(_faults(chain, key))
        except PkiError as fault:
            faults = str(fault)
        if faults:
            raise SigningError(f"the CA cannot be used: {faults}")
        self.__attrs_init__(
            chain=chain,
            intermediates=tuple(link for link in chain if not chains.is_root(link)),
            algorithm=default_for(chain[0].key),
            not_before=max(link.not_before for link in chain),
            not_after=min(link.not_after for link in chain),
            key=key,
        )

    @classmethod
    def from_pem(
        cls,
        certificate_pem: str | bytes,
        key_pem: str | bytes | None = None,
        password: str | bytes | None = None,
    ) -> Self:
        """The key may be PKCS#8, PKCS#1 or SEC 1, encrypted or not. One text may hold both."""
        if key_pem is None and b"PRIVATE KEY-" in utf8(certificate_pem):
            key_pem = certificate_pem
        try:
            key = None if key_pem is None else load_private_key(key_pem, password)
        except PkiError as fault:
            raise SigningError(f"the CA cannot be used: {fault}") from None
        return cls(certificate_pem, key)

    @property
    def certificate(self) -> Certificate:
        """The one that signs."""
        return self.chain[0]

    @property
    def anchor(self) -> Certificate:
        """The one to publish: the root, if the chain goes that far."""
        return self.chain[-1]

    def _check_names(self, names: AlternativeNames) -> None:
        for link in self.chain:
            for fault in chains.constraint_faults(link, names):
                raise SigningError(f"nobody would trust the certificate: {fault}")

    def _sign(self, data: bytes) -> bytes:
        """Not public: whoever can have any bytes signed can get around every policy."""
        if self._key is None:
            raise SigningError("the CA has no key here; use Signer.prepare or Signer.order")
        try:
            return self.algorithm.sign(self._key, data)
        except Exception as error:  # A key object may be a wrapper around anything.
            raise SigningError(f"the CA's key did not sign: {type(error).__name__}") from error

    def __repr__(self) -> str:
        return f"<CertificateAuthority {self.certificate}>"


def _faults(chain: tuple[Certificate, ...], key: PrivateKey | None) -> Iterator[str]:
    if isinstance(key, PublicKey):
        yield "the key is a public key"
    elif key is not None and KeyInfo.from_key(key) != chain[0].key:
        yield f"the key is not that of the first certificate ({chain[0]})"
    for depth, link in enumerate(chain):
        yield from chains.issuer_faults(link, cas_below=depth)
    for lower, upper in pairwise(chain):
        if lower == upper or not lower.is_signed_by(upper):
            yield f"{upper} did not issue {lower}, which stands before it"
