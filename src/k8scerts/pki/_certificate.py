"""X.509 certificates."""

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

# The filters belong to the whole process: two threads could leave them as neither found them.
_WARNING_FILTERS = threading.Lock()


@attrs.frozen(repr=False, slots=False)
class Certificate:
    """A certificate that Go can parse. Parsing checks neither its signature nor its dates."""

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
        """Parse one certificate. Raises `PkiError` if Go could not."""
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
        """The SHA-256 of the DER, in hex."""
        return digest("sha256", self.der).hex()

    @property
    def subject(self) -> name.Name:
        """The subject as Kubernetes reads it. Of several common names, the last one counts."""
        return name.to_name(self._subject)

    @property
    def dropped_attributes(self) -> tuple[tuple[str, str], ...]:
        """The label and text of each subject attribute that `subject` has no place for."""
        return name.left_out(self._subject)

    @property
    def issuer(self) -> name.Name:
        """The issuer's name, read like `subject`."""
        return name.to_name(self._issuer)

    @property
    def alternative_names(self) -> AlternativeNames:
        """Its DNS names, IP addresses, email addresses and URIs."""
        names: AlternativeNames = self._meanings.get(ext.ALTERNATIVE_NAMES, NO_NAMES)
        return names

    @property
    def public_key(self) -> "PublicKey":
        """Its key as a `cryptography` object. Raises `PkiError` for one that cannot be used."""
        return self.key.to_cryptography()

    @property
    def is_ca(self) -> bool:
        """Whether its basic constraints say that it is a CA."""
        return bool(self._meanings.get(ext.BASIC_CONSTRAINTS, (False, None))[0])

    @property
    def path_length(self) -> int | None:
        """How many CAs may stand below it. None means that there is no limit."""
        limit: int | None = self._meanings.get(ext.BASIC_CONSTRAINTS, (False, None))[1]
        return limit

    @property
    def key_usages(self) -> tuple[str, ...] | None:
        """Such as `cert sign`. None if the extension is absent, which limits nothing."""
        if (bits := self._meanings.get(ext.KEY_USAGE)) is None:
            return None
        return tuple(usage for bit, usage in enumerate(ext.KEY_USAGES) if bits & 0x8000 >> bit)

    @property
    def extended_key_usages(self) -> tuple[str, ...] | None:
        """Such as `client auth`, or a dotted OID. None if the extension is absent."""
        return self._meanings.get(ext.EXTENDED_KEY_USAGE)

    @property
    def subject_key_id(self) -> bytes | None:
        """The identifier of its own key, if it has one."""
        return self._meanings.get(ext.SUBJECT_KEY_ID)

    @property
    def authority_key_id(self) -> bytes | None:
        """The identifier of its issuer's key, if it has one."""
        return self._meanings.get(ext.AUTHORITY_KEY_ID)

    @property
    def extensions(self) -> tuple[ext.Extension, ...]:
        """Every extension, in order."""
        return ext.listed(self._extensions)

    @property
    def signature_algorithm(self) -> signatures.SignatureAlgorithm | None:
        """None for one that Go does not verify, such as MD5."""
        try:
            return signatures.named_by(*self._algorithm)
        except PkiError:
            return None

    def is_signed_by(self, issuer: "Certificate") -> bool:
        """Whether the names link up and the signature verifies. Nothing else is looked at."""
        expect(Certificate, issuer, "issuer")
        try:
            return self.issuer_der == issuer.subject_der and signatures.named_by(
                *self._algorithm
            ).verifies(issuer.key, self._signed, self._signature)
        except PkiError:
            return False

    def to_cryptography(self) -> "x509.Certificate":
        """Raises `PkiError` for the few certificates that Go reads and `cryptography` does not."""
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
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield


def version_of(certificate: Certificate) -> int:
    return _read_version(der.read(certificate._signed, 0, der.SEQUENCE, "body")[0])[0]


def why_no_ca(certificate: Certificate) -> str:
    """For one whose `is_ca` is false, as the rest of a sentence about it."""
    if (version := version_of(certificate)) < 3:
        return f"is not a CA certificate: it has version {version}, and only version 3 can be one"
    return "is not a CA certificate"


def unusable_signature(certificate: Certificate) -> str | None:
    """Why the signature cannot be checked at all, if it cannot."""
    try:
        signatures.named_by(*certificate._algorithm)
    except PkiError as fault:
        return str(fault)
    return None


def name_constraints(certificate: Certificate) -> Subtrees | None:
    return certificate._meanings.get(ext.NAME_CONSTRAINTS)


def _read(data: bytes, start: int) -> Certificate:
    outer, end = der.read(data, start, der.SEQUENCE, "outer structure")
    body, signed_end = der.read(outer, 0, der.SEQUENCE, "body")
    version, at = _read_version(body)
    serial, at = der.read(body, at, der.INTEGER, "serial number")
    if (serial_number := der.as_integer(serial, "serial number")) < 0:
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
    wrapped, at = der.optional(body, 0, der.EXPLICIT + 0, "version")
    if wrapped is None:
        return 1, at
    number, end = der.read(wrapped, 0, der.INTEGER, "version")
    if end != len(wrapped) or number not in (b"\0", b"\1", b"\2"):
        raise PkiError("its version is not 1, 2 or 3")
    return number[0] + 1, at


def _read_extensions(body: bytes, at: int, version: int) -> ext.RawExtensions:
    """Go does not look at the extensions of an older version, so no such certificate is a CA."""
    extensions: ext.RawExtensions = {}
    if version > 1:
        _, at = der.optional(body, at, der.IMPLICIT + 1, "issuer unique ID")
        _, at = der.optional(body, at, der.IMPLICIT + 2, "subject unique ID")
    if version > 2:
        wrapped, _ = der.optional(body, at, der.EXPLICIT + 3, "list of extensions")
        if wrapped is not None:
            ext.read_into(extensions, der.read(wrapped, 0, der.SEQUENCE, "list of extensions")[0])
    return extensions


def read_concatenated(data: bytes) -> tuple[Certificate, ...]:
    """The certificates that stand end to end in one block. There must be at least one."""
    at, certificates = 0, []
    while not at or at < len(data):
        certificates.append(_read(data, at))
        at += len(certificates[-1].der)
    return tuple(certificates)


def short_name(subject: name.Name) -> str:
    return str(name.Name(common_name=subject.common_name) or subject)
