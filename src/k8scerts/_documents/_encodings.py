"""Decode a file into text one block at a time, so that a large file needs little memory."""

import codecs
from collections.abc import Iterator
from io import SEEK_END, IncrementalNewlineDecoder
from typing import IO

from k8scerts._documents._errors import START, LimitError, Position, UnreadableError

LARGEST_FILE = 256 * 1024 * 1024
BLOCK = 1024 * 1024

_BYTE_ORDER_MARK = "\ufeff"
# The mark of UTF-32-LE begins with that of UTF-16-LE, so UTF-32 must be tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A manifest starts with ASCII. So if there is no mark, the zeros among the first four bytes show
# the encoding. In these keys, "0" is a zero byte and "." is any other.
_ZEROS = {".000": "utf-32-le", "000.": "utf-32-be", ".0.0": "utf-16-le", "0.0.": "utf-16-be"}
_ARCHIVES = {b"\x1f\x8b": "gzip data", b"PK\x03\x04": "a zip archive", b"%PDF-": "a PDF"}


def text_blocks(file: IO[bytes]) -> Iterator[str]:
    """Yield the text of a file from its start, in blocks, without byte-order marks.

    Each block ends at the end of a line, unless that line is longer than `BLOCK` or is the last.

    Raises:
        LimitError: The file is larger than `LARGEST_FILE`.
        UnreadableError: The file is not text in UTF-8, UTF-16 or UTF-32.
    """
    if file.seek(0, SEEK_END) > LARGEST_FILE:
        raise LimitError("it is larger than the limit of 256 MiB", "split it")
    unfinished_line = ""
    starts_a_line = True
    for text in _decoded(file):
        lines, newline, unfinished_line = (unfinished_line + text).rpartition("\n")
        block = lines + newline
        is_end_of_file = not text
        if is_end_of_file or len(unfinished_line) > BLOCK:
            block += unfinished_line
            unfinished_line = ""
        if not block:
            continue
        # When files are joined, each brings its mark, so any line may start with one.
        unmarked = block.replace("\n" + _BYTE_ORDER_MARK, "\n")
        if starts_a_line:
            unmarked = unmarked.removeprefix(_BYTE_ORDER_MARK)
        yield unmarked
        starts_a_line = block.endswith("\n")


def _decoded(file: IO[bytes]) -> Iterator[str]:
    """Yield the text of a file in pieces that are not empty, and then "" to mark its end."""
    file.seek(0)
    data = file.read(BLOCK)
    codec = _codec(data)
    # YAML counts a carriage return alone as a line end, and so must we.
    decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec)(), translate=True)
    position = START
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(codec, "replace")
            encoding = codec.removesuffix("-le").removesuffix("-be").upper()
            cause = f"the byte 0x{error.object[error.start]:02X} is not valid {encoding}"
            fix = "save the file as UTF-8; it may be in a legacy code page such as Windows-1252"
            raise UnreadableError(cause, fix, position_after(position, before)) from None
        if text:
            yield text
        if not data:
            yield ""
            return
        position = position_after(position, text)
        data = file.read(BLOCK)


def position_after(start: Position, text: str) -> Position:
    """Return the position just after a text that begins at `start`."""
    line, column = start
    newlines = text.count("\n")
    if not newlines:
        return line, column + len(text)
    return line + newlines, len(text) - text.rfind("\n")


def _codec(data: bytes) -> str:
    """Return the name of the codec for a file that starts with these bytes."""
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise UnreadableError(f"it is {kind}, not text", "give the YAML or JSON itself")
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    zeros = "".join("." if byte else "0" for byte in data[:4])
    return _ZEROS.get(zeros, "utf-8")
