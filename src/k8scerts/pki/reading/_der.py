"""Reading and writing as much DER (X.690) as certificates and requests need.

An element is a tag, a length and its content. A reader takes `at`, the offset of an element in
`data`, and returns the offset after it. It also takes `what`, which names the part for the
`PkiError` that it raises. The `as_` functions decode a content.

Reading is never recursive, so it takes linear time however deep the input is. Like Go, it looks at
no byte that it was not asked for: what follows the known fields of a SEQUENCE is ignored.

Upstream: `String.readASN1` in src/vendor/golang.org/x/crypto/cryptobyte/asn1.go (Go), which reads
certificates. `parseTagAndLength`, `checkInteger`, `parseBitString` and `parseUTCTime` in
src/encoding/asn1/asn1.go (Go), which reads requests.
"""

import re
from datetime import datetime, timedelta

from k8scerts._common.text import quote
from k8scerts._common.time import EARLIEST, shifted
from k8scerts.errors import ArgumentError, PkiError

BOOLEAN = 0x01
INTEGER = 0x02
BIT_STRING = 0x03
OCTET_STRING = 0x04
OID = 0x06
UTF8_STRING = 0x0C
NUMERIC_STRING = 0x12
PRINTABLE_STRING = 0x13
TELETEX_STRING = 0x14
IA5_STRING = 0x16
UTC_TIME = 0x17
GENERALIZED_TIME = 0x18
BMP_STRING = 0x1E
SEQUENCE = 0x30
SET = 0x31
# The tag of a numbered field is one of these plus its number, as in `EXPLICIT + 3`.
IMPLICIT = 0x80  # The content is a plain value.
EXPLICIT = 0xA0  # The content is other elements.

NULL = b"\x05\x00"
TRUE = b"\x01\x01\xff"

# A number in base 128 with no padding. Go holds it in 31 bits.
_BASE_128 = rb"(?:[\x81-\x87][\x80-\xff]{3}|[\x81-\xff][\x80-\xff]{0,2})?[\x00-\x7f]"
_OID = re.compile(rb"(?:%b)++" % _BASE_128)
# A tag number below 31 fits in the first byte, and must be written there.
_LONG_TAG = re.compile(rb"(?![\x00-\x1e])" + _BASE_128)
_DOTTED = re.compile(r"(?:[01]\.[1-3]?[0-9]|2\.[0-9]{1,9})(?:\.[0-9]{1,10})*")
_ZONE = rb"(Z|[+-](?!0000)(?:[01]\d|2[0-4])[0-5]\d)"
# The groups are the date, the time of day and the zone.
_TIMES = {
    UTC_TIME: re.compile(rb"(\d{6})((?:[01]\d|2[0-3])\d\d(?:\d\d)?)" + _ZONE),
    GENERALIZED_TIME: re.compile(rb"(\d{8})((?:[01]\d|2[0-3])\d{4})" + _ZONE),
}


def malformed(what: str) -> PkiError:
    """Return the error for a part that is not DER."""
    return PkiError(f"its {what} is not well-formed DER")


def read(data: bytes, at: int, tag: int, what: str) -> tuple[bytes, int]:
    """Return the content of an element that must have this tag, and the offset after it."""
    try:
        length = data[at + 1]
        start = at + 2
        if length > 0x7F:
            # The long form: this byte counts the bytes of the length, which follow it.
            start += length - 0x80
            length = int.from_bytes(data[at + 2 : start])
            # DER allows only the shortest form, with no leading zero (X.690, section 10.1).
            if length < 0x80 or not data[at + 2]:
                raise malformed(what)
    except IndexError:
        raise PkiError(f"its {what} is missing") from None
    end = start + length
    if data[at] != tag:
        raise malformed(what)
    if end > len(data):
        raise PkiError(f"its {what} is cut short, as if a line was lost")
    return data[start:end], end


def read_any(data: bytes, at: int, what: str, long_tags: bool = False) -> tuple[int, bytes, int]:
    """Return the first byte of an element's tag, its content, and the offset after it.

    `long_tags` allows a tag of several bytes. Go's reader for requests does, and its reader for
    certificates does not.
    """
    if at >= len(data):
        raise malformed(what)
    tag = data[at]
    if tag & 0x1F == 0x1F:  # The tag's number follows in more bytes (X.690, section 8.1.2).
        number = _LONG_TAG.match(data, at + 1)
        if not long_tags or not number:
            raise malformed(what)
        at = number.end() - 1  # `read` takes the last of those bytes for the whole tag.
    content, end = read(data, at, data[at], what)
    return tag, content, end


def optional(data: bytes, at: int, tag: int, what: str) -> tuple[bytes | None, int]:
    """Read an element as `read` does if it has this tag. Otherwise return None and `at`."""
    if at < len(data) and data[at] == tag:
        return read(data, at, tag, what)
    return None, at


def each(data: bytes, tag: int, what: str) -> list[bytes]:
    """Return the content of every element in `data`. They must all have this tag."""
    at, contents = 0, []
    while at < len(data):
        content, at = read(data, at, tag, what)
        contents.append(content)
    return contents


def each_any(data: bytes, what: str, long_tags: bool = False) -> list[tuple[int, bytes]]:
    """Return the tag and the content of every element in `data`."""
    at, elements = 0, []
    while at < len(data):
        tag, content, at = read_any(data, at, what, long_tags)
        elements.append((tag, content))
    return elements


def sequence_of(data: bytes, tag: int, what: str) -> list[bytes]:
    """Return the content of every member of a SEQUENCE. They must all have this tag."""
    members, _ = read(data, 0, SEQUENCE, what)
    return each(members, tag, what)


