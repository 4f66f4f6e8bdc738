"""The documents of a file, with each item of a list as a document of its own.

Upstream: `NewYAMLOrJSONDecoder` and `YAMLOrJSONDecoder.Decode` in
staging/src/k8s.io/apimachinery/pkg/util/yaml/decoder.go (Kubernetes).
"""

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

_Head = dict[str, Any]  # the kind and the apiVersion of a list

_QUOTED_FIRST_KEY = re.compile(r'\{\s*+"')


def documents(file: IO[bytes], wanted: str = "") -> Iterator[Document | UnreadableError]:
    """Yield each document of a file, or the error in place of one that cannot be parsed.

    As in kubectl, a file is JSON if it starts with a brace and parses as JSON. If not, it is YAML.

    Args:
        file: It must be able to seek, because it is read more than once.
        wanted: A document that lacks this text may come as an empty mapping, to save parsing it.

    Raises:
        UnreadableError: The file is not text. It is a `LimitError` if the file is over a limit.
    """
    list_heads = functools.cache(lambda: _list_heads(file))

    def look_ahead(start: Position) -> _Head:
        return list_heads().get(start, {})

    return _read(file, wanted, look_ahead)


def _list_heads(file: IO[bytes]) -> dict[Position, _Head]:
    """Read the file once more, and return the head of each list by the list's position.

    This is needed only for a list whose `items` come before its `kind`.
    """
    resume_at = file.tell()
    heads = {}
    with suppress(UnreadableError):  # The main reading will come to this error too, and report it.
        # Taking every document for a list keeps the items from piling up in memory.
        for document in _read(file, "", look_ahead=lambda _: {"kind": "List"}):
            if isinstance(document, Document) and has_list_kind(document.value):
                head = {key: document.value.get(key) for key in ("kind", "apiVersion")}
                heads[document.position] = head
    file.seek(resume_at)
    return heads


def _read(
    file: IO[bytes], wanted: str, look_ahead: Callable[[Position], _Head]
) -> Iterator[Document | UnreadableError]:
    """Yield the documents as JSON for as long as that works, and the rest as YAML."""
    start, has_separator = _survey(file)

    already_yielded = 0
    json_error = None
    if start.startswith("{"):
        try:
            for document in _json.read(text_blocks(file), Builder(look_ahead)):
                already_yielded += 1
                yield document
            return
        except LimitError:
            raise
        except UnreadableError as error:
            # If the file was meant as JSON and YAML fails too, the JSON error is the useful one.
            if _QUOTED_FIRST_KEY.match(start) and not has_separator:
                json_error = error

    for found in _yaml.read(text_blocks(file), Builder(look_ahead), wanted):
        if isinstance(found, UnreadableError):
            yield json_error or found
        elif already_yielded:
            already_yielded -= 1
        else:
            yield found


def _survey(file: IO[bytes]) -> tuple[str, bool]:
    """Return the first characters after any space, and whether a later line starts with `---`.

    It reads the whole file, so that a bad encoding is raised before any document is yielded.
    """
    start = ""
    has_separator = False
    for block in text_blocks(file):
        if not start:
            start = block.lstrip()[:200]
        if not has_separator:
            has_separator = "\n---" in block
    return start, has_separator
