"""Files of requests, certificates and keys, which are small and are read whole."""

import os
import re
from typing import IO

from k8scerts._documents import LimitError, UnreadableError
from k8scerts.cli.input._opening import opened
from k8scerts.errors import ArgumentError
from k8scerts.pki._internal import DER_START, unbase64, why_not_base64

_LARGEST = 8 * 1024 * 1024
_SUFFIXES = (".cer", ".crt", ".csr", ".der", ".key", ".p12", ".p7b", ".pem", ".pfx")
_BYTE_ORDER_MARK = rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)"
# `kubectl -o jsonpath` prints a field as base64. Some shells keep the quotes, and zsh shows a `%`.
_BASE64 = re.compile(rb"""%b?\s*+["']?([A-Za-z0-9+/=\s]{40,}+)["'%%]?\s*+""" % _BYTE_ORDER_MARK)
_ENCODED_PEM = re.compile(rb"\s*+LS0tLS1CRUdJTi")  # "-----BEGIN" in base64
_KEY_OF_A_MANIFEST = re.compile(
    rb"""(?m)(?:^[ \t-]*|[{,]\s*)["']?(?:apiVersion|kind|clusters)["']?[ \t]*:"""
)
_PEM_AT_THE_MARGIN = re.compile(rb"(?m)^%b?-----BEGIN |\A\s*-----BEGIN " % _BYTE_ORDER_MARK)


def is_named_like_key_material(name: str) -> bool:
    """Return whether a file has a usual suffix, or is in a pod's volume, where any name will do."""
    if name.lower().endswith(_SUFFIXES):
        return True
    # The kubelet puts the link `..data` in a volume. Its own entries begin with two dots.
    folder, file = os.path.split(name)
    return not file.startswith("..") and os.path.islink(os.path.join(folder, "..data"))


def key_material(file: IO[bytes]) -> bytes | None:
    """Return the PEM or DER in a file, or None if it is a manifest or some other text.

    If the file is base64 of PEM or DER, that is decoded.

    Raises:
        UnreadableError: It is PEM in damaged base64, or it is key material of over 8 MiB.
    """
    file.seek(0)
    data = file.read(_LARGEST + 1)
    is_too_large = len(data) > _LARGEST
    # Without its zeros, UTF-16 or UTF-32 has the same words as UTF-8.
    text = data.replace(b"\0", b"").replace(b"\r", b"\n")
    if not _is_key_material(data, text):
        data = _from_base64(text, is_cut_short=is_too_large)
        if not _is_key_material(data, data):
            _refuse_damaged_base64(text)
            return None
    if is_too_large:
        raise LimitError("it is larger than the limit of 8 MiB", "split it")
    return data


def _is_key_material(data: bytes, text: bytes) -> bool:
    """Return whether the data is DER, or its text is PEM that is not part of a manifest."""
    is_pem = _PEM_AT_THE_MARGIN.search(text) and not _KEY_OF_A_MANIFEST.search(text)
    return bool(is_pem or DER_START.match(data))


def _from_base64(text: bytes, *, is_cut_short: bool) -> bytes:
    """Return the decoded text, or no bytes if it is not base64."""
    match = _BASE64.fullmatch(text)
    if not match:
        return b""
    encoded = b"".join(match[1].split())
    if is_cut_short:  # Only whole groups of four can be decoded.
        encoded = encoded[: len(encoded) // 4 * 4]
    return unbase64(encoded) or b""


def _refuse_damaged_base64(text: bytes) -> None:
    """Raise `UnreadableError` if a text that could not be decoded begins like base64 of PEM."""
    if _ENCODED_PEM.match(text):
        problem = why_not_base64(text.decode("utf-8", "replace").strip())
        raise UnreadableError(f"it is PEM in damaged base64: {problem.cause}", problem.fix)


def read_small_file(name: str) -> bytes:
    """Return the content of a file without which the command can do nothing.

    Raises:
        ArgumentError: It cannot be read, or it has over 8 MiB.
    """
    try:
        with opened(name) as file:
            file.seek(0)
            data = file.read(_LARGEST + 1)
    except UnreadableError as error:
        raise ArgumentError(f"{name}: {error.cause}") from None
    if len(data) > _LARGEST:
        raise ArgumentError(f"{name}: it is larger than the limit of 8 MiB")
    return data
