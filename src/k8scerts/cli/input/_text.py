"""Finding the files, and turning their bytes into text."""

import codecs
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from k8scerts.cli.input._errors import LimitError, UnreadableError

LARGEST_FILE = 256 * 1024 * 1024
STDIN = "-"

_SUFFIXES = (".yaml", ".yml", ".json")
_NOT_MANIFESTS = {".git", ".hg", ".nox", ".tox", ".venv", "node_modules"}
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# With no mark, the zeros in the first four bytes give it away, for a manifest starts in ASCII.
_ZEROS = {".000": "utf-32-le", "000.": "utf-32-be", ".0.0": "utf-16-le", "0.0.": "utf-16-be"}
_ARCHIVES = {b"\x1f\x8b": "gzip data", b"PK\x03\x04": "a zip archive", b"%PDF-": "a PDF"}


def expand(arguments: Iterable[str]) -> list[str]:
    """Each file once, and for a folder the manifests at any depth in it."""
    found = (
        _walk(name) if name != STDIN and os.path.isdir(name) else [name]  # noqa: PTH112
        for name in arguments
    )
    first_spellings: dict[str, str] = {}
    for name in (name for names in found for name in names):
        first_spellings.setdefault(name if name == STDIN else os.path.realpath(name), name)
    return list(first_spellings.values())


def _walk(top: str) -> Iterator[str]:
    unlisted: list[OSError] = []
    for folder, folders, names in os.walk(top, onerror=unlisted.append):
        folders[:] = sorted(set(folders) - _NOT_MANIFESTS)
        for path in (Path(folder, name) for name in sorted(names)):
            # A pipe that nobody named would block for ever. A broken link is worth reporting.
            is_special = os.path.exists(path) and not os.path.isfile(path)  # noqa: PTH110, PTH113
            if path.suffix.lower() in _SUFFIXES and not is_special:
                yield str(path)
    yield from (error.filename for error in unlisted)  # Reading them will say what is wrong.


def read_text(name: str) -> str:
    try:
        data = _read_bytes(name)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise UnreadableError(f"cannot read it: {cause.lower()}", "check the path") from None
    # YAML counts a carriage return alone as a line end, and so must we.
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\n\ufeff", "\n")  # Joined files bring their byte-order marks along.


def _read_bytes(name: str) -> bytes:
    if name != STDIN:
        with Path(name).open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            data = file.read(LARGEST_FILE + 1)  # A pipe has no size until it is read.
    elif sys.stdin is None:
        raise OSError("standard input is closed")
    else:
        data = sys.stdin.buffer.read(LARGEST_FILE + 1)
    _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > LARGEST_FILE:
        raise LimitError("it is larger than the limit of 256 MiB", "split it")


def _decode(data: bytes) -> str:
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise UnreadableError(f"it is {kind}, not text", "give the YAML or JSON itself")
    zeros = "".join("." if byte else "0" for byte in data[:4])
    marked = (codec for mark, codec in _MARKS if data.startswith(mark))
    codec = next(marked, _ZEROS.get(zeros, "utf-8"))
    try:
        return data.decode(codec)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(codec, "replace")
        position = before.count("\n") + 1, len(before) - before.rfind("\n")
        name = codec.removesuffix("-sig").upper()
        cause = f"the byte 0x{error.object[error.start]:02X} is not valid {name}"
        fix = "save the file as UTF-8; it may be in a legacy code page such as Windows-1252"
        raise UnreadableError(cause, fix, position) from None