def as_integer(content: bytes, what: str) -> int:
    """Return the value of an INTEGER, which must be written in as few bytes as possible."""
    if not content:
        raise malformed(what)
    if len(content) > 1:
        # If these bits are all equal, the first byte only repeats the sign (X.690, section 8.3.2).
        first_nine_bits = content[0] << 1 | content[1] >> 7
        if first_nine_bits in (0, 0x1FF):
            raise malformed(what)
    return int.from_bytes(content, signed=True)


def as_int64(content: bytes, what: str) -> int:
    """Return the value of an INTEGER that must fit in 64 bits."""
    if len(content) > 8:
        raise PkiError(f"its {what} is too large a number")
    return as_integer(content, what)


def as_boolean(content: bytes, what: str) -> bool:
    """Return the value of a BOOLEAN."""
    if content not in (b"\x00", b"\xff"):
        raise malformed(what)
    return content == b"\xff"


def as_oid(content: bytes, what: str) -> bytes:
    """Return the content of an OID unchanged, if it is well-formed."""
    if not _OID.fullmatch(content):
        raise malformed(what)
    return content


def as_bits(content: bytes, what: str) -> bytes:
    """Return the bits of a BIT STRING, aligned to the right as Go aligns keys and signatures.

    The first byte of the content says how many bits of the last byte are unused.
    """
    if content[:1] == b"\x00":
        return content[1:]
    if len(content) < 2:
        raise malformed(what)
    unused_bits = content[0]
    padding = content[-1] % (1 << unused_bits)
    if unused_bits > 7 or padding:
        raise malformed(what)
    return (int.from_bytes(content[1:]) >> unused_bits).to_bytes(len(content) - 1)


def as_time(tag: int, content: bytes, what: str) -> datetime:
    """Return a UTCTime or a GeneralizedTime as a moment in UTC.

    Go accepts more than RFC 5280 does: a zone other than `Z`, and a UTCTime with no seconds.
    """
    pattern = _TIMES.get(tag)
    match = pattern.fullmatch(content) if pattern else None
    if not match:
        raise PkiError(f"its {what} is not a time")
    date, clock, zone = match.groups()
    if tag == UTC_TIME:  # Its years are 1950 to 2049 (RFC 5280, section 4.1.2.5.1).
        century = b"20" if date < b"50" else b"19"
        date = century + date
    # Python has no year 0. The year 400 has the same days, so the date is checked in that year.
    year_zero = date.startswith(b"0000")
    if year_zero:
        date = b"0400" + date[4:]
    try:
        moment = datetime.fromisoformat((b"%bT%bZ" % (date, clock)).decode())
    except ValueError:
        raise PkiError(f"its {what} is not in the calendar") from None
    if zone != b"Z":
        offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:]))
        moment = shifted(moment, offset if zone.startswith(b"-") else -offset)
    return EARLIEST if year_zero else moment


def dotted(content: bytes) -> str:
    """Return the content of an OID as text, such as `2.5.4.3`."""
    arcs, arc = [], 0
    for byte in content:
        arc = (arc << 7) | (byte & 0x7F)
        if byte < 0x80:  # This is the last byte of the arc.
            arcs.append(arc)
            arc = 0
    # The first two arcs are written as one number (X.690, section 8.19.4).
    first = min(arcs[0] // 40, 2)
    second = arcs[0] - 40 * first
    return ".".join(map(str, [first, second, *arcs[1:]]))


def oid(text: str) -> bytes:
    """Return the content bytes of a dotted OID. Raise `ArgumentError` if the text is not one."""
    content = b""
    if _DOTTED.fullmatch(text):
        first, second, *rest = map(int, text.split("."))
        content = b"".join(map(_base_128, [40 * first + second, *rest]))
    if not _OID.fullmatch(content):
        raise ArgumentError(f"{quote(text)} is not a dotted OID whose parts fit Go's 31 bits")
    return content


def _base_128(number: int) -> bytes:
    """Return the number with seven bits in each byte. All bytes but the last have the top bit."""
    digits = [number & 0x7F]
    while number > 0x7F:
        number >>= 7
        digits.append(0x80 | (number & 0x7F))
    return bytes(reversed(digits))


def element(tag: int, content: bytes) -> bytes:
    """Return the DER of an element with this tag and content."""
    length = len(content)
    if length < 0x80:
        return b"%c%c%b" % (tag, length, content)
    width = (length.bit_length() + 7) // 8
    return b"%c%c%b%b" % (tag, 0x80 | width, length.to_bytes(width), content)


def sequence(*elements: bytes) -> bytes:
    """Return the DER of a SEQUENCE of these encoded elements."""
    return element(SEQUENCE, b"".join(elements))


def natural(number: int) -> bytes:
    """Return the DER of an INTEGER that is not negative."""
    return element(INTEGER, number.to_bytes(number.bit_length() // 8 + 1))


def bits(data: bytes) -> bytes:
    """Return the DER of a BIT STRING with no unused bits."""
    return element(BIT_STRING, b"\x00" + data)


def time(moment: datetime) -> bytes:
    """Return the DER of a moment in UTC, in the type for its year (RFC 5280, section 4.1.2.5)."""
    fields = moment.year, moment.month, moment.day, moment.hour, moment.minute, moment.second
    digits = b"%04d%02d%02d%02d%02d%02dZ" % fields
    if 1950 <= moment.year < 2050:
        return element(UTC_TIME, digits[2:])
    return element(GENERALIZED_TIME, digits)
