"""PKCS#10 certificate requests."""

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
    """A request that Go can parse. Parsing does not check its signature: `verify` does."""

    der: bytes
    key: keys.KeyInfo = attrs.field(eq=False)
    alternative_names: AlternativeNames = attrs.field(eq=False)
    # In an attribute that Go passes over, and that a signer built on something else may read.
    has_unread_extensions: bool = attrs.field(eq=False)
    _subject: name.Attributes = attrs.field(eq=False)
    _extensions: ext.RawExtensions = attrs.field(eq=False)
    _signed: bytes = attrs.field(eq=False)
    _algorithm: tuple[bytes, bytes] = attrs.field(eq=False)
    _signature: bytes = attrs.field(eq=False)

    @staticmethod
    def from_der(data: bytes) -> "CertificateRequest":
        """Parse a request. Raises `PkiError` if Go could not."""
        return _read(expect(bytes, data, "data"))

    @staticmethod
    def from_pem(text: str | bytes) -> "CertificateRequest":
        """Read the first block, which must be the request. What follows it is ignored."""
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
        """Its key as a `cryptography` object. Raises `PkiError` for one that cannot be used."""
        return self.key.to_cryptography()

    @property
    def extensions(self) -> tuple[ext.Extension, ...]:
        """All that was asked for. Of these, Kubernetes reads only the alternative names."""
        return ext.listed(self._extensions)

    @property
    def dropped_attributes(self) -> tuple[tuple[str, str], ...]:
        """The label and text of each subject attribute that `subject` has no place for."""
        return name.left_out(self._subject)

    @property
    def dropped_name_kinds(self) -> tuple[str, ...]:
        """The kinds of name, such as `otherName`, that `alternative_names` has no place for."""
        extension = self._extensions.get(ext.ALTERNATIVE_NAMES)
        return alternative_names.other_name_kinds(extension[1]) if extension else ()

    @property
    def asks_to_be_ca(self) -> bool:
        """True also when the basic constraints cannot be read, for some signer might read them."""
        if not (extension := self._extensions.get(ext.BASIC_CONSTRAINTS)):
            return False
        try:
            return bool(ext.interpret({ext.BASIC_CONSTRAINTS: extension})[ext.BASIC_CONSTRAINTS][0])
        except PkiError:
            return True

    def verify(self) -> None:
        """Raise `PkiError` unless the request is signed by its own key."""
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
    outer, end = der.read(data, 0, der.SEQUENCE, "outer structure")
    if end != len(data):
        raise PkiError("bytes follow the end of the request")
    body, signed_end = der.read(outer, 0, der.SEQUENCE, "body")
    if body.startswith(b"\xa0"):
        raise PkiError("it is a certificate, not a request")
    version, at = der.read(body, 0, der.INTEGER, "version")
    der.as_int64(version, "version")  # Any number will do.
    subject, at = der.read(body, at, der.SEQUENCE, "subject")
    key, at = der.read(body, at, der.SEQUENCE, "public key")
    attributes, _ = der.read(body, at, der.EXPLICIT + 0, "list of attributes")
    algorithm, at = der.read(outer, signed_end, der.SEQUENCE, "signature algorithm")
    signature, _ = der.read(outer, at, der.BIT_STRING, "signature")
    extensions, has_unread = _requested_extensions(attributes)
    names = extensions.get(ext.ALTERNATIVE_NAMES)
    return CertificateRequest(
        der=data,
        key=keys.read(key, long_tags=True),
        alternative_names=alternative_names.read(names[1]) if names else NO_NAMES,
        has_unread_extensions=has_unread,
        subject=name.read(subject, "subject", in_request=True),
        extensions=extensions,
        signed=outer[:signed_end],
        algorithm=keys.read_identifier(algorithm, "signature algorithm", long_tags=True),
        signature=der.as_bits(signature, "signature"),
    )


def _requested_extensions(attributes: bytes) -> tuple[ext.RawExtensions, bool]:
    what = "list of attributes"
    extensions: ext.RawExtensions = {}
    has_unread = False
    for tag, attribute in der.each_any(attributes, what, long_tags=True):
        try:
            oid, at = der.read(attribute, 0, der.OID, what)
            values = der.each_any(der.read(attribute, at, der.SET, what)[0], what, long_tags=True)
        except PkiError:
            has_unread = True  # Go passes over an attribute that it cannot read.
            continue
        if tag == der.SEQUENCE and oid == EXTENSION_REQUEST and values:
            first_tag, first = values.pop(0)
            if first_tag != der.SEQUENCE:
                raise der.malformed("list of extensions")
            ext.read_into(extensions, first)
        has_unread |= bool(values) and oid in (EXTENSION_REQUEST, _MICROSOFT_EXTENSION_REQUEST)
    return extensions, has_unread
