"""X.509 certificates (RFC 5280, section 4.1).

Upstream: `parseCertificate`, `ParseCertificate` and `ParseCertificates` in
src/crypto/x509/parser.go (Go).
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.text import excerpt
from k8scerts.errors import PkiError
from k8scerts.pki import _extensions as ext
from k8scerts.pki import _keys as keys
from k8scerts.pki import _name as name
from k8scerts.pki import _signatures as signatures
from k8scerts.pki._alternative_names import NO_NAMES, AlternativeNames
from k8scerts.pki._constraints import Subtrees
from k8scerts.pki.crypto._hashes import digest
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem

if TYPE_CHECKING:
    from cryptography import x509

    from k8scerts.pki.crypto._key_types import PublicKey

# Warning filters belong to the whole process. Without a lock, two threads that each save and
# restore them could leave them changed.
_WARNING_FILTERS = threading.Lock()

_NO_BASIC_CONSTRAINTS: ext.BasicConstraints = (False, None)


@attrs.frozen(repr=False, slots=False)
class Certificate:
    """An X.509 certificate that Go can parse.

    Get one from `load_certificates` or `from_der`. The constructor is not public. Parsing checks
    neither the signature nor the dates: `k8scerts.bundles.verify_chain` does that. Two
    certificates are equal if their DER is equal.

    Attributes:
        der: The whole certificate in DER.
        serial_number: The number that its issuer gave it.
        not_before: The first moment at which it is valid, in UTC.
        not_after: The last moment at which it is valid, in UTC.
        key: The subject's public key, which may be of a kind that cannot be used.
        subject_der: The subject's name, exactly as it is encoded.
        issuer_der: The issuer's name, exactly as it is encoded.

    Examples:
        >>> from datetime import UTC, datetime, timedelta
        >>> from k8scerts import testing
        >>> now = datetime(2030, 1, 1, tzinfo=UTC)
        >>> root = testing.make_ca("root", now=now)
        >>> issuing = testing.make_ca("issuing", now=now, lifetime=timedelta(days=30), issuer=root)
        >>> certificate = issuing.certificate
        >>> certificate.subject.common_name, certificate.issuer.common_name
        ('issuing', 'root')
        >>> print(certificate.not_after)
        2030-01-31 00:00:00+00:00
        >>> certificate.is_ca
        True
        >>> certificate.is_signed_by(root.certificate)
        True
    """

    der: bytes
    serial_number: int = attrs.field(eq=False)
    not_before: datetime = attrs.field(eq=False)
    not_after: datetime = attrs.field(eq=False)
    key: keys.KeyInfo = attrs.field(eq=False)
    subject_der: bytes = attrs.field(eq=False)
    issuer_der: bytes = attrs.field(eq=False)
    _subject: name.Attributes = attrs.field(eq=False)
    _issuer: name.Attributes = attrs.field(eq=False)
    _extensions: ext.RawExtensions = attrs.field(eq=False)
    _meanings: dict[bytes, Any] = attrs.field(eq=False)
    _signed: bytes = attrs.field(eq=False)
    _algorithm: tuple[bytes, bytes] = attrs.field(eq=False)
    _signature: bytes = attrs.field(eq=False)

    @staticmethod
    def from_der(data: bytes) -> "Certificate":
        """Parse the DER of one certificate. For PEM and other forms, use `load_certificates`.

        Raises:
            PkiError: Go could not parse it, or other bytes follow it.
        """
        certificate = _read(expect(bytes, data, "data"), 0)
        if len(certificate.der) != len(data):
            raise PkiError("bytes follow the end of the certificate")
        return certificate

    @property
    def pem(self) -> str:
        """The certificate as one PEM block."""
        return pem.encode(pem.CERTIFICATE, self.der)

    @property
    def fingerprint(self) -> str:
        """The SHA-256 digest of the DER, in lower-case hex with no colons."""
        return digest("sha256", self.der).hex()

    @property
    def subject(self) -> name.Name:
        """The subject as Kubernetes reads it. Of several common names, the last one counts."""
        return name.to_name(self._subject)

    @property
    def dropped_attributes(self) -> tuple[tuple[str, str], ...]:
        """The attributes of the subject that `subject` leaves out, as pairs of a label and a text.

        An example is `("emailAddress", "jo@corp.example")`.
        """
        return name.left_out(self._subject)

    @property
    def issuer(self) -> name.Name:
        """The issuer's name, read in the same way as `subject`."""
        return name.to_name(self._issuer)

    @property
    def alternative_names(self) -> AlternativeNames:
        """The subject's DNS names, IP addresses, email addresses and URIs."""
        names: AlternativeNames = self._meanings.get(ext.ALTERNATIVE_NAMES, NO_NAMES)
        return names

    @property
    def public_key(self) -> "PublicKey":
        """The subject's public key, as a `cryptography` object.

        Raises:
            PkiError: The key cannot be used. See `KeyInfo.to_cryptography`.
        """
        return self.key.to_cryptography()

    @property
    def is_ca(self) -> bool:
        """Whether its basic constraints say that it is a CA."""
        is_ca, _ = self._basic_constraints()
        return is_ca

    @property
    def path_length(self) -> int | None:
        """The most CAs that a chain may have below this one, or None if there is no limit."""
        _, path_length = self._basic_constraints()
        return path_length

    def _basic_constraints(self) -> ext.BasicConstraints:
        constraints: ext.BasicConstraints = self._meanings.get(
            ext.BASIC_CONSTRAINTS, _NO_BASIC_CONSTRAINTS
        )
        return constraints

    @property
    def key_usages(self) -> tuple[str, ...] | None:
        """The uses that its key is for, such as `digital signature` or `cert sign`.

        It is None if the certificate has no such extension, and then no use is ruled out.
        """
        bits = self._meanings.get(ext.KEY_USAGE)
        if bits is None:
            return None
        return tuple(usage for usage, bit in ext.KEY_USAGE_BITS.items() if bits & bit)

    @property
    def extended_key_usages(self) -> tuple[str, ...] | None:
        """The purposes that it is for, such as `client auth`. An unknown one is a dotted OID.

        It is None if the certificate has no such extension, and then no purpose is ruled out.
        """
        return self._meanings.get(ext.EXTENDED_KEY_USAGE)

    @property
    def subject_key_id(self) -> bytes | None:
        """The identifier of its own key, or None if it has none."""
        return self._meanings.get(ext.SUBJECT_KEY_ID)

    @property
    def authority_key_id(self) -> bytes | None:
        """The identifier of its issuer's key, or None if it has none."""
        return self._meanings.get(ext.AUTHORITY_KEY_ID)

    @property
    def extensions(self) -> tuple[ext.Extension, ...]:
        """All of its extensions, in the order in which it has them."""
        return ext.listed(self._extensions)

    @property
    def signature_algorithm(self) -> signatures.SignatureAlgorithm | None:
        """The algorithm of its signature, or None for one that Go does not verify, such as MD5."""
        try:
            return signatures.named_by(*self._algorithm)
        except PkiError:
            return None

    def is_signed_by(self, issuer: "Certificate") -> bool:
        """Return whether this certificate names `issuer`, and has a good signature by its key.

        The names must be equal byte for byte. A signature that cannot be checked gives False.
        Nothing else is checked: not the dates, nor whether `issuer` is a CA, nor whether the hash
        is SHA-1. To decide about trust, use `k8scerts.bundles.verify_chain`.
        """
        expect(Certificate, issuer, "issuer")
        if self.issuer_der != issuer.subject_der:
            return False
        try:
            algorithm = signatures.named_by(*self._algorithm)
            return algorithm.verifies(issuer.key, self._signed, self._signature)
        except PkiError:
            return False

    def to_cryptography(self) -> "x509.Certificate":
        """Return the certificate as a `cryptography` object.

        Raises:
            PkiError: It is one of the few that Go reads and `cryptography` does not.
        """
        from cryptography import x509

        try:
            with quietly():  # It warns of oddities that real roots have, such as a serial of zero.
                return x509.load_der_x509_certificate(self.der)
        except (ValueError, x509.InvalidVersion) as error:
            raise PkiError(f"cryptography cannot load {self}: {error}") from None

    def __str__(self) -> str:
        return short_name(self.subject) or excerpt(str(self.alternative_names)) or "no subject"

    def __repr__(self) -> str:
        return f"<Certificate {self}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate.from_der, (self.der,)


