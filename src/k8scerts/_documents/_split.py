"""The documents of a file, with each item of a list as a document of its own."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any

from k8scerts._documents import _json, _yaml
from k8scerts._documents._encodings import text_blocks
from k8scerts._documents._errors import LimitError, Position, UnreadableError
from k8scerts._documents._tree import Builder, Document
from k8scerts.models._internal import has_list_kind

_Head = dict[str, Any]  # the kind and the version of a list


def documents(file: IO[bytes], wanted: str = "") -> Iterator[Document | UnreadableError]:
    """Like kubectl: JSON if it starts with a brace and parses, else YAML.

    A document that lacks the text `wanted` may come as an empty mapping, which saves parsing it.
    """
    list_heads = functools.cache(lambda: _list_heads(file))
    return _read(file, wanted, lambda start: list_heads().get(start, {}))


def _list_heads(file: IO[bytes]) -> dict[Position, _Head]:
    """Read the file once more, for the lists whose `items` stand before their `kind`."""
    heads, resume_at = {}, file.tell()
    with suppress(UnreadableError):  # The first reading will come to that place too.
        for found in _read(file, "", lambda _: {"kind": "List"}):
            if isinstance(found, Document) and has_list_kind(found.value):
                heads[found.position] = {
                    key: found.value.get(key) for key in ("kind", "apiVersion")
                }
    file.seek(resume_at)
    return heads


def _read(
    file: IO[bytes], wanted: str, look_ahead: Callable[[Position], _Head]
) -> Iterator[Document | UnreadableError]:
    start, has_separator = "", False
    for block in text_blocks(file):  # A fault of encoding shows here, before anything is judged.
        start = start or block.lstrip()[:200]
        has_separator = has_separator or "\n---" in block

    done, json_error = 0, None
    if start.startswith("{"):
        try:
            for document in _json.read(text_blocks(file), Builder(look_ahead)):
                done += 1
                yield document
            return
        except LimitError:
            raise
        except UnreadableError as error:
            is_meant_as_json = re.match(r'\{\s*+"', start) and not has_separator
            json_error = error if is_meant_as_json else None
    for found in _yaml.read(text_blocks(file), Builder(look_ahead), wanted):
        if isinstance(found, UnreadableError):
            yield json_error or found
        elif (done := done - 1) < 0:  # JSON has given the first ones.
            yield found
