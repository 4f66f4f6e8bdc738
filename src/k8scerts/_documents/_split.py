"""The documents of a file, with each item of a list as a document of its own."""

import re
from collections.abc import Iterator
from typing import IO

from k8scerts._documents import _json, _yaml
from k8scerts._documents._encodings import text_blocks
from k8scerts._documents._errors import LimitError, UnreadableError
from k8scerts._documents._tree import Document

_LIST_KIND = re.compile(r"""kind["']?: *["']?(\w{0,60}List)\b""")


def documents(file: IO[bytes], wanted: str = "") -> Iterator[Document | UnreadableError]:
    """Like kubectl: JSON if it starts with a brace and parses, else YAML.

    A document that lacks the text `wanted` may come as an empty mapping, which saves parsing it.
    """
    start, list_kind, has_separator = "", "", False
    for block in text_blocks(file):  # A fault of encoding shows here, before anything is judged.
        start = start or block.lstrip()[:200]
        has_separator = has_separator or "\n---" in block
        if not list_kind and "List" in block and (match := _LIST_KIND.search(block)):
            list_kind = match[1]

    done, json_error = 0, None
    if start.startswith("{"):
        try:
            for document in _json.read(text_blocks(file), list_kind):
                done += 1
                yield document
            return
        except LimitError:
            raise
        except UnreadableError as error:
            is_meant_as_json = re.match(r'\{\s*+"', start) and not has_separator
            json_error = error if is_meant_as_json else None
    for found in _yaml.read(text_blocks(file), list_kind, wanted):
        if isinstance(found, UnreadableError):
            yield json_error or found
        elif (done := done - 1) < 0:  # JSON has given the first ones.
            yield found