@contextmanager
def quietly() -> Iterator[None]:
    """Suppress warnings for the length of a `with` block."""
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


def version_of(certificate: Certificate) -> int:
    """Return the certificate's X.509 version: 1, 2 or 3."""
    body, _ = der.read(certificate._signed, 0, der.SEQUENCE, "body")
    version, _ = _read_version(body)
    return version


def why_no_ca(certificate: Certificate) -> str:
    """Return the rest of a sentence about a certificate whose `is_ca` is false."""
    version = version_of(certificate)
    if version < 3:
        return f"is not a CA certificate: it has version {version}, and only version 3 can be one"
    return "is not a CA certificate"


def unusable_signature(certificate: Certificate) -> str | None:
    """Return why Go does not verify this kind of signature, or None if it does."""
    try:
        signatures.named_by(*certificate._algorithm)
    except PkiError as error:
        return str(error)
    return None


def name_constraints(certificate: Certificate) -> Subtrees | None:
    """Return the certificate's name constraints, or None if it has none."""
    return certificate._meanings.get(ext.NAME_CONSTRAINTS)


def _read(data: bytes, start: int) -> Certificate:
    """Parse the certificate that begins at the offset `start`. Other bytes may follow it."""
    outer, end = der.read(data, start, der.SEQUENCE, "outer structure")
    body, signed_end = der.read(outer, 0, der.SEQUENCE, "body")
    version, at = _read_version(body)
    serial, at = der.read(body, at, der.INTEGER, "serial number")
    serial_number = der.as_integer(serial, "serial number")
    if serial_number < 0:
        raise PkiError("its serial number is negative")
    algorithm, issuer_at = der.read(body, at, der.SEQUENCE, "signature algorithm")
    outer_algorithm, signature_at = der.read(outer, signed_end, der.SEQUENCE, "signature algorithm")
    if algorithm != outer_algorithm:
        raise PkiError("it names one signature algorithm inside and another outside")
    issuer, validity_at = der.read(body, issuer_at, der.SEQUENCE, "issuer")
    validity, subject_at = der.read(body, validity_at, der.SEQUENCE, "validity")
    start_tag, not_before, at = der.read_any(validity, 0, "validity")
    end_tag, not_after, _ = der.read_any(validity, at, "validity")
    subject, key_at = der.read(body, subject_at, der.SEQUENCE, "subject")
    subject_attributes = name.read(subject, "subject")
    key, at = der.read(body, key_at, der.SEQUENCE, "public key")
    extensions = _read_extensions(body, at, version)
    signature, _ = der.read(outer, signature_at, der.BIT_STRING, "signature")
    return Certificate(
        der=data[start:end],
        serial_number=serial_number,
        not_before=der.as_time(start_tag, not_before, "start of validity"),
        not_after=der.as_time(end_tag, not_after, "end of validity"),
        key=keys.read(key),
        subject_der=body[subject_at:key_at],
        issuer_der=body[issuer_at:validity_at],
        subject=subject_attributes,
        issuer=subject_attributes if issuer == subject else name.read(issuer, "issuer"),
        extensions=extensions,
        meanings=ext.interpret(extensions),
        signed=outer[:signed_end],
        algorithm=keys.read_identifier(algorithm, "signature algorithm"),
        signature=der.as_bits(signature, "signature"),
    )


