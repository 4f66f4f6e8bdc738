"""Making the certificate of a CA."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import attrs

from k8scerts._arguments import expect, positive
from k8scerts._frozen import HoldsKey
from k8scerts._time import LATEST, format_time, shifted, whole_seconds
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.pki import (
    Certificate,
    KeyAlgorithm,
    KeyInfo,
    Name,
    NameConstraints,
    PrivateKey,
    PublicKey,
    SignatureAlgorithm,
)
from k8scerts.pki._internal import (
    ca_content,
    certificate_body,
    default_for,
    issuer_faults,
    with_signature,
)
from k8scerts.signing._lifetimes import Validity
from k8scerts.signing._signatures import digest_for, serial_number, verified

if TYPE_CHECKING:
    from k8scerts.signing._authority import CertificateAuthority

_BACKDATE = timedelta(minutes=5)  # for peers whose clocks are behind
_LEAST_BITS = {KeyAlgorithm.RSA: 2048, KeyAlgorithm.ECDSA: 256}


@attrs.frozen
class AuthorityJob(HoldsKey):
    """A new CA that waits for its signature. Have `data` signed, then call `finish`.

    A root is signed by its own key, and an intermediate by its issuer's.
    """

    data: bytes = attrs.field(repr=False)
    algorithm: SignatureAlgorithm
    _signed_by: KeyInfo
    _make: Callable[[Certificate], "CertificateAuthority"] = attrs.field(repr=False)

    @property
    def digest(self) -> bytes | None:
        """For a service that wants the hash. None for an algorithm that signs the data itself."""
        return digest_for(self.algorithm, self.data)

    def finish(self, signature: bytes) -> "CertificateAuthority":
        """Verify the signature, and give the CA.

        Raises:
            SigningError: The signature is not by the right key.
        """
        signature = verified(signature, self._signed_by, self.algorithm, self.data)
        return self._make(
            Certificate.from_der(with_signature(self.data, self.algorithm, signature))
        )


def authority_job(
    cls: type["CertificateAuthority"],
    issuers: tuple[Certificate, ...],
    subject: Name,
    key: PrivateKey | PublicKey,
    validity: Validity,
    path_length: int | None = None,
    name_constraints: NameConstraints | None = None,
) -> AuthorityJob:
    if not expect(Name, subject, "subject"):
        raise ArgumentError("a CA needs a subject")
    if path_length is not None and not 0 <= expect(int, path_length, "path_length") < 2**31:
        raise ArgumentError("path_length is how many CAs may stand below this one: 0 or more")
    if name_constraints is not None:
        expect(NameConstraints, name_constraints, "name_constraints")
    info = KeyInfo.from_key(key)
    for depth, link in enumerate(issuers, 1):
        for fault in issuer_faults(link, cas_below=depth):
            raise SigningError(f"the CA cannot issue an intermediate: {fault}")

    issuer = issuers[0] if issuers else None
    signed_by = issuer.key if issuer else info
    content = ca_content(subject, info, issuer, path_length, name_constraints)
    algorithm = default_for(signed_by)
    body = certificate_body(
        content,
        serial=serial_number(None),
        issuer=issuer.subject_der if issuer else content.subject,
        algorithm=algorithm,
        not_before=validity.not_before,
        not_after=validity.not_after,
    )
    private = key if isinstance(key, PrivateKey) else None
    return AuthorityJob(body, algorithm, signed_by, lambda own: cls([own, *issuers], private))


def strong(key: PrivateKey | PublicKey) -> PrivateKey | PublicKey:
    info = KeyInfo.from_key(key)
    if info.bits < _LEAST_BITS.get(info.algorithm, 0):
        raise ArgumentError(f"the key is {info}, which strict clients refuse for a CA")
    return key


def authority_validity(now: datetime, lifetime: timedelta, latest: datetime = LATEST) -> Validity:
    now = whole_seconds(now)
    if now >= latest:
        raise SigningError(f"the CA expired at {format_time(latest)}; replace it")
    return Validity(
        shifted(now, -_BACKDATE), min(whole_seconds(shifted(now, positive(lifetime))), latest)
    )
