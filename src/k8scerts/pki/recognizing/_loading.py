"""Certificates as people hold them, in any usual form. Nothing is dropped without a word."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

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

# They share a file with certificates as a matter of course, and have a reader of their own.
_KEY_FORMS = (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY, Form.CURVE)
_ANY_PURPOSE = der.element(der.OID, PURPOSES["any"])
_LONGEST_CHAIN = 16


class LimitedTrustError(PkiError):
    """A `TRUSTED CERTIFICATE` is not trusted for every use."""


def load_certificates(
    source: CertificateSource, *, password: str | bytes | None = None
) -> tuple[Certificate, ...]:
    """Read every certificate in a source, in order.

    Each part is known by its content and not by its label: PEM in UTF-8 or UTF-16, DER, PKCS#7,
    `TRUSTED CERTIFICATE`, PKCS#12, or a mix of those. Private keys are passed over. Any other
    part that is no certificate, such as a revocation list, gives a `UserWarning`. No signature
    or date is checked.

    Args:
        source: The content of a file, a certificate, or a list of those.
        password: For a PKCS#12 file.

    Raises:
        PkiError: A part is damaged or has limited trust, or there is no certificate.
    """
    parts = [part for data in each_source(source) for part in sound_parts(data, "certificate")]
    if certificates := certificates_among(parts, password):
        return certificates
    raise no_certificate(parts)


def no_certificate(parts: Sequence[Part]) -> PkiError:
    found = ", ".join(f"{part} is {describe_part(part)}" for part in parts[:3])
    return PkiError(f"no certificate found: {found or 'the list of sources is empty'}")


def certificates_among(
    parts: Sequence[Part], password: str | bytes | None
) -> tuple[Certificate, ...]:
    secret = text_or_bytes(password, "password") if password else None
    certificates = tuple(one for part in parts for one in certificates_of(part, secret))
    for part in parts if certificates else ():
        if not holds_certificates(part) and part.form not in _KEY_FORMS:
            warnings.warn(f"{part} is {describe_part(part)}, and is left out", stacklevel=3)
    return certificates


def each_source(source: CertificateSource) -> Iterator[bytes]:
    """Every member of a source, as the bytes of a file."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes | bytearray)
    member: Any
    for member in cast(Iterable[Any], source) if several else [source]:
        if isinstance(member, Certificate):
            yield member.pem.encode()
        elif hasattr(member, "tbs_certificate_bytes") and hasattr(member, "public_bytes"):
            from cryptography.hazmat.primitives.serialization import Encoding

            yield member.public_bytes(Encoding.PEM)
        else:
            yield text_or_bytes(member, "a source of certificates")


def describe_part(part: Part) -> str:
    return f"labelled {quote(part.label)}" if part.form is Form.UNKNOWN else part.form


def holds_certificates(part: Part) -> bool:
    """What has no known shape is taken at its label's word, so that its damage is reported."""
    if part.form is Form.UNKNOWN:
        return part.label.endswith(("CERTIFICATE", "PKCS7", "PKCS12", "DER"))
    return part.form in (Form.CERTIFICATE, Form.PKCS7, Form.PKCS12)


def certificates_of(part: Part, password: bytes | None = None) -> Sequence[Certificate]:
    """Raises a `PkiError` that names the part."""
    if not holds_certificates(part):
        return ()
    settings = trust_settings(part.der)
    if settings and any(_limits_trust(*field) for field in settings):
        raise LimitedTrustError(
            f"{part} has trust settings that reject or limit a use, which would be lost here"
        )
    try:
        if part.form is Form.PKCS12:
            return open_pkcs12(part.der, password)[1]
        if part.form is Form.PKCS7:
            return _leaf_first(_pkcs7_certificates(part.der))
        return read_concatenated(
            part.der if settings is None else part.der[: end_of(part.der, 0, "")]
        )
    except PkiError as fault:
        raise PkiError(f"{part} cannot be read: {fault}") from None


def _limits_trust(tag: int, content: bytes) -> bool:
    """The first field lists the only trusted uses, and the second the rejected ones."""
    if tag == der.SEQUENCE:
        return _ANY_PURPOSE not in [der.element(*use) for use in der.each_any(content, "trust")]
    return bool(content) and tag in (der.EXPLICIT + 0, der.EXPLICIT + 1)


def _pkcs7_certificates(data: bytes) -> list[Certificate]:
    """`cryptography` would refuse certificates that Go reads, and skip revocation lists."""
    what = "PKCS#7 structure"
    try:
        _, wrapper = children(data, what)
        (signed_data,) = children(wrapper, what)
    except ValueError:
        raise der.malformed(what) from None
    fields = {field[0]: field for field in children(signed_data, what)}
    if der.EXPLICIT + 1 in fields and children(fields[der.EXPLICIT + 1], what):
        raise PkiError(f"it is a PKCS#7 bundle with a revocation list; {UNPACK[Form.PKCS7]}")
    members = children(fields[der.EXPLICIT + 0], what) if der.EXPLICIT + 0 in fields else []
    if not members:
        raise PkiError("it is a PKCS#7 bundle with no certificate")
    return [Certificate.from_der(member) for member in members]


def _leaf_first(certificates: list[Certificate]) -> list[Certificate]:
    """PKCS#7 holds a set, whose order means nothing."""
    issuers = {one.subject_der: one.issuer_der for one in certificates}

    def depth(certificate: Certificate) -> int:
        names = [certificate.subject_der]
        while len(names) < _LONGEST_CHAIN and issuers.get(names[-1], names[-1]) not in names:
            names.append(issuers[names[-1]])
        return len(names)

    return sorted(certificates, key=depth, reverse=True)
