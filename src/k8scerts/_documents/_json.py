"""A JSON reader that keeps the position of each value.

A YAML parser reads most JSON, but not a surrogate pair, and not several values in a row.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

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
    r"""
    ([ \t\r\n]*+)
    (?:
        ([][{}:,])                                                    # punctuation
      | ("(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+")   # a string
      | (-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?      # a number,
         |true|false|null)                                            # or a word
      |                                                               # or nothing
    )
    """,
    re.VERBOSE,
)
_LOOKAHEAD = 6  # enough to tell `1` from `1e+5`, and nothing from `false`
_WORDS = {"true": True, "false": False, "null": None}
_LONGEST_INTEGER = 20  # characters; no longer number fits in 64 bits

# The kinds of token. The kind of a punctuation mark is the mark itself.
_STRING = "string"
_LITERAL = "literal"  # a number, true, false or null
_END = "end"
_UNKNOWN = "unknown"


class _State(NamedTuple):
    """What may come next.

    Attributes:
        kinds: The kinds of token that are allowed.
        description: How an error message names them.
        expects_key: Whether a string here is a key.
    """

    kinds: set[str]
    description: str
    expects_key: bool = False


_VALUE = _State({"{", "[", _STRING, _LITERAL}, "a value")
_COLON = _State({":"}, "a colon")
# These three are by the innermost bracket that is open.
_AFTER_OPENING = {
    "{": _State({_STRING, "}"}, "a key in double quotes or }", expects_key=True),
    "[": _State(_VALUE.kinds | {"]"}, "a value or ]"),
}
_AFTER_COMMA = {
    "{": _State({_STRING}, "a key in double quotes", expects_key=True),
    "[": _VALUE,
}
_AFTER_VALUE = {
    "{": _State({",", "}"}, "a comma or }"),
    "[": _State({",", "]"}, "a comma or ]"),
}


def read(blocks: Iterable[str], builder: Builder) -> Iterator[Document]:
    """Yield each document in a stream of JSON values. Raise `UnreadableError` at an error."""
    state = _VALUE
    brackets: list[str] = []  # those that are open, the innermost last
    for kind, token, at in _tokens(iter(blocks)):
        if kind not in state.kinds:
            if kind == _END and not brackets:
                return
            raise _unexpected(kind, state, at)

        if kind == ":":
            state = _VALUE
        elif kind == ",":
            state = _AFTER_COMMA[brackets[-1]]
        elif kind in ("{", "["):
            builder.begin(Map() if kind == "{" else Items(), at)
            brackets.append(kind)
            state = _AFTER_OPENING[kind]
        elif kind in ("}", "]"):
            builder.end()
            brackets.pop()
            state = _AFTER_VALUE[brackets[-1]] if brackets else _VALUE
        elif state.expects_key:
            builder.scalar(_value(token), at)
            state = _COLON
        else:
            builder.scalar(_value(token), at)
            state = _AFTER_VALUE[brackets[-1]] if brackets else _VALUE

        if builder.ready:
            yield builder.ready.pop()
            if not brackets:
                builder.start_document()


def _unexpected(kind: str, state: _State, at: Position) -> UnreadableError:
    found = "the file ends" if kind == _END else "something else stands"
    cause = f"invalid JSON: {found} where {state.description} belongs"
    return UnreadableError(cause, "check the commas, quotes and brackets up to here", at)


def _tokens(blocks: Iterator[str]) -> Iterator[tuple[str, str, Position]]:
    """Yield the kind, the text and the position of each token. Only a scalar has a text.

    It never stops by itself: the caller must stop at `_END` or `_UNKNOWN`.
    """
    text = ""  # the part of the file that is in memory
    offset = 0  # where in `text` the next token is looked for
    line = 1
    line_start = 0  # where in `text` that line starts; negative if its start has been dropped
    has_more = True
    while True:
        match = _TOKEN.match(text, offset)
        assert match  # The pattern also matches nothing.
        space, punctuation, string, literal = match.groups()
        start = match.end(1)
        end = match.end()

        # A token may go on in the next block if it is near the end, or is a string with no end yet.
        if has_more and (end > len(text) - _LOOKAHEAD or (not string and text[start] == '"')):
            unread = text[offset:]
            if len(unread) > LONGEST_TOKEN:
                raise too_long((line, offset - line_start + 1))
            # Each try matches the token from its start. Doubling the text keeps the time linear.
            more = _take(blocks, more_than=len(unread))
            has_more = bool(more)
            text = unread + more
            line_start -= offset
            offset = 0
            continue

        if "\n" in space:
            line += space.count("\n")
            line_start = offset + space.rfind("\n") + 1
        if punctuation:
            kind = punctuation
        elif string:
            kind = _STRING
        elif literal:
            kind = _LITERAL
        else:
            kind = _END if start == len(text) else _UNKNOWN
        yield kind, string or literal, (line, start - line_start + 1)
        offset = end


def _take(blocks: Iterator[str], more_than: int) -> str:
    """Return the next blocks as one text, of more than this length unless the file ends first."""
    taken = ""
    for block in blocks:
        taken += block
        if len(taken) > more_than:
            break
    return taken


def _value(token: str) -> Any:
    """Return the value of a string, a number or a word."""
    if token[0] == '"':
        return json.loads(token) if "\\" in token else token[1:-1]
    if token in _WORDS:
        return _WORDS[token]
    if len(token) <= _LONGEST_INTEGER and token.removeprefix("-").isdigit():
        return int(token)
    return as_kubectl_sends(float(token))
