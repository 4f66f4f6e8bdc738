"""YAML as kubectl reads it: version 1.1, one document at a time.

Upstream: `YAMLReader.Read` and `YAMLToJSONDecoder.Decode` in
staging/src/k8s.io/apimachinery/pkg/util/yaml/decoder.go (Kubernetes).
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import yaml

from k8scerts._common.problem import Problem
from k8scerts._common.text import excerpt, utf8
from k8scerts._documents._encodings import BLOCK, position_after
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
_TOP_LEVEL_KEY = re.compile(r"(?m)^\w+:")
_HELM_SOURCE = re.compile(r"(?:---.*\n)?(?:#.*\n){0,5}?# Source: (.+)")
_DIRECTIVES_ONLY = re.compile(r"(?:[%#][^\n]*+|\s++)*+")
_UNPRINTABLE = "[^\t\n\r -~\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]"


def _spellings(value: object, *words: str) -> dict[str, Any]:
    """Return a table from each word, in lower, upper and title case, to the value."""
    table = {}
    for word in words:
        for spelling in (word, word.upper(), word.title()):
            table[spelling] = value
    return table


# Unlike PyYAML, kubectl takes y and n for booleans, and leaves dates and 1:30 as text.
_WORDS: dict[str, Any] = {
    **_spellings(True, "y", "yes", "true", "on"),
    **_spellings(False, "n", "no", "false", "off"),
    **_spellings(None, "", "~", "null"),
    **_spellings(math.inf, ".inf", "+.inf"),
    **_spellings(-math.inf, "-.inf"),
    **dict.fromkeys((".nan", ".NaN", ".NAN"), math.nan),  # but not ".Nan", which is text
    "<<": MERGE,
}
_INTEGER = re.compile(
    r"[-+]?(?:0[xX][0-9a-fA-F]+|0[bB][01]+|0[oO][0-7]+|(?P<bare_octal>0[0-7]*)|[1-9][0-9]*)"
)
_LONGEST_INTEGER = 69  # characters; enough for 64 bits in binary
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]++|[0-9]++(?:\.[0-9]*+)?)(?:[eE][-+]?[0-9]++)?")
_RESOLVED_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("bool", "float", "int", "null")}

# The parser's errors have no codes, so these two can be known only by their words. If the words
# change, the input is still refused, with a less exact message.
_IN_A_KEY = "while scanning a simple key"
_TOO_DEEP = "nesting depth"

# Patterns to look for in the lines before a syntax error, each with its most likely meaning.
_HINTS = {
    r"(?m)^(?:<{7}|={7}|>{7})(?: |$)": Problem("a merge conflict is unresolved", "resolve it"),
    r"\{\{|\{%": Problem("a template was never rendered", "check the output of the template tool"),
    r"(?m)^ *\t": Problem("a line is indented with a tab", "indent with spaces"),
    r"\xa0": Problem("a line has no-break spaces, as from a web page", "type the spaces again"),
    r"(?m)^ *```": Problem("a Markdown fence was copied along", "remove the lines with backticks"),
    r"(?m)^\s*+/[/*]": Problem(
        "it has a // or /* comment", "remove it: YAML has only #, and JSON none"
    ),
    r"(?m)^ *(?:-----(?:BEGIN|END) |[A-Za-z0-9+/]{40,}={0,2}$)": Problem(
        "the lines of a PEM or base64 value are not all indented under its key",
        "indent each of them, in a `|` block",
    ),
}


class _Piece(NamedTuple):
    """A part of a block that lies inside one document.

    Attributes:
        document: The number of that document.
        line: The line of the file on which the piece starts, counted from 0.
    """

    document: int
    line: int
    text: str


class _Feed:
    """One document, as a file for the parser to read.

    Attributes:
        first: The first piece of the document.
        recent: The last pieces that were read. An error is explained from them.
        since_event: How many characters the parser has read since its last event.
    """

    def __init__(self, first: _Piece, rest: Iterator[_Piece]) -> None:
        self.first = first
        self.recent: deque[_Piece] = deque(maxlen=3)
        self.since_event = 0
        self._pieces = chain([first], rest)

    def read(self, size: int = -1, /) -> str:
        """Return the next piece, whatever its size, or "" at the end."""
        piece = next(self._pieces, None)
        if piece is None:
            return ""
        self.recent.append(piece)
        self.since_event += len(piece.text)
        if self.since_event > LONGEST_TOKEN:
            raise too_long((piece.line + 1, 1))
        return piece.text


def read(
    blocks: Iterable[str], builder: Builder, wanted: str
) -> Iterator[Document | UnreadableError]:
    """Yield each document, or the error in place of one that cannot be parsed.

    The text is cut at each `---` before it is parsed, so an error does not hide later documents.
    Only a `LimitError` is raised.
    """
    for _, pieces in groupby(_pieces(blocks), attrgetter("document")):
        yield from _read_document(pieces, builder, wanted)


def _read_document(
    pieces: Iterator[_Piece], builder: Builder, wanted: str
) -> Iterator[Document | UnreadableError]:
    """Yield what the text between two separators holds."""
    # The parser refuses a directive with no document after it, so skip those.
    for first in pieces:
        if not _has_only_directives(first):
            break
    else:
        return

    second = next(pieces, None)
    if second is not None:
        pieces = chain([second], pieces)
    elif wanted not in first.text and _TOP_LEVEL_KEY.search(first.text):
        # This is the whole document. It looks like a mapping, and is not one that is wanted.
        yield Document({}, (first.line + 1, 1), has_repeats=False)
        return

    feed = _Feed(first, pieces)
    try:
        yield from _parse(feed, builder)
    except LimitError:
        raise
    except UnreadableError as error:
        yield error
    except yaml.YAMLError as error:
        yield _explained(error, feed)


def _has_only_directives(piece: _Piece) -> bool:
    """Return whether a piece has only directives, comments and space, and ends at a line's end."""
    is_whole = piece.text.endswith("\n") or len(piece.text) < BLOCK
    return is_whole and bool(_DIRECTIVES_ONLY.fullmatch(piece.text))


