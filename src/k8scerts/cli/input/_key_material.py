"""Files of requests, certificates and keys, which are small and are read whole."""

import re
from typing import IO

from k8scerts._documents import UnreadableError
from k8scerts.cli.input._opening import opened, read_whole
from k8scerts.errors import ArgumentError
from k8scerts.pki._internal import DER_START

_LARGEST = 8 * 1024 * 1024
_MANIFEST = re.compile(
    rb"""(?m)(?:^[ \t-]*|[{,]\s*)["']?(?:apiVersion|kind|clusters)["']?[ \t]*:"""
)
_PEM_AT_THE_MARGIN = re.compile(
    rb"(?m)^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?-----BEGIN |\A\s*-----BEGIN "
)


def key_material(file: IO[bytes]) -> bytes | None:
    """The content, unless it is a manifest or some other text."""
    if (data := read_whole(file, _LARGEST)) is None:
        return None
    narrow = data.replace(b"\0", b"").replace(b"\r", b"\n")
    is_pem = _PEM_AT_THE_MARGIN.search(narrow) and not _MANIFEST.search(narrow)
    return data if is_pem or DER_START.match(data) else None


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
