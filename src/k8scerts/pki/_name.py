"""Distinguished names, as Go and so Kubernetes read and write them.

Upstream: `parseName` and `parseASN1String` in src/crypto/x509/parser.go (Go).
`Name.FillFromRDNSequence` and `Name.ToRDNSequence` in src/crypto/x509/pkix/pkix.go (Go).
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from k8scerts._common.arguments import string_map, strings, type_checked
from k8scerts._common.text import excerpt, quote
from k8scerts._frozen import EMPTY
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki.reading import _der as der

# Each attribute's OID and text, in the order of the DER. None is a value that is not text.
Attributes = tuple[tuple[bytes, str | None], ...]


class _Kind(NamedTuple):
    """A kind of attribute: its label, its field in `Name`, and whether that field is a tuple."""

    label: str
    field: str
    repeats: bool = True


# In the order in which Go writes them.
_KINDS = {
    der.oid("2.5.4.6"): _Kind("C", "countries"),
    der.oid("2.5.4.8"): _Kind("ST", "provinces"),
    der.oid("2.5.4.7"): _Kind("L", "localities"),
    der.oid("2.5.4.9"): _Kind("street", "street_addresses"),
    der.oid("2.5.4.17"): _Kind("postalCode", "postal_codes"),
    der.oid("2.5.4.10"): _Kind("O", "organizations"),
    der.oid("2.5.4.11"): _Kind("OU", "organizational_units"),
    der.oid("2.5.4.3"): _Kind("CN", "common_name", repeats=False),
    der.oid("2.5.4.5"): _Kind("serialNumber", "serial_number", repeats=False),
}
EMAIL_ADDRESS = der.oid("1.2.840.113549.1.9.1")
_OTHER_LABELS = {
    EMAIL_ADDRESS: "emailAddress",
    der.oid("0.9.2342.19200300.100.1.25"): "DC",
    der.oid("1.3.6.1.4.1.57683.2"): "kubernetesUID",
}
_PRINTABLE = re.compile(r"[A-Za-z0-9 '()+,./:=?-]*")


class _StringType(NamedTuple):
    """How an attribute must be written: its tag, the texts that fit, and words for those."""

    tag: int
    pattern: re.Pattern[str]
    description: str


_AS_IA5 = _StringType(der.IA5_STRING, re.compile(r"[\x00-\x7f]*"), "ASCII")
_AS_PRINTABLE = _StringType(der.PRINTABLE_STRING, _PRINTABLE, "a PrintableString")
_AS_COUNTRY = _StringType(der.PRINTABLE_STRING, re.compile("[A-Za-z]{2}"), "a code of two letters")
# The attributes whose standard gives them one string type.
_TYPES = {
    EMAIL_ADDRESS: _AS_IA5,
    der.oid("0.9.2342.19200300.100.1.25"): _AS_IA5,  # domain component
    der.oid("0.9.2342.19200300.100.1.3"): _AS_IA5,  # mail
    der.oid("1.2.840.113549.1.9.2"): _AS_IA5,  # unstructured name
    der.oid("2.5.4.5"): _AS_PRINTABLE,  # serial number
    der.oid("2.5.4.20"): _AS_PRINTABLE,  # telephone number
    der.oid("2.5.4.46"): _AS_PRINTABLE,  # DN qualifier
    der.oid("2.5.4.6"): _AS_COUNTRY,
    der.oid("1.3.6.1.4.1.311.60.2.1.3"): _AS_COUNTRY,  # of jurisdiction
}


def _extra_attributes(values: Mapping[str, str]) -> Mapping[str, str]:
    """Return a read-only copy, if each key is an OID that `Name` has no field for."""
    attributes = string_map(values)
    for dotted in attributes:
        if kind := _KINDS.get(der.oid(dotted)):
            raise ArgumentError(f"{dotted} is not an extra attribute; set {kind.field}")
    return attributes


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class Name:
    """The name of a subject or an issuer, with the nine attributes that Kubernetes keeps.

    The object is false if it has no attributes. `str()` gives a form for people to read, in which
    long values are cut short.

    Attributes:
        common_name: CN. In a client certificate, Kubernetes takes it for the user's name.
        organizations: O. In a client certificate, Kubernetes takes them for the user's groups.
        organizational_units: OU.
        countries: C, as codes of two letters.
        provinces: ST, the states or provinces.
        localities: L, the cities.
        street_addresses: The `street` attributes.
        postal_codes: The `postalCode` attributes.
        serial_number: The `serialNumber` attribute. It is not the certificate's serial number.
        extra_attributes: More attributes for a signer to write, as texts by their dotted OIDs.
            Reading never fills it, so a copy of a request's subject cannot carry over an attribute
            such as a user's UID.

    Raises:
        ArgumentError: An argument has the wrong type, such as one string for a list. Or a key of
            `extra_attributes` is not an OID, or is the OID of one of the nine fields.

    Examples:
        >>> from k8scerts import pki
        >>> name = pki.Name(common_name="alice", organizations=["developers", "oncall"])
        >>> name.organizations
        ('developers', 'oncall')
        >>> print(name)
        O=developers, O=oncall, CN=alice
    """

    common_name: str = ""
    organizations: tuple[str, ...] = attrs.field(default=(), converter=strings)
    organizational_units: tuple[str, ...] = attrs.field(default=(), converter=strings)
    countries: tuple[str, ...] = attrs.field(default=(), converter=strings)
    provinces: tuple[str, ...] = attrs.field(default=(), converter=strings)
    localities: tuple[str, ...] = attrs.field(default=(), converter=strings)
    street_addresses: tuple[str, ...] = attrs.field(default=(), converter=strings)
    postal_codes: tuple[str, ...] = attrs.field(default=(), converter=strings)
    serial_number: str = ""
    extra_attributes: Mapping[str, str] = attrs.field(default=EMPTY, converter=_extra_attributes)

    def __bool__(self) -> bool:
        return any(_groups(self))

    def __str__(self) -> str:
        return ", ".join(f"{label}={_escaped(text)}" for label, text in labelled_attributes(self))


def _escaped(text: str) -> str:
    """Return the text with its commas escaped, so that one value `a, O=b` cannot pass for two."""
    return excerpt(re.sub(r"([\\,])", r"\\\1", text), 300)


def _groups(name: Name) -> Iterator[tuple[bytes, tuple[str, ...]]]:
    """Yield the OID and the texts of each kind of attribute that the name has, in Go's order."""
    for oid, kind in _KINDS.items():
        if value := getattr(name, kind.field):
            texts = value if kind.repeats else (value,)
            yield oid, texts
    for dotted, text in name.extra_attributes.items():
        yield der.oid(dotted), (text,)


