"""Loading certificates from a file in any usual form. Only keys are skipped with no warning."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from k8scerts._common.arguments import text_or_bytes
from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki._certificate import Certificate, read_concatenated
from k8scerts.pki._extensions import PURPOSES
from k8scerts.pki.reading import _der as der
from k8scerts.pki.recognizing._forms import UNPACK, Form, children, end_of, trust_settings
from k8scerts.pki.recognizing._parts import Part, sound_parts
from k8scerts.pki.recognizing._pkcs12 import open_pkcs12

if TYPE_CHECKING:
    from cryptography import x509

_One: TypeAlias = Union[str, bytes, Certificate, "x509.Certificate"]
CertificateSource: TypeAlias = _One | Iterable[_One]
"""The content of a file, a certificate of ours or of `cryptography`, or several of those."""

# These are often in one file with certificates, so they give no warning.
_KEY_FORMS = (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY, Form.CURVE)
_ANY_PURPOSE = der.element(der.OID, PURPOSES["any"])
_LONGEST_CHAIN = 16


class LimitedTrustError(PkiError):
    """The error for a `TRUSTED CERTIFICATE` that is not trusted for every use."""


def load_certificates(
    source: CertificateSource, *, password: str | bytes | None = None
) -> tuple[Certificate, ...]:
    """Return every certificate in a source, in order.

    Each part is recognized by its content and not by its label: PEM in UTF-8 or UTF-16, DER,
    PKCS#7, `TRUSTED CERTIFICATE`, PKCS#12, or a mix of those. The certificates of a PKCS#7 bundle
    have no order, so they are returned leaf first. Private keys are skipped. Any other part that
    is not a certificate, such as a revocation list, is skipped with a `UserWarning`.

    No signature or date is checked, and duplicates are kept. To check a chain, use
    `k8scerts.bundles.verify_chain`.

    Args:
        source: The content of a file, a certificate, or a list of those. It is never a path.
        password: The password of a PKCS#12 file.

    Raises:
        PkiError: There is no certificate, a part is damaged, the password is wrong or missing, or
            a `TRUSTED CERTIFICATE` is trusted only for some uses.
        ArgumentError: The source is of another type, such as a `Path`.

    Examples:
        >>> from datetime import UTC, datetime
        >>> from k8scerts import bundles, pki, testing
        >>> now = datetime(2030, 1, 1, tzinfo=UTC)
        >>> root = testing.make_ca("root", now=now)
        >>> issuing = testing.make_ca("issuing", now=now, issuer=root)
        >>> pki.load_certificates(issuing.certificate.pem + root.certificate.pem)
        (<Certificate CN=issuing>, <Certificate CN=root>)

        DER needs no other call. To see whether a chain leads to an anchor, verify it:

        >>> chain = pki.load_certificates(issuing.certificate.der)
        >>> bundles.verify_chain(chain, root.anchor, now=now)
        (<Certificate CN=issuing>, <Certificate CN=root>)
    """
    parts = []
    for data in each_source(source):
        parts += sound_parts(data, "certificate")
    if certificates := certificates_among(parts, password):
        return certificates
    raise no_certificate(parts)


def no_certificate(parts: Sequence[Part]) -> PkiError:
    """Return the error for parts that hold no certificate. It says what the first few are."""
    found = ", ".join(f"{part} is {describe_part(part)}" for part in parts[:3])
    return PkiError(f"no certificate found: {found or 'the list of sources is empty'}")


def certificates_among(
    parts: Sequence[Part], password: str | bytes | None
) -> tuple[Certificate, ...]:
    """Return the certificates in the parts. If there are any, warn of each part that is skipped."""
    secret = text_or_bytes(password, "password") if password else None
    certificates: list[Certificate] = []
    for part in parts:
        certificates += certificates_of(part, secret)
    if not certificates:
        return ()
    for part in parts:
        if not holds_certificates(part) and part.form not in _KEY_FORMS:
            warnings.warn(f"{part} is {describe_part(part)}, and is left out", stacklevel=3)
    return tuple(certificates)


def each_source(source: CertificateSource) -> Iterator[bytes]:
    """Yield each member of a source, as the bytes of a file."""
    members: Iterable[Any] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | bytearray):
        members = source
    for member in members:
        if isinstance(member, Certificate):
            yield member.pem.encode()
        # This finds a certificate of `cryptography` without importing that package.
        elif hasattr(member, "tbs_certificate_bytes") and hasattr(member, "public_bytes"):
            from cryptography.hazmat.primitives.serialization import Encoding

            yield member.public_bytes(Encoding.PEM)
        else:
            yield text_or_bytes(member, "a source of certificates")


def describe_part(part: Part) -> str:
    """Return what a part is, in words that can follow "it is"."""
    if part.form is Form.UNKNOWN:
        return f"labelled {quote(part.label)}"
    return part.form


def holds_certificates(part: Part) -> bool:
    """Return whether a part should be read for certificates.

    If its form is unknown, its label decides, so that a damaged certificate is reported.
    """
    if part.form is Form.UNKNOWN:
        return part.label.endswith(("CERTIFICATE", "PKCS7", "PKCS12", "DER"))
    return part.form in (Form.CERTIFICATE, Form.PKCS7, Form.PKCS12)


def certificates_of(part: Part, password: bytes | None = None) -> Sequence[Certificate]:
    """Return the certificates in a part, if any. Raise a `PkiError` that names the part."""
    if not holds_certificates(part):
        return ()
    settings = trust_settings(part.der)
    if settings and any(_limits_trust(tag, content) for tag, content in settings):
        raise LimitedTrustError(
            f"{part} has trust settings that reject or limit a use, which would be lost here"
        )
    try:
        if part.form is Form.PKCS12:
            _, certificates = open_pkcs12(part.der, password)
            return certificates
        if part.form is Form.PKCS7:
            return _leaf_first(_pkcs7_certificates(part.der))
        if settings is not None:
            certificate_end = end_of(part.der, 0, "")
            return read_concatenated(part.der[:certificate_end])
        return read_concatenated(part.der)
    except PkiError as error:
        raise PkiError(f"{part} cannot be read: {error}") from None


def _limits_trust(tag: int, content: bytes) -> bool:
    """Return whether one field of OpenSSL's trust settings rules out any use."""
    if tag == der.SEQUENCE:  # The only uses that are trusted.
        uses = [der.element(use_tag, use) for use_tag, use in der.each_any(content, "trust")]
        return _ANY_PURPOSE not in uses
    # Field 0 lists the rejected uses. Field 1 has other settings, which we cannot judge.
    return bool(content) and tag in (der.EXPLICIT + 0, der.EXPLICIT + 1)


