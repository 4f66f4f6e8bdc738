"""The certificate authority: who signs, and what goes after the leaf."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Self

import attrs

from k8scerts._common.arguments import text_or_bytes, wrong_type
from k8scerts._frozen import HoldsKey
from k8scerts.errors import PkiError, SigningError
from k8scerts.pki import (
    Certificate,
    CertificateSource,
    KeyInfo,
    Name,
    NameConstraints,
    PrivateKey,
    PublicKey,
    SignatureAlgorithm,
    load_certificates,
)
from k8scerts.pki._internal import (
    default_for,
    is_root,
    load_identity,
    with_signature,
)
from k8scerts.signing._authority_chain import chain_among, signing_faults
from k8scerts.signing._lifetimes import Validity
from k8scerts.signing._new_authority import authority_body, authority_key, authority_validity
from k8scerts.signing._signatures import Unsigned, is_local, sign_with, verified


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
    _intermediates_pem: str = attrs.field(eq=False)

    def __init__(self, certificates: CertificateSource, key: PrivateKey | None = None) -> None:
        try:
            chain = chain_among(load_certificates(certificates), key)
            chain[0].key.to_cryptography()
            faults = "; ".join(signing_faults(chain))
        except PkiError as fault:
            faults = str(fault)
        if faults:
            raise SigningError(f"the CA cannot be used: {faults}")
        intermediates = tuple(link for link in chain if not is_root(link))
        self.__attrs_init__(
            chain=chain,
            intermediates=intermediates,
            algorithm=default_for(chain[0].key),
            not_before=max(link.not_before for link in chain),
            not_after=min(link.not_after for link in chain),
            key=key,
            intermediates_pem="".join(link.pem for link in intermediates),
        )

    @classmethod
    def from_pem(
        cls,
        certificate_pem: str | bytes,
        key_pem: str | bytes | None = None,
        password: str | bytes | None = None,
    ) -> Self:
        """Read a CA from the content of its files. One file may hold both certificates and key.

        The files may be in any form that `pki.load_certificates` reads, PKCS#12 included. The key
        may be PKCS#8, PKCS#1 or SEC 1, encrypted or not. Dates are checked when it signs.

        Raises:
            SigningError: A part cannot be read, or the CA could never sign.
        """
        certificate_file = text_or_bytes(certificate_pem, "certificate_pem")
        key_file = None if key_pem is None else text_or_bytes(key_pem, "key_pem")
        try:
            key, certificates = load_identity(certificate_file, key_file, password)
        except PkiError as fault:
            raise SigningError(f"the CA cannot be used: {fault}") from None
        return cls(certificates, key)

    @classmethod
    def create_root(
        cls,
        subject: Name,
        key: PrivateKey,
        *,
        now: datetime,
        lifetime: timedelta,
        path_length: int | None = None,
        name_constraints: NameConstraints | None = None,
    ) -> "CertificateAuthority":
        """Make a self-signed CA that strict TLS clients accept. Storing its key is up to you.

        Args:
            subject: Its name, such as `pki.Name(common_name="mesh")`.
            key: From `requesting.generate_key`, or a `cryptography` key object backed by a KMS.
            now: It is valid from five minutes before this.
            lifetime: How long it is valid from `now`. No leaf outlives it.
            path_length: How many CAs may stand below it. None sets no limit.
            name_constraints: The names that certificates below it may have.

        Raises:
            SigningError: The key did not sign.
        """
        if not isinstance(key, PrivateKey):
            raise wrong_type("key", "a private key (prepare_root takes a public one)", key)
        validity = authority_validity(now, lifetime)
        job = authority_job(
            cls, (), subject, authority_key(key), validity, path_length, name_constraints
        )
        return job.finish(sign_with(key, KeyInfo.from_key(key), job.algorithm, job.data))

    @classmethod
    def prepare_root(
        cls,
        subject: Name,
        key: PublicKey | bytes | str,
        *,
        now: datetime,
        lifetime: timedelta,
        path_length: int | None = None,
        name_constraints: NameConstraints | None = None,
    ) -> "AuthorityJob":
        """The first half of `create_root`, for a key in a KMS.

        `key` is the public key: a `cryptography` object, or the DER or PEM that a KMS gives. An
        RSA key may also be in PKCS#1, as an HSM gives it.
        """
        validity = authority_validity(now, lifetime)
        return authority_job(
            cls, (), subject, authority_key(key), validity, path_length, name_constraints
        )

    def create_intermediate(
        self,
        subject: Name,
        key: PrivateKey | PublicKey | bytes | str,
        *,
        now: datetime,
        lifetime: timedelta,
        path_length: int | None = 0,
        name_constraints: NameConstraints | None = None,
    ) -> "CertificateAuthority":
        """Make a CA below this one. It ends no later than this one does.

        The arguments are those of `create_root`. By default it may issue only leaves. If its key
        is in a KMS, pass the public key, as for `prepare_root`.

        Raises:
            SigningError: This CA has expired, has no key here, or may have no CA below it.
        """
        job = self.prepare_intermediate(
            subject,
            key,
            now=now,
            lifetime=lifetime,
            path_length=path_length,
            name_constraints=name_constraints,
        )
        return job.finish(self._sign(job.data))

    def prepare_intermediate(
        self,
        subject: Name,
        key: PrivateKey | PublicKey | bytes | str,
        *,
        now: datetime,
        lifetime: timedelta,
        path_length: int | None = 0,
        name_constraints: NameConstraints | None = None,
    ) -> "AuthorityJob":
        """The first half of `create_intermediate`, for when this CA's key is in a KMS."""
        validity = authority_validity(now, lifetime, self.not_after)
        return authority_job(
            type(self),
            self.chain,
            subject,
            authority_key(key),
            validity,
            path_length,
            name_constraints,
        )

    @property
    def pem(self) -> str:
        """The certificates of the chain, as `from_pem` reads them. The key is not in it."""
        return "".join(link.pem for link in self.chain)

    @property
    def certificate(self) -> Certificate:
        """The one that signs."""
        return self.chain[0]

    @property
    def anchor(self) -> Certificate:
        """The one to publish: the root, if the chain goes that far."""
        return self.chain[-1]

    def _sign(self, data: bytes) -> bytes:
        """Not public: whoever can have any bytes signed can get around every policy."""
        if self._key is None:
            raise SigningError("the CA has no key here; use Signer.prepare or Signer.order")
        return sign_with(self._key, self.certificate.key, self.algorithm, data)

    def __repr__(self) -> str:
        return f"<CertificateAuthority {self.certificate}>"


