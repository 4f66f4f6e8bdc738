"""JSON with positions. YAML parsers take most JSON, but not surrogate pairs or a stream of it."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from k8scerts._documents._errors import Position, UnreadableError
from k8scerts._documents._tree import (
    LONGEST_TOKEN,
    Builder,
    Document,
    Items,
    Map,
    as_kubectl_sends,
    too_long,
)

_TOKEN = re.compile(
    r"""([ \t\r\n]*+)(?:
        ([][{}:,]) | ("(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+")
      | (-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?|true|false|null) | )""",
    re.VERBOSE,
)
_LOOKAHEAD = 6  # enough to tell `1` from `1e+5`, and nothing from `false`
_WORDS = {"true": True, "false": False, "null": None}

# For each state, the tokens that may come next; `s` is a string and `v` any other scalar.
_EXPECTED = {
    "a value": "{[sv",
    "a value or ]": "{[sv]",
    "a key in double quotes": "s",
    "a key in double quotes or }": "s}",
    "a colon": ":",
    "a comma or }": ",}",
    "a comma or ]": ",]",
}
_AFTER_OPENING = {"{": "a key in double quotes or }", "[": "a value or ]"}
_AFTER_COMMA = {"{": "a key in double quotes", "[": "a value"}
_AFTER_VALUE = {"{": "a comma or }", "[": "a comma or ]"}


def read(blocks: Iterable[str], builder: Builder) -> Iterator[Document]:
    state = "a value"
    brackets: list[str] = []
    for kind, token, at in _tokens(iter(blocks)):
        if kind == "end" and not brackets:
            return
        if kind not in _EXPECTED[state]:
            found = "the file ends" if kind == "end" else "something else stands"
            cause = f"invalid JSON: {found} where {state} belongs"
            raise UnreadableError(cause, "check the commas, quotes and brackets up to here", at)
        if kind in "{[":
            builder.begin(Map() if kind == "{" else Items(), at)
            brackets.append(kind)
            state = _AFTER_OPENING[kind]
        elif kind in ":,":
            state = "a value" if kind == ":" else _AFTER_COMMA[brackets[-1]]
        else:
            is_key = kind == "s" and state.startswith("a key")
            if kind in "]}":
                builder.end()
                brackets.pop()
            else:
                builder.scalar(_value(token), at)
            state = "a colon" if is_key else _AFTER_VALUE[brackets[-1]] if brackets else "a value"
        if builder.ready:
            yield builder.ready.pop()
            if not brackets:
                builder.start_document()


def _tokens(blocks: Iterator[str]) -> Iterator[tuple[str, str, Position]]:
    text, offset, line, line_start, has_more = "", 0, 1, 0, True
    while True:
        match = _TOKEN.match(text, offset)
        assert match  # It can match nothing.
        space, mark, string, scalar = match.groups()
        start = match.end(1)
        # The token may go on in the next block. Reading as much again keeps the time linear.
        if has_more and (
            match.end() > len(text) - _LOOKAHEAD or (not string and text[start] == '"')
        ):
            if len(text) - offset > LONGEST_TOKEN:
                raise too_long((line, offset - line_start + 1))
            more = _take(blocks, len(text) - offset)
            text, has_more = text[offset:] + more, bool(more)
            line_start, offset = line_start - offset, 0
            continue
        if "\n" in space:
            line += space.count("\n")
            line_start = offset + space.rfind("\n") + 1
        nothing = "end" if start == len(text) else "unknown"
        kind = mark or ("s" if string else "v" if scalar else nothing)
        yield kind, string or scalar, (line, start - line_start + 1)
        offset = match.end()


def _take(blocks: Iterator[str], least: int) -> str:
    taken = ""
    for block in blocks:
        if len(taken := taken + block) > least:
            break
    return taken


def _value(token: str) -> Any:
    if token[0] == '"':
        return json.loads(token) if "\\" in token else token[1:-1]
    if token in _WORDS:
        return _WORDS[token]
    is_integer = len(token) < 21 and token.removeprefix("-").isdigit()
    return int(token) if is_integer else as_kubectl_sends(float(token))