def _pkcs7_certificates(data: bytes) -> list[Certificate]:
    """Return the certificates in a PKCS#7 bundle (RFC 2315, section 9.1).

    `cryptography` is not used here. It would refuse certificates that Go reads, and would skip
    revocation lists with no warning.
    """
    what = "PKCS#7 structure"
    try:
        _, wrapper = children(data, what)
        (signed_data,) = children(wrapper, what)
    except ValueError:
        raise der.malformed(what) from None
    fields_by_tag = {field[0]: field for field in children(signed_data, what)}
    certificate_set = fields_by_tag.get(der.EXPLICIT + 0)
    revocation_lists = fields_by_tag.get(der.EXPLICIT + 1)
    if revocation_lists and children(revocation_lists, what):
        raise PkiError(f"it is a PKCS#7 bundle with a revocation list; {UNPACK[Form.PKCS7]}")
    members = children(certificate_set, what) if certificate_set else []
    if not members:
        raise PkiError("it is a PKCS#7 bundle with no certificate")
    return [Certificate.from_der(member) for member in members]


def _leaf_first(certificates: list[Certificate]) -> list[Certificate]:
    """Sort the certificates of a PKCS#7 bundle, which have no order, so that issuers come last."""
    issuer_of = {certificate.subject_der: certificate.issuer_der for certificate in certificates}

    def depth(certificate: Certificate) -> int:
        """Return how many names there are from this certificate's up to that of its root."""
        names = [certificate.subject_der]
        while len(names) < _LONGEST_CHAIN:
            issuer = issuer_of.get(names[-1])
            if issuer is None or issuer in names:
                break
            names.append(issuer)
        return len(names)

    return sorted(certificates, key=depth, reverse=True)
