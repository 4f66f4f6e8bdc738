"""Distinguished names, as Go and so Kubernetes understand them."""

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


_AS_IA5 = der.IA5_STRING, re.compile(r"[\x00-\x7f]*"), "ASCII"
_AS_PRINTABLE = der.PRINTABLE_STRING, _PRINTABLE, "a PrintableString"
_AS_COUNTRY = der.PRINTABLE_STRING, re.compile("[A-Za-z]{2}"), "a code of two letters"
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
    for dotted in (values := string_map(values)):
        if (oid := der.oid(dotted)) in _KINDS:
            raise ArgumentError(f"{dotted} is not an extra attribute; set {_KINDS[oid].field}")
    return values


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class Name:
    """The nine attributes that Kubernetes keeps of a subject.

    `extra_attributes` maps dotted OIDs to text, for a signer that writes more. Reading never
    fills it, so copying a request's subject cannot carry over, say, a user's UID.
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
    """So that the one organization `a, O=b` cannot pass for two."""
    return excerpt(re.sub(r"([\\,])", r"\\\1", text), 300)


def _groups(name: Name) -> Iterator[tuple[bytes, tuple[str, ...]]]:
    for oid, kind in _KINDS.items():
        if value := getattr(name, kind.field):
            yield oid, value if kind.repeats else (value,)
    for dotted, text in name.extra_attributes.items():
        yield der.oid(dotted), (text,)


def _label(oid: bytes) -> str:
    return _KINDS[oid].label if oid in _KINDS else _OTHER_LABELS.get(oid) or der.dotted(oid)


def labelled_attributes(name: Name) -> list[tuple[str, str]]:
    """Return each attribute as a pair such as `("CN", "web")`."""
    attributes = []
    for label, field, repeats in _KINDS.values():
        if value := getattr(name, field):
            attributes += [(label, text) for text in value] if repeats else [(label, value)]
    for dotted, text in name.extra_attributes.items():
        attributes.append((_label(der.oid(dotted)), text))
    return attributes


def to_name(attributes: Attributes) -> Name:
    """Of several common names or serial numbers, the last one counts."""
    fields: dict[str, Any] = {}
    for oid, text in attributes:
        if text is None or not (kind := _KINDS.get(oid)):
            continue
        if kind.repeats:
            fields.setdefault(kind.field, []).append(text)
        else:
            fields[kind.field] = text
    return Name(**fields)


def left_out(attributes: Attributes) -> tuple[tuple[str, str], ...]:
    """The attributes that `to_name` does not keep, labelled."""
    last = {oid: index for index, (oid, text) in enumerate(attributes) if text is not None}
    return tuple(
        (_label(oid), "<not text>" if text is None else text)
        for index, (oid, text) in enumerate(attributes)
        if text is None or oid not in _KINDS or not (_KINDS[oid].repeats or last[oid] == index)
    )


def encode_name(name: Name, *, typed: bool = False) -> bytes:
    """As Go writes it: the values of one kind in one sorted set.

    Go picks a string type by the text. With `typed`, an attribute that has a type of its own in
    RFC 5280 gets that one, or a `PkiError` if the text does not fit it.
    """
    sets = []
    for oid, texts in _groups(name):
        identifier = der.element(der.OID, oid)
        values = [
            _encode_typed(oid, t) if typed and oid in _TYPES else _encode_text(t) for t in texts
        ]
        members = sorted([der.sequence(identifier, value) for value in values])
        sets.append(der.element(der.SET, b"".join(members)))
    return der.sequence(*sets)


def _encode_typed(oid: bytes, text: str) -> bytes:
    tag, alphabet, words = _TYPES[oid]
    if not alphabet.fullmatch(text):
        raise PkiError(f"its subject's {_label(oid)} {quote(text)} is not {words}")
    return der.element(tag, text.encode())


def _encode_text(text: str) -> bytes:
    tag = der.PRINTABLE_STRING if _PRINTABLE.fullmatch(text) else der.UTF8_STRING
    try:
        return der.element(tag, text.encode())
    except UnicodeError:
        raise PkiError("its subject holds a lone surrogate, which UTF-8 cannot express") from None


class _Alphabet(NamedTuple):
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
# A request's subject may hold any value, but one of a type that Go knows must be sound.
_NOT_TEXT: dict[int, Callable[[bytes, str], object]] = {
    der.BOOLEAN: der.as_boolean,
    der.INTEGER: der.as_int64,
    der.BIT_STRING: der.as_bits,
    der.OID: der.as_oid,
    der.UTC_TIME: lambda value, what: der.as_time(der.UTC_TIME, value, what),
    der.GENERALIZED_TIME: lambda value, what: der.as_time(der.GENERALIZED_TIME, value, what),
}


def read(content: bytes, what: str, *, in_request: bool = False) -> Attributes:
    attributes = []
    for group in der.each(content, der.SET, what):
        at = 0
        while at < len(group):
            pair, at = der.read(group, at, der.SEQUENCE, what)
            oid, after = der.read(pair, 0, der.OID, what)
            if oid not in _KINDS:
                der.as_oid(oid, what)
            tag, value, _ = der.read_any(pair, after, what, in_request)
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
    name, codec, forbidden = _ALPHABETS[tag]
    try:
        text = value.decode(codec)
    except UnicodeError:
        raise PkiError(f"the {_label(oid)} of its {what} is not a valid {name}") from None
    if forbidden and (char := forbidden.search(text)):
        raise PkiError(f"the {_label(oid)} of its {what} is a {name} that holds {char[0]!a}")
    return text.removesuffix("\0") if tag == der.BMP_STRING else text


def read_leniently(content: bytes) -> Name:
    """As much as can be read of a name that may be refused, to say which certificate is meant."""
    attributes = []
    for group in der.each(content, der.SET, "subject"):
        for pair in der.each(group, der.SEQUENCE, "subject"):
            oid, after = der.read(pair, 0, der.OID, "subject")
            tag, value, _ = der.read_any(pair, after, "subject")
            codec = "utf-16-be" if tag == der.BMP_STRING else "utf-8"
            attributes.append((oid, value.decode(codec, "replace")))
    return to_name(tuple(attributes))
