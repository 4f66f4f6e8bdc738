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
    """A CA: its certificate, the issuers of that certificate, and its key.

    Read one with `from_pem`, or make one with `create_root`. Then give it to a `Signer`. Its dates
    are not checked until it signs.

    Args:
        certificates: The CA's certificate and, if it is an intermediate, its issuers. With no
            `key`, the CA's own must come first.
        key: Its private key. Leave it out if it is in a KMS or in an outside CA, and use
            `Signer.prepare` or `Signer.order`.

    Attributes:
        chain: The certificate that signs, then its issuers.
        intermediates: The chain without its root. These are sent after every leaf.
        algorithm: The algorithm with which it signs.
        not_before: The time from which the whole chain is valid.
        not_after: The time until which the whole chain is valid.

    Raises:
        SigningError: The certificates cannot be read, are not one chain, or are not for the key.
            Or the chain could never issue a leaf.

    Examples:
        >>> from k8scerts import requesting
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> year = timedelta(days=365)
        >>> root = CertificateAuthority.create_root(
        ...     Name(common_name="root"), requesting.generate_key(), now=now, lifetime=10 * year
        ... )
        >>> mesh = root.create_intermediate(
        ...     Name(common_name="mesh"), requesting.generate_key(), now=now, lifetime=year
        ... )
        >>> print(mesh.certificate, "is under", mesh.anchor)
        CN=mesh is under CN=root
        >>> CertificateAuthority.from_pem(mesh.pem)  # the same CA, without its key
        <CertificateAuthority CN=mesh>
    """

    chain: tuple[Certificate, ...]
    intermediates: tuple[Certificate, ...] = attrs.field(eq=False)
    algorithm: SignatureAlgorithm = attrs.field(eq=False)
    not_before: datetime = attrs.field(eq=False)
    not_after: datetime = attrs.field(eq=False)
    _key: PrivateKey | None = attrs.field(eq=False)
    _intermediates_pem: str = attrs.field(eq=False)

    def __init__(self, certificates: CertificateSource, key: PrivateKey | None = None) -> None:
        try:
            chain = chain_among(load_certificates(certificates), key)
            chain[0].key.to_cryptography()  # It raises for a key that cannot be used.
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
        """Read a CA from the content of its files. Its dates are not checked until it signs.

        Args:
            certificate_pem: The certificates, in any form that `pki.load_certificates` reads,
                PKCS#12 included. The file may also hold the key.
            key_pem: The key, if it has a file of its own. It may be PKCS#8, PKCS#1 or SEC 1,
                encrypted or not.
            password: For an encrypted key or a PKCS#12 file.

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
            ArgumentError: The subject is empty, or the key is too weak: RSA under 2048 bits, or
                ECDSA under 256.
        """
        if not isinstance(key, PrivateKey):
            raise wrong_type("key", "a private key (prepare_root takes a public one)", key)
        validity = authority_validity(now, lifetime)
        job = authority_job(
            cls, (), subject, authority_key(key), validity, path_length, name_constraints
        )
        signature = sign_with(key, KeyInfo.from_key(key), job.algorithm, job.data)
        return job.finish(signature)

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
        """Begin to make a root whose key is in a KMS.

        The arguments are those of `create_root`, except that `key` is the public key. That is a
        `cryptography` object, or the DER or PEM that a KMS gives. An RSA key may also be in PKCS#1,
        as an HSM gives it. An Ed25519 key may be bare base64, as Vault gives it.

        Returns:
            A job. Have its `data` signed by the new key, and call its `finish`.

        Raises:
            ArgumentError: The key cannot be read or is too weak, or the subject is empty.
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
            ArgumentError: The key cannot be read or is too weak, or the subject is empty.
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
        """Begin to make a CA below this one, when this one's key is in a KMS.

        The arguments are those of `create_intermediate`.

        Returns:
            A job. Have its `data` signed by this CA's key, and call its `finish`.

        Raises:
            SigningError: This CA has expired, or may have no CA below it.
            ArgumentError: The key cannot be read or is too weak, or the subject is empty.
        """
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
        """The CA's own certificate, which is the issuer of its leaves."""
        return self.chain[0]

    @property
    def anchor(self) -> Certificate:
        """The certificate to publish in a trust bundle: the root, or else the top of the chain."""
        return self.chain[-1]

    def _sign(self, data: bytes) -> bytes:
        """Return the CA's signature over the bytes.

        It is private, because whoever can have any bytes signed can get around every policy.
        """
        if self._key is None:
            raise SigningError("the CA has no key here; use Signer.prepare or Signer.order")
        return sign_with(self._key, self.certificate.key, self.algorithm, data)

    def __repr__(self) -> str:
        return f"<CertificateAuthority {self.certificate}>"


def has_key(ca: CertificateAuthority) -> bool:
    """Return whether the CA has a key object, so that `Signer.sign` can use it."""
    return ca._key is not None


def has_local_key(ca: CertificateAuthority) -> bool:
    """Return whether the CA signs without a call to another system."""
    return ca._key is not None and is_local(ca._key)


def signature_by(ca: CertificateAuthority, data: bytes) -> bytes:
    """Return the signature for a `SigningJob`, for a caller that gives the key its own deadline."""
    return ca._sign(data)


@attrs.frozen
class AuthorityJob(Unsigned, HoldsKey):
    """A new CA that waits for its signature. Have `data` signed, then call `finish`.

    `CertificateAuthority.prepare_root` and `prepare_intermediate` return one. A root is signed by
    its own key, and an intermediate by its issuer's.
    """

    _signed_by: KeyInfo
    _make: Callable[[Certificate], CertificateAuthority] = attrs.field(repr=False)

    def finish(self, signature: bytes | str) -> CertificateAuthority:
        """Verify the signature, and return the new CA.

        Args:
            signature: The signature over `data`. For ECDSA it is DER, or r followed by s. It may
                also be the text that Vault's Transit gives.

        Raises:
            SigningError: The signature is not by the right key, or not in the right algorithm.
        """
        signature = verified(signature, self._signed_by, self.algorithm, self.data)
        certificate = Certificate.from_der(with_signature(self.data, self.algorithm, signature))
        return self._make(certificate)


def authority_job(
    cls: type[CertificateAuthority],
    issuers: tuple[Certificate, ...],
    subject: Name,
    key: PrivateKey | PublicKey,
    validity: Validity,
    path_length: int | None = None,
    name_constraints: NameConstraints | None = None,
) -> AuthorityJob:
    """Return the job that makes a CA below `issuers`, or a root if there are none.

    The new CA holds `key` only if that is a private key.
    """
    info = KeyInfo.from_key(key)
    private_key = key if isinstance(key, PrivateKey) else None
    body = authority_body(issuers, subject, info, validity, path_length, name_constraints)
    signed_by = issuers[0].key if issuers else info

    def make(certificate: Certificate) -> CertificateAuthority:
        return cls([certificate, *issuers], private_key)

    return AuthorityJob(body, default_for(signed_by), signed_by, make)