def has_key(ca: CertificateAuthority) -> bool:
    return ca._key is not None


def has_local_key(ca: CertificateAuthority) -> bool:
    """Return whether the CA signs without a call to another system."""
    return ca._key is not None and is_local(ca._key)


@attrs.frozen
class AuthorityJob(Unsigned, HoldsKey):
    """A new CA that waits for its signature. Have `data` signed, then call `finish`.

    A root is signed by its own key, and an intermediate by its issuer's.
    """

    _signed_by: KeyInfo
    _make: Callable[[Certificate], CertificateAuthority] = attrs.field(repr=False)

    def finish(self, signature: bytes) -> CertificateAuthority:
        """Verify the signature, and give the CA.

        Raises:
            SigningError: The signature is not by the right key.
        """
        signature = verified(signature, self._signed_by, self.algorithm, self.data)
        return self._make(
            Certificate.from_der(with_signature(self.data, self.algorithm, signature))
        )


def authority_job(
    cls: type[CertificateAuthority],
    issuers: tuple[Certificate, ...],
    subject: Name,
    key: PrivateKey | PublicKey,
    validity: Validity,
    path_length: int | None = None,
    name_constraints: NameConstraints | None = None,
) -> AuthorityJob:
    info, private = KeyInfo.from_key(key), key if isinstance(key, PrivateKey) else None
    body = authority_body(issuers, subject, info, validity, path_length, name_constraints)
    signed_by = issuers[0].key if issuers else info
    return AuthorityJob(
        body, default_for(signed_by), signed_by, lambda own: cls([own, *issuers], private)
    )
