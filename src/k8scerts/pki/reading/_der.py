"""Just enough DER for the skeleton of a certificate.

Reading is by offset and never recursive, so time is linear and depth costs nothing. Like Go, it
looks at no byte that it was not asked for: what trails the known fields of a SEQUENCE is ignored.
`what` names the part being read, for the error.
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
IMPLICIT = 0x80  # plus the field's number
EXPLICIT = 0xA0  # likewise

NULL = b"\x05\x00"
TRUE = b"\x01\x01\xff"

# A number in base 128 with no padding. Go holds it in 31 bits.
_BASE_128 = rb"(?:[\x81-\x87][\x80-\xff]{3}|[\x81-\xff][\x80-\xff]{0,2})?[\x00-\x7f]"
_OID = re.compile(rb"(?:%b)++" % _BASE_128)
_LONG_TAG = re.compile(rb"(?![\x00-\x1e])" + _BASE_128)
_DOTTED = re.compile(r"(?:[01]\.[1-3]?[0-9]|2\.[0-9]{1,9})(?:\.[0-9]{1,10})*")
_ZONE = rb"(Z|[+-](?!0000)(?:[01]\d|2[0-4])[0-5]\d)"
_TIMES = {
    UTC_TIME: re.compile(rb"(\d{6})((?:[01]\d|2[0-3])\d\d(?:\d\d)?)" + _ZONE),
    GENERALIZED_TIME: re.compile(rb"(\d{8})((?:[01]\d|2[0-3])\d{4})" + _ZONE),
}


def malformed(what: str) -> PkiError:
    return PkiError(f"its {what} is not well-formed DER")


def read(data: bytes, at: int, tag: int, what: str) -> tuple[bytes, int]:
    """The content of the element at `at`, which must have this tag, and the offset after it."""
    try:
        length = data[at + 1]
        start = at + 2
        if length > 0x7F:
            start += length - 0x80
            length = int.from_bytes(data[at + 2 : start])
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
    """The tag, the content and the offset after it.

    Go has two DER readers, and only the one for requests knows tags of several bytes.
    """
    if at >= len(data):
        raise malformed(what)
    tag = data[at]
    if tag & 0x1F == 0x1F:
        if not (long_tags and (number := _LONG_TAG.match(data, at + 1))):
            raise malformed(what)
        at = number.end() - 1
    content, end = read(data, at, data[at], what)
    return tag, content, end


def optional(data: bytes, at: int, tag: int, what: str) -> tuple[bytes | None, int]:
    if at < len(data) and data[at] == tag:
        return read(data, at, tag, what)
    return None, at


def each(data: bytes, tag: int, what: str) -> list[bytes]:
    """The contents of a run of elements that all have this tag."""
    at, contents = 0, []
    while at < len(data):
        content, at = read(data, at, tag, what)
        contents.append(content)
    return contents


def each_any(data: bytes, what: str, long_tags: bool = False) -> list[tuple[int, bytes]]:
    at, elements = 0, []
    while at < len(data):
        tag, content, at = read_any(data, at, what, long_tags)
        elements.append((tag, content))
    return elements


def sequence_of(data: bytes, tag: int, what: str) -> list[bytes]:
    return each(read(data, 0, SEQUENCE, what)[0], tag, what)


def as_integer(content: bytes, what: str) -> int:
    if len(content) != 1 and (not content or (content[0] << 1 | content[1] >> 7) in (0, 0x1FF)):
        raise malformed(what)
    return int.from_bytes(content, signed=True)


def as_int64(content: bytes, what: str) -> int:
    if len(content) > 8:
        raise PkiError(f"its {what} is too large a number")
    return as_integer(content, what)


def as_boolean(content: bytes, what: str) -> bool:
    if content not in (b"\x00", b"\xff"):
        raise malformed(what)
    return content == b"\xff"


def as_oid(content: bytes, what: str) -> bytes:
    if not _OID.fullmatch(content):
        raise malformed(what)
    return content


def as_bits(content: bytes, what: str) -> bytes:
    """A BIT STRING, shifted right over its unused bits as Go does for keys and signatures."""
    if content[:1] == b"\x00":
        return content[1:]
    if len(content) < 2 or content[0] > 7 or content[-1] % (1 << content[0]):
        raise malformed(what)
    return (int.from_bytes(content[1:]) >> content[0]).to_bytes(len(content) - 1)


def as_time(tag: int, content: bytes, what: str) -> datetime:
    """Beyond RFC 5280, Go takes a zone, and a UTCTime with no seconds."""
    if tag not in _TIMES or not (match := _TIMES[tag].fullmatch(content)):
        raise PkiError(f"its {what} is not a time")
    date, clock, zone = match.groups()
    if tag == UTC_TIME:
        date = (b"20" if date < b"50" else b"19") + date
    # Python's calendar lacks the year 0, whose days are those of the year 400.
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
    arcs, arc = [], 0
    for byte in content:
        arc = arc << 7 | byte & 0x7F
        if byte < 0x80:
            arcs.append(arc)
            arc = 0
    first = min(arcs[0] // 40, 2)
    return ".".join(map(str, [first, arcs[0] - 40 * first, *arcs[1:]]))


def oid(text: str) -> bytes:
    """The content bytes of a dotted object identifier."""
    content = b""
    if _DOTTED.fullmatch(text):
        first, second, *rest = map(int, text.split("."))
        content = b"".join(map(_base_128, [40 * first + second, *rest]))
    if not _OID.fullmatch(content):
        raise ArgumentError(f"{quote(text)} is not a dotted OID whose parts fit Go's 31 bits")
    return content


def _base_128(number: int) -> bytes:
    shifts = range((max(number, 1).bit_length() - 1) // 7 * 7, -1, -7)
    return bytes(number >> shift & 0x7F | (0x80 if shift else 0) for shift in shifts)


def element(tag: int, content: bytes) -> bytes:
    length = len(content)
    if length < 0x80:
        return b"%c%c%b" % (tag, length, content)
    width = (length.bit_length() + 7) // 8
    return b"%c%c%b%b" % (tag, 0x80 | width, length.to_bytes(width), content)


def sequence(*elements: bytes) -> bytes:
    return element(SEQUENCE, b"".join(elements))


def natural(number: int) -> bytes:
    return element(INTEGER, number.to_bytes(number.bit_length() // 8 + 1))


def bits(data: bytes) -> bytes:
    return element(BIT_STRING, b"\x00" + data)


def time(moment: datetime) -> bytes:
    digits = b"%04d%02d%02d%02d%02d%02dZ" % moment.timetuple()[:6]
    if 1950 <= moment.year < 2050:
        return element(UTC_TIME, digits[2:])
    return element(GENERALIZED_TIME, digits)
