"""YAML as kubectl reads it: version 1.1, one document at a time."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, groupby, islice, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import yaml

from k8scerts._common.text import excerpt, utf8
from k8scerts._documents._encodings import BLOCK
from k8scerts._documents._errors import LimitError, Position, UnreadableError
from k8scerts._documents._tree import (
    LONGEST_TOKEN,
    MERGE,
    Builder,
    Document,
    Items,
    Map,
    as_kubectl_sends,
    too_deep,
    too_long,
)
from k8scerts.pki._internal import unbase64

# Only its parser is used, so no tag can ever construct an object.
_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

_SEPARATOR = re.compile(r"(?m)^---(?=\s|\Z)")
_KEY = re.compile(r"(?m)^\w+:")
_HELM_SOURCE = re.compile(r"(?:---.*\n)?(?:#.*\n){0,5}?# Source: (.+)")
_DIRECTIVES_ONLY = re.compile(r"(?:[%#][^\n]*+|\s++)*+")
_UNPRINTABLE = "[^\t\n\r -~\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]"

# Unlike PyYAML, kubectl takes y and n for booleans, and leaves dates and 1:30 as text.
_WORDS: dict[str, Any] = {
    spelling: value
    for value, words in (
        (True, "y yes true on"),
        (False, "n no false off"),
        (None, "~ null"),
        (float("inf"), ".inf +.inf"),
        (float("-inf"), "-.inf"),
        (float("nan"), ".nan"),
    )
    for word in words.split()
    for spelling in (word, word.upper(), word.title())
} | {"": None, "<<": MERGE, ".NaN": float("nan")}
_INTEGER = re.compile(r"[-+]?(?:0[xX][0-9a-fA-F]+|0[bB][01]+|0[oO][0-7]+|(0[0-7]*)|[1-9][0-9]*)")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)(?:[eE][-+]?[0-9]++)?")
_RESOLVED_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("bool", "float", "int", "null")}

# What the lines around a syntax error may show, and what that most likely means.
_HINTS = (
    (r"(?m)^(?:<{7}|={7}|>{7})(?: |$)", "a merge conflict is unresolved", "resolve it"),
    (r"\{\{|\{%", "a template was never rendered", "check the output of the template tool"),
    (r"(?m)^ *\t", "a line is indented with a tab", "indent with spaces"),
    (r"\xa0", "a line has no-break spaces, as from a web page", "type the spaces again"),
    (r"(?m)^ *```", "a Markdown fence was copied along", "remove the lines with backticks"),
    (r"(?m)^\s*+/[/*]", "it has a // or /* comment", "remove it: YAML has only #, and JSON none"),
    (
        r"(?m)^ *(?:-----(?:BEGIN|END) |[A-Za-z0-9+/]{40,}={0,2}$)",
        "the lines of a PEM or base64 value are not all indented under its key",
        "indent each of them, in a `|` block",
    ),
)


class _Piece(NamedTuple):
    """A part of a block that lies inside one document."""

    document: int
    line: int  # where it starts, from 0
    text: str


class _Feed:
    """One document, as a file for the parser. It keeps the last of it, to explain an error by."""

    def __init__(self, first: _Piece, rest: Iterator[_Piece]) -> None:
        self.first = first
        self.recent: deque[_Piece] = deque(maxlen=3)
        self.since_event = 0
        self._pieces = chain([first], rest)

    def read(self, size: int = -1, /) -> str:
        if not (piece := next(self._pieces, None)):
            return ""
        self.recent.append(piece)
        self.since_event += len(piece.text)
        if self.since_event > LONGEST_TOKEN:
            raise too_long((piece.line + 1, 1))
        return piece.text


def read(
    blocks: Iterable[str], builder: Builder, wanted: str
) -> Iterator[Document | UnreadableError]:
    """A document that cannot be parsed does not hide the ones after it."""
    for _, pieces in groupby(_pieces(blocks), attrgetter("document")):
        # The parser refuses a directive with no document after it.
        if not (first := next(dropwhile(_has_only_directives, pieces), None)):
            continue
        second = list(islice(pieces, 1))  # noqa: B031  # It goes on where the search stopped.
        if wanted not in first.text and not second and _KEY.search(first.text):
            yield Document({}, (first.line + 1, 1), False)
            continue
        feed = _Feed(first, chain(second, pieces))  # noqa: B031
        try:
            yield from _documents(feed, builder)
        except LimitError:
            raise
        except UnreadableError as error:
            yield error
        except yaml.YAMLError as error:
            yield _explained(error, feed)


def _has_only_directives(piece: _Piece) -> bool:
    is_whole = piece.text.endswith("\n") or len(piece.text) < BLOCK
    return is_whole and bool(_DIRECTIVES_ONLY.fullmatch(piece.text))


def _pieces(blocks: Iterable[str]) -> Iterator[_Piece]:
    document, line, starts_a_line = 0, 0, True
    for block in blocks:
        cuts = [cut.start() for cut in _SEPARATOR.finditer(block, 0 if starts_a_line else 1)]
        for number, (start, end) in enumerate(pairwise([0, *cuts, len(block)])):
            document += bool(number)
            if end > start:
                yield _Piece(document, line, block[start:end])
                line += block.count("\n", start, end)
        starts_a_line = block.endswith("\n")


def _documents(feed: _Feed, builder: Builder) -> Iterator[Document]:
    first_line, helm = feed.first.line, _HELM_SOURCE.match(feed.first.text)
    builder.ready.clear()
    events: Iterator[Any] = yaml.parse(feed, Loader=_LOADER)
    for event in events:
        kind, mark, feed.since_event = type(event), event.start_mark, 0
        at: Position = first_line + mark.line + 1, mark.column + 1
        if kind is yaml.ScalarEvent:
            builder.scalar(_scalar(event), at, event.anchor)
        elif kind is yaml.MappingStartEvent:
            builder.begin(Map(), at, event.anchor)
        elif kind is yaml.SequenceStartEvent:
            builder.begin(Items(), at, event.anchor)
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            builder.end()
        elif kind is yaml.AliasEvent:
            builder.alias(event.anchor, at)
        elif kind is yaml.DocumentStartEvent:
            builder.start_document()
        # An item is handed over at once, and a whole document only when its end is sound.
        if builder.ready and (builder.is_inside or kind is yaml.DocumentEndEvent):
            document = builder.ready.pop()
            yield document._replace(source=helm[1]) if helm else document


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.tag == "tag:yaml.org,2002:binary":
        return (unbase64(utf8(text)) or b"").decode("utf-8", "replace")
    if (event.style or event.tag) and event.tag not in _RESOLVED_TAGS:
        return text
    return plain_value(text)


def plain_value(text: str) -> Any:
    """What kubectl makes of text that has no quotes."""
    if text in _WORDS:
        return _WORDS[text]
    return _number(text) if text[0] in "0123456789+-." else text


def _number(text: str) -> Any:
    digits = text if text.startswith("._") else text.replace("_", "")
    if len(digits) < 70 and (integer := _INTEGER.fullmatch(digits)):
        number = int(digits, 8 if integer[1] else 0)
        if -(2**63) <= number < 2**64:
            return number
    # What overflows a float, as a commit hash like 12e4567 does, stays text.
    if _FLOAT.fullmatch(digits) and abs(real := float(digits)) != float("inf"):
        return as_kubectl_sends(real)
    return text


def _explained(error: yaml.YAMLError, feed: _Feed) -> UnreadableError:
    """PyYAML's own message would quote the input, which may be a key."""
    chunk, chunk_line = "".join(piece.text for piece in feed.recent), feed.recent[0].line
    if not isinstance(error, yaml.MarkedYAMLError) or not error.problem_mark:
        stray = re.search(_UNPRINTABLE, chunk)
        before = chunk[: stray.start() if stray else 0]
        at = chunk_line + before.count("\n") + 1, len(before) - before.rfind("\n")
        cause = f"it holds the control character {stray[0]!a}" if stray else "it is not YAML text"
        return UnreadableError(cause, "remove it; is this a text file?", at)
    # The parser notices a key with no colon only on the line after it.
    in_key = error.context == "while scanning a simple key"
    mark = (in_key and error.context_mark) or error.problem_mark
    at = feed.first.line + mark.line + 1, mark.column + 1
    if "nesting depth" in (error.problem or ""):  # Newer libyaml looks ahead, and objects first.
        raise too_deep(at)
    cause = f"invalid YAML: {excerpt(error.problem or 'it cannot be parsed')}"
    end = max(at[0] - chunk_line, 0)
    nearby = "\n".join(chunk.split("\n", end)[max(end - 3, 0) : end])
    for sign, meaning, fix in _HINTS:
        if re.search(sign, nearby[:100_000]):
            return UnreadableError(f"{cause}, most likely because {meaning}", fix, at)
    return UnreadableError(cause, "check the indentation and the quotes up to here", at)
