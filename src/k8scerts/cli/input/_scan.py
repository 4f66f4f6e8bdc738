"""Telling from a file's bytes whether it can concern us, with no parsing."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import IO

from k8scerts._documents import BLOCK
from k8scerts.lint._internal import SOURCES, is_near
from k8scerts.models._internal import GROUP, KINDS

_OVERLAP = 512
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

_COMMENT = re.compile(rb"(?m)^[ \t]*+#.*")
_COLON = rb"""["']?[ \t]*+:\s*+["']?"""
_KIND = re.compile(rb"kind%b([a-z]{15,40}?)(?:list)?\b" % _COLON)
_GROUP = re.compile(rb"apiversion%b([\w.]{7,30})/" % _COLON)
# In a CRD or an OpenAPI document, the same key opens a schema.
_SCHEMA = rb"""[\s{"']*+(?:description|properties|type|\$ref|allof)\b"""
_SOURCE = re.compile(rb"""\b([pc][a-z]{11,21})["']?[ \t]*+:(?!%b)""" % _SCHEMA)
_PROJECTED = re.compile(rb"""projected["']?[ \t]*+:(?!%b)""" % _SCHEMA)
_SIGNER = re.compile(rb"""signername["']?[ \t]*+:[ \t]*+["']?[\w$]""")
_DECLARATIONS = (
    (_KIND, tuple(kind.lower() for kind in KINDS), 0.85),
    (_GROUP, (GROUP, "k8scerts"), 0.85),
    (_SOURCE, tuple(source.lower() for source in SOURCES), 0.88),
)


class Concern(Enum):
    NONE = auto()
    OTHER_RBAC = auto()  # It may bind one of our roles, or grant more to the same subject.
    OUR_RBAC = auto()
    OURS = auto()  # It declares an object, a source or a policy of ours.


def concern_of(file: IO[bytes]) -> Concern:
    has_rbac = has_our_words = False
    for block in _lowered(file):
        if _declares_ours(b"\n".join(_excerpts(block))):
            return Concern.OURS
        has_rbac = has_rbac or RBAC.encode() in block
        has_our_words = has_our_words or (has_rbac and any(word in block for word in _IN_OUR_RBAC))
    if has_rbac:
        return Concern.OUR_RBAC if has_our_words else Concern.OTHER_RBAC
    return Concern.NONE


def _excerpts(block: bytes) -> Iterator[bytes]:
    """The text around each of our words. A CRD may have megabytes more, and matching is slow."""
    for word in _OTHER_WORDS + _WORDS_WITH_CERT * (b"cert" in block):
        end = 0
        while (at := block.find(word, end)) >= 0:
            floor = max(at - _OVERLAP, 0)
            start = max(block.rfind(b"\n", floor, max(at - _AROUND_A_WORD, 0)), floor)
            # A misspelt source may stand anywhere below `projected`.
            end = len(block) if _PROJECTED.match(block, at) else at + _AROUND_A_WORD
            yield block[start : end + _AROUND_A_WORD]


def mentions(file: IO[bytes], words: Sequence[bytes]) -> bool:
    return any(word in block for block in _lowered(file) for word in words)


def _lowered(file: IO[bytes]) -> Iterator[bytes]:
    """Without its zeros, UTF-16 or UTF-32 has the same words as UTF-8."""
    file.seek(0)
    tail = b""
    while block := file.read(BLOCK):
        block = tail + block.lower().replace(b"\0", b"").replace(b"\r", b"\n")
        yield block
        tail = block[-_OVERLAP:]


def _declares_ours(text: bytes) -> bool:
    if not text:
        return False
    text = _COMMENT.sub(b"", text).replace(_NO_BREAK_SPACE, b" ")
    for pattern, known, likeness in _DECLARATIONS:
        if any(is_near(match[1].decode(), known, likeness) for match in pattern.finditer(text)):
            return True
    return b"projected" in text and bool(_SIGNER.search(text))