def _read_version(body: bytes) -> tuple[int, int]:
    """Return the version and the offset after it. Version 1 is the default, and is written as 0."""
    wrapped, at = der.optional(body, 0, der.EXPLICIT + 0, "version")
    if wrapped is None:
        return 1, at
    number, end = der.read(wrapped, 0, der.INTEGER, "version")
    if end != len(wrapped) or number not in (b"\0", b"\1", b"\2"):
        raise PkiError("its version is not 1, 2 or 3")
    return number[0] + 1, at


def _read_extensions(body: bytes, at: int, version: int) -> ext.RawExtensions:
    """Return the extensions, which follow the public key.

    Go ignores the extensions of versions 1 and 2, so `is_ca` is false for those.
    """
    extensions: ext.RawExtensions = {}
    if version > 1:
        _, at = der.optional(body, at, der.IMPLICIT + 1, "issuer unique ID")
        _, at = der.optional(body, at, der.IMPLICIT + 2, "subject unique ID")
    if version > 2:
        wrapped, _ = der.optional(body, at, der.EXPLICIT + 3, "list of extensions")
        if wrapped is not None:
            content, _ = der.read(wrapped, 0, der.SEQUENCE, "list of extensions")
            ext.read_into(extensions, content)
    return extensions


def read_concatenated(data: bytes) -> tuple[Certificate, ...]:
    """Parse one or more certificates whose DER is joined end to end."""
    at, certificates = 0, []
    while True:
        certificate = _read(data, at)
        certificates.append(certificate)
        at += len(certificate.der)
        if at == len(data):
            return tuple(certificates)


def short_name(subject: name.Name) -> str:
    """Return the common name, as in `CN=web`, or the whole subject if it has no common name."""
    if subject.common_name:
        return str(name.Name(common_name=subject.common_name))
    return str(subject)
