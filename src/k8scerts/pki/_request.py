"""PKCS#10 certificate requests (RFC 2986).

Upstream: `parseCertificateRequest`, `parseCSRExtensions` and `CertificateRequest.CheckSignature`
in src/crypto/x509/x509.go (Go).
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs

from k8scerts._common.arguments import expect, text_or_bytes
from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki import _alternative_names as alternative_names
from k8scerts.pki import _extensions as ext
from k8scerts.pki import _keys as keys
from k8scerts.pki import _name as name
from k8scerts.pki import _signatures as signatures
from k8scerts.pki._alternative_names import NO_NAMES, AlternativeNames
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._diagnosis import why_no_block

if TYPE_CHECKING:
    from k8scerts.pki.crypto._key_types import PublicKey

# PKCS#9's attribute. Go does not read Microsoft's, though `cryptography` does.
EXTENSION_REQUEST = der.oid("1.2.840.113549.1.9.14")
_MICROSOFT_EXTENSION_REQUEST = der.oid("1.3.6.1.4.1.311.2.1.14")


@attrs.frozen(repr=False, slots=False)
class CertificateRequest:
    """A PKCS#10 request that Go can parse, such as the `spec.request` of a CSR.

    Get one from `from_pem` or `from_der`. The constructor is not public. Parsing does not check
    the signature: `verify` does that. Two requests are equal if their DER is equal.

    Attributes:
        der: The whole request in DER.
        key: The public key, which may be of a kind that cannot be used.
        alternative_names: The DNS names, IP addresses, email addresses and URIs that it asks for.
        has_unread_extensions: Whether it may ask for extensions in a place that Go skips, such as
            Microsoft's attribute for them. They are not in `extensions`, but a signer that is not
            written in Go may read them.

    Examples:
        >>> from k8scerts import pki, testing
        >>> csr = testing.make_csr("web", dns_names=["web.shop.svc"])
        >>> request = pki.CertificateRequest.from_pem(csr.spec.request)
        >>> request.verify()
        >>> request.subject.common_name, request.alternative_names.dns_names
        ('web', ('web.shop.svc',))
        >>> request.asks_to_be_ca
        False
    """

    der: bytes
    key: keys.KeyInfo = attrs.field(eq=False)
    alternative_names: AlternativeNames = attrs.field(eq=False)
    has_unread_extensions: bool = attrs.field(eq=False)
    _subject: name.Attributes = attrs.field(eq=False)
    _extensions: ext.RawExtensions = attrs.field(eq=False)
    _signed: bytes = attrs.field(eq=False)
    _algorithm: tuple[bytes, bytes] = attrs.field(eq=False)
    _signature: bytes = attrs.field(eq=False)

    @staticmethod
    def from_der(data: bytes) -> "CertificateRequest":
        """Parse the DER of a request.

        Raises:
            PkiError: Go could not parse it, or other bytes follow it.
        """
        return _read(expect(bytes, data, "data"))

    @staticmethod
    def from_pem(text: str | bytes) -> "CertificateRequest":
        """Parse the first PEM block of a text. What follows that block is ignored.

        Raises:
            PkiError: There is no block, the first is not a `CERTIFICATE REQUEST`, or Go could not
                parse it.
        """
        data = text_or_bytes(text, "text")
        block = next(pem.blocks(data), None)
        if block is None:
            raise PkiError(f"no request found: {why_no_block(data)}")
        if block.label != pem.REQUEST:
            raise PkiError(f"the first block is {quote(block.label)}, not {quote(pem.REQUEST)}")
        return _read(block.der)

    @property
    def pem(self) -> str:
        """The request as one PEM block."""
        return pem.encode(pem.REQUEST, self.der)

    @cached_property
    def subject(self) -> name.Name:
        """The subject as Kubernetes reads it. Of several common names, the last one counts."""
        return name.to_name(self._subject)

    @property
    def public_key(self) -> "PublicKey":
        """The public key, as a `cryptography` object.

        Raises:
            PkiError: The key cannot be used. See `KeyInfo.to_cryptography`.
        """
        return self.key.to_cryptography()

    @property
    def extensions(self) -> tuple[ext.Extension, ...]:
        """The extensions that it asks for. Kubernetes reads only the alternative names."""
        return ext.listed(self._extensions)

    @cached_property
    def dropped_attributes(self) -> tuple[tuple[str, str], ...]:
        """The attributes of the subject that `subject` leaves out, as pairs of a label and a text.

        An example is `("emailAddress", "jo@corp.example")`.
        """
        return name.left_out(self._subject)

    @cached_property
    def dropped_name_kinds(self) -> tuple[str, ...]:
        """The kinds of name that it asks for and `alternative_names` leaves out.

        An example is `otherName`.
        """
        if ext.ALTERNATIVE_NAMES not in self._extensions:
            return ()
        _, value = self._extensions[ext.ALTERNATIVE_NAMES]
        return alternative_names.other_name_kinds(value)

    @property
    def asks_to_be_ca(self) -> bool:
        """Whether its basic constraints ask for a CA certificate.

        It is also true if they are malformed, because another signer might read them that way.
        """
        extension = self._extensions.get(ext.BASIC_CONSTRAINTS)
        if not extension:
            return False
        try:
            meanings = ext.interpret({ext.BASIC_CONSTRAINTS: extension})
        except PkiError:
            return True
        is_ca, _ = meanings[ext.BASIC_CONSTRAINTS]
        return bool(is_ca)

    def verify(self) -> None:
        """Check that the request is signed by its own key. Like Go, it accepts SHA-1 here.

        Raises:
            PkiError: The signature is wrong, or its algorithm or the key cannot be used.
        """
        if not self._is_signed_by_its_key:
            raise PkiError("its signature does not match its content and key")

    @cached_property
    def _is_signed_by_its_key(self) -> bool:
        algorithm = signatures.named_by(*self._algorithm)
        return algorithm.verifies(self.key, self._signed, self._signature)

    def __repr__(self) -> str:
        return f"<CertificateRequest {self.subject}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return CertificateRequest.from_der, (self.der,)


def _read(data: bytes) -> CertificateRequest:
    """Parse the DER of exactly one request."""
    outer, end = der.read(data, 0, der.SEQUENCE, "outer structure")
    if end != len(data):
        raise PkiError("bytes follow the end of the request")
    body, signed_end = der.read(outer, 0, der.SEQUENCE, "body")
    if body.startswith(b"\xa0"):  # The tag of a certificate's version.
        raise PkiError("it is a certificate, not a request")
    version, at = der.read(body, 0, der.INTEGER, "version")
    der.as_int64(version, "version")  # Any number will do.
    subject, at = der.read(body, at, der.SEQUENCE, "subject")
    key, at = der.read(body, at, der.SEQUENCE, "public key")
    attributes, _ = der.read(body, at, der.EXPLICIT + 0, "list of attributes")
    algorithm, at = der.read(outer, signed_end, der.SEQUENCE, "signature algorithm")
    signature, _ = der.read(outer, at, der.BIT_STRING, "signature")
    extensions, has_unread = _requested_extensions(attributes)
    return CertificateRequest(
        der=data,
        key=keys.read(key, long_tags=True),
        alternative_names=_requested_names(extensions),
        has_unread_extensions=has_unread,
        subject=name.read(subject, "subject", in_request=True),
        extensions=extensions,
        signed=outer[:signed_end],
        algorithm=keys.read_identifier(algorithm, "signature algorithm", long_tags=True),
        signature=der.as_bits(signature, "signature"),
    )


def _requested_names(extensions: ext.RawExtensions) -> AlternativeNames:
    if ext.ALTERNATIVE_NAMES not in extensions:
        return NO_NAMES
    _, value = extensions[ext.ALTERNATIVE_NAMES]
    return alternative_names.read(value)


def _requested_extensions(attributes: bytes) -> tuple[ext.RawExtensions, bool]:
    """Return the extensions that Go finds in the attributes, and whether there may be others."""
    what = "list of attributes"
    extensions: ext.RawExtensions = {}
    has_unread = False
    for tag, attribute in der.each_any(attributes, what, long_tags=True):
        try:
            oid, at = der.read(attribute, 0, der.OID, what)
            value_set, _ = der.read(attribute, at, der.SET, what)
            values = der.each_any(value_set, what, long_tags=True)
        except PkiError:
            has_unread = True  # Go skips an attribute that it cannot read.
            continue
        if tag == der.SEQUENCE and oid == EXTENSION_REQUEST and values:
            first_tag, first_value = values.pop(0)  # Go reads only the first value.
            if first_tag != der.SEQUENCE:
                raise der.malformed("list of extensions")
            ext.read_into(extensions, first_value)
        if values and oid in (EXTENSION_REQUEST, _MICROSOFT_EXTENSION_REQUEST):
            has_unread = True
    return extensions, has_unread
