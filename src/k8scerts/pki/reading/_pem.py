"""PEM and base64 with Go's verdicts. Above all: a malformed block is skipped, not refused."""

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
_HEAD = re.compile(rb"-----BEGIN ([^\n]*)-----[ \t]*+\r?\n((?:[^\n:]*+:[^\n]*+\n)*+)")
_LINE_END = re.compile(rb"[ \t]*+(?:\r?\n|\Z)")


class Block(NamedTuple):
    label: str
    der: bytes
    has_headers: bool
    position: int  # from 1, counting damaged blocks too, as someone who reads the text would
    start: int
    end: int

    def __repr__(self) -> str:
        return f"<PEM block {self.position}>"


def blocks(data: bytes) -> Iterator[Block]:
    """Each END line is paired with the last BEGIN before it; a malformed pair is dropped."""
    at = counted_to = position = 0
    while (end := data.find(_END, at)) >= 0:
        start = data.rfind(_BEGIN, at, end)
        opens_a_line = start == at or (start > at and data[start - 1] == 0x0A)
        at = end + len(_END)
        head = _HEAD.match(data, start) if opens_a_line else None
        if head and head.end() > end + 1:
            return  # Go has taken the END line for a header, loses its place and reads no further.
        if not head or not data.startswith(head[1] + b"-----", at):
            continue
        tail = _LINE_END.match(data, at + len(head[1]) + 5)
        only_headers = head[2] and head.end() > end
        der = unbase64(data[head.end() : end], skip=b"\r\n \t")
        if tail and der is not None and not only_headers:
            skipped = OPENING.findall(data, counted_to, start) if start > counted_to else ()
            position += 1 + len(skipped)
            at = counted_to = tail.end()
            yield Block(head[1].decode("utf-8", "replace"), der, bool(head[2]), position, start, at)


def unbase64(text: bytes, skip: bytes = b"\r\n") -> bytes | None:
    """Padded standard base64, or None."""
    text = text.translate(None, skip)
    # Before Python 3.13, strict mode lets surplus padding through.
    if len(text) % 4 or text.endswith(b"==="):
        return None
    try:
        return binascii.a2b_base64(text, strict_mode=True)
    except binascii.Error:
        return None


def base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def encode(label: str, der: bytes) -> str:
    text = base64(der)
    body = "".join([text[at : at + 64] + "\n" for at in range(0, len(text), 64)])
    return f"-----BEGIN {label}-----\n{body}-----END {label}-----\n"