def _label(oid: bytes) -> str:
    """Return an attribute's label, such as `CN`, or else its dotted OID."""
    if oid in _KINDS:
        return _KINDS[oid].label
    return _OTHER_LABELS.get(oid) or der.dotted(oid)


def labelled_attributes(name: Name) -> list[tuple[str, str]]:
    """Return each attribute as a pair such as `("CN", "web")`."""
    attributes = []
    for label, field, repeats in _KINDS.values():
        value = getattr(name, field)
        if repeats:
            for text in value:
                attributes.append((label, text))
        elif value:
            attributes.append((label, value))
    for dotted, text in name.extra_attributes.items():
        attributes.append((_label(der.oid(dotted)), text))
    return attributes


def to_name(attributes: Attributes) -> Name:
    """Return a `Name`. Of several common names or serial numbers, it has the last."""
    fields: dict[str, Any] = {}
    for oid, text in attributes:
        kind = _KINDS.get(oid)
        if text is None or kind is None:
            continue
        if kind.repeats:
            fields.setdefault(kind.field, []).append(text)
        else:
            fields[kind.field] = text
    return Name(**fields)


def left_out(attributes: Attributes) -> tuple[tuple[str, str], ...]:
    """Return the label and the text of each attribute that `to_name` does not keep."""
    last_index = {oid: index for index, (oid, text) in enumerate(attributes) if text is not None}
    dropped = []
    for index, (oid, text) in enumerate(attributes):
        if text is None:
            dropped.append((_label(oid), "<not text>"))
            continue
        is_kept = oid in _KINDS and (_KINDS[oid].repeats or index == last_index[oid])
        if not is_kept:
            dropped.append((_label(oid), text))
    return tuple(dropped)


def encode_name(name: Name, *, typed: bool = False) -> bytes:
    """Return the DER of a name as Go writes it, with the values of each kind in one sorted SET.

    Go picks a string type by the text. With `typed`, an attribute whose standard gives it a type
    gets that one, or a `PkiError` if the text does not fit it.
    """
    sets = []
    for oid, texts in _groups(name):
        identifier = der.element(der.OID, oid)
        if typed and oid in _TYPES:
            values = [_encode_typed(oid, text) for text in texts]
        else:
            values = [_encode_text(text) for text in texts]
        members = sorted([der.sequence(identifier, value) for value in values])
        sets.append(der.element(der.SET, b"".join(members)))
    return der.sequence(*sets)


