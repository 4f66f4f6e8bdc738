"""Warnings about an object's text: damaged PEM blocks, and private keys.

Upstream: `Decode` in src/encoding/pem/pem.go (Go), which skips a damaged block with no error.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from k8scerts._common.text import utf8
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.pki._internal import damaged_blocks, decode_leniently, entry, leftovers, pem

_KEY_IN_PEM = re.compile(rb"(?:BEGIN|END) [A-Z0-9 ]{0,20}PRIVATE KEY")
_BASE64_RUN = re.compile(rb"[A-Za-z0-9+/]{40}[A-Za-z0-9+/\s]*+")
# A version of 0 or 1, then what comes next in PKCS#8, SEC 1 or PKCS#1.
_KEY_IN_DER = re.compile(
    rb"\x30(?:[\x00-\x7f]|\x81.|\x82..)\x02\x01(?:\x00\x30.\x06|\x01\x04|\x00\x02[\x81\x82])",
    re.DOTALL,
)


def damaged_pem_findings(data: bytes, field: str) -> Findings:
    """Yield a warning for each part of a PEM text that the server skips.

    If no block at all is sound, it yields nothing, because validation reports that.
    """
    if next(pem.blocks(data), None):
        for position, problem, salvage in damaged_blocks(data):
            block = entry(position, salvage)
            cause = f"the server skips {block} without a word, as {problem.cause}"
            yield Finding(field, Code.DAMAGED_PEM, cause, problem.fix)
        for where, problem in leftovers(data):
            cause = f"the server skips the text {where} without a word, though {problem.cause}"
            yield Finding(field, Code.DAMAGED_PEM, cause, problem.fix)


def private_keys(body: Mapping[str, Any], field: str = "") -> Findings:
    """Yield a warning for each string in a body that holds a private key."""
    for path, text in _strings(body, field):
        if _holds_key(utf8(text)):
            cause = "it holds a private key, for anyone who may read the object to see"
            yield Finding(path, Code.PRIVATE_KEY, cause, "remove it, and replace the key")


def _strings(value: Any, path: str, keys_are_data: bool = False) -> Iterator[tuple[str, str]]:
    """Yield each string in a value, after its path. A key that is data goes in brackets."""
    if isinstance(value, str):
        yield path, value
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from _strings(item, f"{path}[{index}]")
    elif isinstance(value, Mapping):
        for key, item in value.items():
            inner_path = f"{path}[{key}]" if keys_are_data else f"{path}.{key}".lstrip(".")
            holds_data = str(key).lower().endswith(("annotations", "labels"))
            yield from _strings(item, inner_path, keys_are_data=holds_data)


def _holds_key(data: bytes, layers: int = 2) -> bool:
    """Return whether the data holds a private key, under at most `layers` layers of base64."""
    if _KEY_IN_PEM.search(data) or _KEY_IN_DER.match(data):
        return True
    if not layers:
        return False
    runs = _BASE64_RUN.findall(data)
    return any(_holds_key(decode_leniently(run), layers - 1) for run in runs)