def _pieces(blocks: Iterable[str]) -> Iterator[_Piece]:
    """Yield the blocks, cut before each `---` that starts a document."""
    document = 0
    line = 0
    starts_a_line = True
    for block in blocks:
        search_from = 0 if starts_a_line else 1  # `^` would match at 0, even inside a line.
        cuts = [separator.start() for separator in _SEPARATOR.finditer(block, search_from)]
        for index, (start, end) in enumerate(pairwise([0, *cuts, len(block)])):
            if index > 0:  # The part before the first cut goes on with the last document.
                document += 1
            if end > start:
                yield _Piece(document, line, block[start:end])
                line += block.count("\n", start, end)
        starts_a_line = block.endswith("\n")


def _parse(feed: _Feed, builder: Builder) -> Iterator[Document]:
    """Give the parser's events to the builder, and yield each document that is complete."""
    first_line = feed.first.line
    helm_comment = _HELM_SOURCE.match(feed.first.text)
    source = helm_comment[1] if helm_comment else ""
    builder.ready.clear()  # A document that ended in an error may have left something.
    events: Iterator[Any] = yaml.parse(feed, Loader=_LOADER)
    for event in events:
        feed.since_event = 0
        kind = type(event)
        mark = event.start_mark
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
        # An item is yielded at once. A whole document waits for its end, which may be an error.
        if builder.ready and (builder.is_inside or kind is yaml.DocumentEndEvent):
            document = builder.ready.pop()
            yield document._replace(source=source) if source else document


def _scalar(event: yaml.ScalarEvent) -> Any:
    """Return the value of a scalar. Quotes or a tag make it text, unless the tag names a type."""
    text = event.value
    if event.tag == "tag:yaml.org,2002:binary":
        return (unbase64(utf8(text)) or b"").decode("utf-8", "replace")
    if (event.style or event.tag) and event.tag not in _RESOLVED_TAGS:
        return text
    return plain_value(text)


def plain_value(text: str) -> Any:
    """Return the value that kubectl reads from text with no quotes, such as True for `yes`."""
    if text in _WORDS:
        return _WORDS[text]
    return _number(text) if text[0] in "0123456789+-." else text


def _number(text: str) -> Any:
    """Return the number that a text stands for, or the text itself if it is not a number."""
    digits = text if text.startswith("._") else text.replace("_", "")
    integer = _INTEGER.fullmatch(digits) if len(digits) <= _LONGEST_INTEGER else None
    if integer:
        # In YAML 1.1, a leading zero means octal. Base 0 reads the other prefixes.
        number = int(digits, 8 if integer["bare_octal"] else 0)
        if -(2**63) <= number < 2**64:
            return number
    if _FLOAT.fullmatch(digits):
        real = float(digits)
        if not math.isinf(real):  # A commit hash such as 12e4567 overflows, and stays text.
            return as_kubectl_sends(real)
    return text


def _explained(error: yaml.YAMLError, feed: _Feed) -> UnreadableError:
    """Return our own error for one of the parser's, with a hint at its cause if we have one.

    PyYAML's message is not used whole, because it quotes the input, which may be a private key.
    """
    recent_text = "".join(piece.text for piece in feed.recent)
    recent_line = feed.recent[0].line
    if not isinstance(error, yaml.MarkedYAMLError) or not error.problem_mark:
        return _not_text(recent_text, start=(recent_line + 1, 1))

    mark = error.problem_mark
    if error.context == _IN_A_KEY and error.context_mark:
        mark = error.context_mark  # The parser notices a key with no colon only on the next line.
    line = feed.first.line + mark.line + 1
    at = (line, mark.column + 1)
    if _TOO_DEEP in (error.problem or ""):  # A newer libyaml finds this before the builder does.
        raise too_deep(at)

    cause = f"invalid YAML: {excerpt(error.problem or 'it cannot be parsed')}"
    problem = _likely_problem(recent_text, last_line=line - recent_line)
    if problem:
        return UnreadableError(f"{cause}, most likely because {problem.cause}", problem.fix, at)
    return UnreadableError(cause, "check the indentation and the quotes up to here", at)


def _not_text(text: str, start: Position) -> UnreadableError:
    """Return the error for a text with a character that YAML does not allow."""
    fix = "remove it; is this a text file?"
    stray = re.search(_UNPRINTABLE, text)
    if not stray:
        return UnreadableError("it is not YAML text", fix, start)
    at = position_after(start, text[: stray.start()])
    return UnreadableError(f"it holds the control character {stray[0]!a}", fix, at)


def _likely_problem(text: str, last_line: int) -> Problem | None:
    """Return the first hint that fits the three lines up to `last_line`, counted from 1."""
    if last_line < 1:
        return None
    lines = text.split("\n", last_line)
    first_index = max(last_line - 3, 0)
    nearby = "\n".join(lines[first_index:last_line])[:100_000]
    for pattern, problem in _HINTS.items():
        if re.search(pattern, nearby):
            return problem
    return None