def _encode_typed(oid: bytes, text: str) -> bytes:
    """Return the DER of a text, in the string type that this attribute must have."""
    tag, pattern, description = _TYPES[oid]
    if not pattern.fullmatch(text):
        raise PkiError(f"its subject's {_label(oid)} {quote(text)} is not {description}")
    return der.element(tag, text.encode())


def _encode_text(text: str) -> bytes:
    """Return the DER of a text: a PrintableString if it can be one, or else a UTF8String."""
    tag = der.PRINTABLE_STRING if _PRINTABLE.fullmatch(text) else der.UTF8_STRING
    try:
        return der.element(tag, text.encode())
    except UnicodeError:
        raise PkiError("its subject holds a lone surrogate, which UTF-8 cannot express") from None


class _Alphabet(NamedTuple):
    """How to read a string type: its name, its codec, and the characters that Go refuses in it."""

    name: str
    codec: str
    forbidden: re.Pattern[str] | None = None


_ALPHABETS = {
    # Go lets * and & pass, because real certificates have them.
    der.PRINTABLE_STRING: _Alphabet(
        "PrintableString", "ascii", re.compile(r"[^A-Za-z0-9 '()+,./:=?*&-]")
    ),
    der.UTF8_STRING: _Alphabet("UTF8String", "utf-8"),
    der.IA5_STRING: _Alphabet("IA5String", "ascii"),
    der.TELETEX_STRING: _Alphabet("TeletexString", "latin-1"),
    der.NUMERIC_STRING: _Alphabet("NumericString", "ascii", re.compile("[^0-9 ]")),
    der.BMP_STRING: _Alphabet(
        "BMPString", "utf-16-be", re.compile(r"[\ufdd0-\ufdef\ufffe\uffff\U00010000-\U0010ffff]")
    ),
}
# A request's subject may hold a value of any type. These check the types that Go decodes.
_NOT_TEXT: dict[int, Callable[[bytes, str], object]] = {
    der.BOOLEAN: der.as_boolean,
    der.INTEGER: der.as_int64,
    der.BIT_STRING: der.as_bits,
    der.OID: der.as_oid,
    der.UTC_TIME: lambda value, what: der.as_time(der.UTC_TIME, value, what),
    der.GENERALIZED_TIME: lambda value, what: der.as_time(der.GENERALIZED_TIME, value, what),
}


def read(content: bytes, what: str, *, in_request: bool = False) -> Attributes:
    """Return the attributes in the content of a name.

    In a certificate, every value must be text. Go reads a request with another parser, which takes
    values of any type, and tags of several bytes. `in_request` asks for that.
    """
    attributes = []
    for group in der.each(content, der.SET, what):
        at = 0
        while at < len(group):
            pair, at = der.read(group, at, der.SEQUENCE, what)
            oid, after = der.read(pair, 0, der.OID, what)
            if oid not in _KINDS:  # A known OID is well-formed, and the check takes time.
                der.as_oid(oid, what)
            tag, value, _ = der.read_any(pair, after, what, long_tags=in_request)
            text = None
            if tag in _ALPHABETS:
                text = _decode_text(tag, value, oid, what)
            elif not in_request:
                raise PkiError(f"the {_label(oid)} of its {what} is not text")
            elif tag in _NOT_TEXT:
                _NOT_TEXT[tag](value, what)
            attributes.append((oid, text))
    return tuple(attributes)


def _decode_text(tag: int, value: bytes, oid: bytes, what: str) -> str:
    """Return the text of a string of this type. `oid` and `what` are for the error."""
    name, codec, forbidden = _ALPHABETS[tag]
    try:
        text = value.decode(codec)
    except UnicodeError:
        raise PkiError(f"the {_label(oid)} of its {what} is not a valid {name}") from None
    if forbidden and (char := forbidden.search(text)):
        raise PkiError(f"the {_label(oid)} of its {what} is a {name} that holds {char[0]!a}")
    if tag == der.BMP_STRING:
        return text.removesuffix("\0")  # Go drops one terminator.
    return text


def read_leniently(content: bytes) -> Name:
    """Return a name without checking its texts, for a message about a refused certificate."""
    attributes = []
    for group in der.each(content, der.SET, "subject"):
        for pair in der.each(group, der.SEQUENCE, "subject"):
            oid, after = der.read(pair, 0, der.OID, "subject")
            tag, value, _ = der.read_any(pair, after, "subject")
            codec = "utf-16-be" if tag == der.BMP_STRING else "utf-8"
            attributes.append((oid, value.decode(codec, "replace")))
    return to_name(tuple(attributes))
