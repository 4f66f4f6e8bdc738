"""Files of requests, certificates and keys, which are small and are read whole."""

import os
import re
from typing import IO

from k8scerts._documents import LimitError, UnreadableError
from k8scerts.cli.input._opening import opened, read_whole
from k8scerts.errors import ArgumentError
from k8scerts.pki._internal import DER_START, unbase64, why_not_base64

_LARGEST = 8 * 1024 * 1024
_SUFFIXES = (".cer", ".crt", ".csr", ".der", ".key", ".p12", ".p7b", ".pem", ".pfx")
_BASE64 = re.compile(
    rb"""(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*+["']?([A-Za-z0-9+/=\s]{40,}+)["'%]?\s*+"""
)
_ENCODED_PEM = re.compile(rb"\s*+LS0tLS1CRUdJTi")
_MANIFEST = re.compile(
    rb"""(?m)(?:^[ \t-]*|[{,]\s*)["']?(?:apiVersion|kind|clusters)["']?[ \t]*:"""
)
_PEM_AT_THE_MARGIN = re.compile(
    rb"(?m)^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?-----BEGIN |\A\s*-----BEGIN "
)


def is_named_like_key_material(name: str) -> bool:
    """In a pod's volume, a file may have any name."""
    folder, file = os.path.split(name)
    is_projected = not file.startswith("..") and os.path.islink(os.path.join(folder, "..data"))
    return name.lower().endswith(_SUFFIXES) or is_projected


def key_material(file: IO[bytes]) -> bytes | None:
    """The content, unless it is a manifest or some other text. Raises `UnreadableError`."""
    file.seek(0)
    data = file.read(_LARGEST + 1)
    narrow = data.replace(b"\0", b"").replace(b"\r", b"\n")
    found = data if _is_key_material(data, narrow) else None
    # `kubectl -o jsonpath` prints a field as base64, and some shells keep the quotes.
    if not found and (base64 := _BASE64.fullmatch(narrow)):
        text = b"".join(base64[1].split())
        decoded = unbase64(text[: len(text) // 4 * 4] if len(data) > _LARGEST else text) or b""
        found = decoded if _is_key_material(decoded, decoded) else None
    if not found and _ENCODED_PEM.match(narrow):
        why = why_not_base64(narrow.decode("utf-8", "replace").strip())
        raise UnreadableError(f"it is PEM in damaged base64: {why.cause}", why.fix)
    if found and len(data) > _LARGEST:
        raise LimitError("it is larger than the limit of 8 MiB", "split it")
    return found


def _is_key_material(data: bytes, narrow: bytes) -> bool:
    is_pem = _PEM_AT_THE_MARGIN.search(narrow) and not _MANIFEST.search(narrow)
    return bool(is_pem or DER_START.match(data))


def read_small_file(name: str) -> bytes:
    """Raises `ArgumentError`, since the command can do nothing without it."""
    try:
        with opened(name) as file:
            data = read_whole(file, _LARGEST)
    except UnreadableError as error:
        raise ArgumentError(f"{name}: {error.cause}") from None
    if data is None:
        raise ArgumentError(f"{name}: it is larger than the limit of 8 MiB")
    return data
