"""Telling from a file's bytes whether it can concern us, with no parsing."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import IO

from k8scerts._documents import BLOCK
from k8scerts.lint._internal import SOURCES, is_near
from k8scerts.models._internal import GROUP, KINDS

_OVERLAP = 512  # Each block begins with this much of the one before, so that no word is cut in two.
_NO_BREAK_SPACE = "\xa0".encode()
# An object or a source has at least two of these words, so one typing mistake hides nothing.
_WORDS_WITH_CERT = (b"certificates", b"podcert", b"k8scert", b"certs/v")
_OTHER_WORDS = (b"projected", b"clustertrust")
_AROUND_A_WORD = 120
RBAC = "rbac.authorization"
_IN_OUR_RBAC = (
    GROUP.encode(),
    b"certificatesigning",
    b"podcert",
    b"clustertrust",
    b"signers",
    b"approv",
)

# These patterns are for text in lower case.
_COMMENT = re.compile(rb"(?m)^[ \t]*+#.*")
_COLON = rb"""["']?[ \t]*+:\s*+["']?"""
_KIND = re.compile(rb"kind%b([a-z]{15,40}?)(?:list)?\b" % _COLON)
_GROUP = re.compile(rb"apiversion%b([\w.]{7,30})/" % _COLON)
# In a CRD or an OpenAPI document, the same key opens a schema.
_SCHEMA = rb"""[\s{"']*+(?:description|properties|type|\$ref|allof)\b"""
_SOURCE = re.compile(rb"""\b([pc][a-z]{11,21})["']?[ \t]*+:(?!%b)""" % _SCHEMA)
_PROJECTED = re.compile(rb"""projected["']?[ \t]*+:(?!%b)""" % _SCHEMA)
_SIGNER = re.compile(rb"""signername["']?[ \t]*+:[ \t]*+["']?[\w$]""")
# Each row has a pattern, the words that it may find, and how alike a misspelling must be.
_DECLARATIONS = (
    (_KIND, tuple(kind.lower() for kind in KINDS), 0.85),
    (_GROUP, (GROUP, "k8scerts"), 0.85),
    (_SOURCE, tuple(source.lower() for source in SOURCES), 0.88),
)


class Concern(Enum):
    """How much a file has to do with the certificate APIs."""

    NONE = auto()
    OTHER_RBAC = auto()  # It may bind one of our roles, or grant more to the same subject.
    OUR_RBAC = auto()  # It has RBAC, and a word of our APIs.
    OURS = auto()  # It declares an object, a source or a policy of ours.


def concern_of(file: IO[bytes]) -> Concern:
    """Return how much a file concerns us, judging by the words in it."""
    has_rbac = False
    has_our_words = False
    for block in _lowered_blocks(file):
        if _declares_ours(b"\n".join(_excerpts(block))):
            return Concern.OURS
        if not has_rbac:
            has_rbac = RBAC.encode() in block
        if has_rbac and not has_our_words:
            has_our_words = any(word in block for word in _IN_OUR_RBAC)
    if has_our_words:
        return Concern.OUR_RBAC
    if has_rbac:
        return Concern.OTHER_RBAC
    return Concern.NONE


def mentions(file: IO[bytes], words: Sequence[bytes]) -> bool:
    """Return whether a file has any of the words, in any case. Give them in lower case."""
    return any(word in block for block in _lowered_blocks(file) for word in words)


def _lowered_blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the file from its start, in lower case and in blocks that overlap."""
    file.seek(0)
    tail = b""
    while block := file.read(BLOCK):
        # Without its zeros, UTF-16 or UTF-32 has the same words as UTF-8.
        block = tail + block.lower().replace(b"\0", b"").replace(b"\r", b"\n")
        yield block
        tail = block[-_OVERLAP:]


def _excerpts(block: bytes) -> Iterator[bytes]:
    """Yield the text around each of our words.

    A CRD may have megabytes of other text, and the patterns would be slow on it.
    """
    words: tuple[bytes, ...] = _OTHER_WORDS
    if b"cert" in block:  # For most blocks, this one search saves four.
        words += _WORDS_WITH_CERT
    for word in words:
        position = block.find(word)
        while position >= 0:
            # A misspelt source may stand anywhere below `projected`.
            is_projected = _PROJECTED.match(block, position)
            end = len(block) if is_projected else position + _AROUND_A_WORD
            # A word before `end` is not searched for again, so the text around it is needed too.
            yield block[_excerpt_start(block, position) : end + _AROUND_A_WORD]
            position = block.find(word, end)


def _excerpt_start(block: bytes, position: int) -> int:
    """Return the start of a line some way before a word, so that a comment keeps its `#`."""
    earliest = max(position - _OVERLAP, 0)
    latest = max(position - _AROUND_A_WORD, 0)
    line_break = block.rfind(b"\n", earliest, latest)
    return line_break if line_break >= 0 else earliest


def _declares_ours(text: bytes) -> bool:
    """Return whether the text has a kind, a group or a source of ours, even misspelt."""
    if not text:
        return False
    text = _COMMENT.sub(b"", text).replace(_NO_BREAK_SPACE, b" ")
    for pattern, known, likeness in _DECLARATIONS:
        if any(is_near(match[1].decode(), known, likeness) for match in pattern.finditer(text)):
            return True
    return b"projected" in text and bool(_SIGNER.search(text))
