"""A file's bytes as text, a block at a time, so that its size does not decide the memory."""

import codecs
from collections.abc import Iterator
from io import SEEK_END, IncrementalNewlineDecoder
from typing import IO

from k8scerts._documents._errors import LimitError, Position, UnreadableError

LARGEST_FILE = 256 * 1024 * 1024
BLOCK = 1024 * 1024

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zeros in the first four bytes give it away, for a manifest starts in ASCII.
_ZEROS = {".000": "utf-32-le", "000.": "utf-32-be", ".0.0": "utf-16-le", "0.0.": "utf-16-be"}
_ARCHIVES = {b"\x1f\x8b": "gzip data", b"PK\x03\x04": "a zip archive", b"%PDF-": "a PDF"}


def text_blocks(file: IO[bytes]) -> Iterator[str]:
    """From the start of the file. Each block ends with a line, unless the line is longer."""
    if file.seek(0, SEEK_END) > LARGEST_FILE:
        raise LimitError("it is larger than the limit of 256 MiB", "split it")
    rest, starts_a_line = "", True
    for text in _decoded(file):
        lines, end, rest = (rest + text).rpartition("\n")
        block = lines + end
        if not text or len(rest) > BLOCK:
            block, rest = block + rest, ""
        if block:
            # Joined files bring their byte-order marks along.
            unmarked = block.replace("\n\ufeff", "\n")
            yield unmarked.removeprefix("\ufeff") if starts_a_line else unmarked
            starts_a_line = block.endswith("\n")


def _decoded(file: IO[bytes]) -> Iterator[str]:
    """It ends with an empty text."""
    file.seek(0)
    data = file.read(BLOCK)
    codec = _codec(data)
    # YAML counts a carriage return alone as a line end, and so must we.
    decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec)(), translate=True)
    line, column = 1, 1
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(codec, "replace")
            cause = f"the byte 0x{error.object[error.start]:02X} is not valid {codec[:6].upper()}"
            fix = "save the file as UTF-8; it may be in a legacy code page such as Windows-1252"
            raise UnreadableError(cause, fix, _after((line, column), before)) from None
        if text:
            yield text
        if not data:
            yield ""
            return
        line, column = _after((line, column), text)
        data = file.read(BLOCK)


def _after(start: Position, text: str) -> Position:
    lines = text.count("\n")
    return start[0] + lines, len(text) - text.rfind("\n") if lines else start[1] + len(text)


def _codec(data: bytes) -> str:
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise UnreadableError(f"it is {kind}, not text", "give the YAML or JSON itself")
    zeros = "".join("." if byte else "0" for byte in data[:4])
    marked = (codec for mark, codec in _MARKS if data.startswith(mark))
    return next(marked, _ZEROS.get(zeros, "utf-8"))
