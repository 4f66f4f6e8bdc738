"""PEM and base64, read as Go reads them. Above all, a malformed block is skipped, not refused.

Upstream: `Decode` in src/encoding/pem/pem.go (Go).
"""

import binascii
import re
from collections.abc import Iterator
from typing import NamedTuple

CERTIFICATE = "CERTIFICATE"
REQUEST = "CERTIFICATE REQUEST"

# What a person would take for the start of a block, even after a word processor had its way.
OPENING = re.compile(rb"(?:-|\xe2\x80[\x90-\x95]) ?BEGIN(?: |\xc2\xa0)", re.IGNORECASE)

_BEGIN = b"-----BEGIN "
_END = b"\n-----END "
_DASHES = b"-----"
_NEWLINE = ord("\n")
# The BEGIN line and the headers. Any line with a colon in it is a header.
_HEAD = re.compile(
    rb"-----BEGIN (?P<label>[^\n]*)-----[ \t]*+\r?\n(?P<headers>(?:[^\n:]*+:[^\n]*+\n)*+)"
)
_LINE_END = re.compile(rb"[ \t]*+(?:\r?\n|\Z)")


class Block(NamedTuple):
    """A PEM block that Go reads.

    Attributes:
        label: The words after BEGIN, such as `CERTIFICATE`.
        der: The decoded body.
        has_headers: Whether lines such as `Proc-Type: ...` come before the body.
        position: Its number, from 1. Damaged blocks count too, as they do for a person.
        start: The offset of its BEGIN line.
        end: The offset after its END line.
    """

    label: str
    der: bytes
    has_headers: bool
    position: int
    start: int
    end: int

    def __repr__(self) -> str:
        return f"<PEM block {self.position}>"


def blocks(data: bytes) -> Iterator[Block]:
    """Yield the blocks that Go finds in the data.

    Each END line is paired with the last BEGIN before it. A malformed pair is skipped.
    """
    at = previous_end = position = 0
    while (body_end := data.find(_END, at)) >= 0:
        start = data.rfind(_BEGIN, at, body_end)
        opens_a_line = start == at or (start > at and data[start - 1] == _NEWLINE)
        at = body_end + len(_END)
        head = _HEAD.match(data, start) if opens_a_line else None
        if not head:
            continue
        label, headers = head.groups()
        body_start = head.end()
        if body_start > body_end + 1:
            return  # Go has taken the END line for a header, loses its place and reads no further.
        if headers and body_start > body_end:
            continue  # The block has headers and nothing else.

        if not data.startswith(label + _DASHES, at):
            continue
        line_end = _LINE_END.match(data, at + len(label) + len(_DASHES))
        der = unbase64(data[body_start:body_end], skip=b"\r\n \t")
        if not line_end or der is None:
            continue

        position += 1
        if start > previous_end:  # Count the damaged blocks since the last sound one.
            position += len(OPENING.findall(data, previous_end, start))
        at = previous_end = line_end.end()
        yield Block(label.decode("utf-8", "replace"), der, bool(headers), position, start, at)


def unbase64(text: bytes, skip: bytes = b"\r\n") -> bytes | None:
    """Decode padded standard base64, ignoring the bytes in `skip`. Return None if it is bad."""
    text = text.translate(None, skip)
    # Before Python 3.13, strict mode lets surplus padding through.
    if len(text) % 4 or text.endswith(b"==="):
        return None
    try:
        return binascii.a2b_base64(text, strict_mode=True)
    except binascii.Error:
        return None


def base64(data: bytes) -> str:
    """Return the data in standard base64, on one line."""
    return binascii.b2a_base64(data, newline=False).decode()


def encode(label: str, der: bytes) -> str:
    """Return a PEM block with this label, in lines of 64 characters."""
    text = base64(der)
    body = "".join([text[at : at + 64] + "\n" for at in range(0, len(text), 64)])
    return f"-----BEGIN {label}-----\n{body}-----END {label}-----\n"
