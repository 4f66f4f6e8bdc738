"""Other people's text, made safe and short enough to stand in a message."""

import re
from collections.abc import Iterable

_LONGEST_QUOTE = 100
_LONGEST_LISTING = 25
_LONGEST_SUMMARY = 4000
_PEM_LABEL = re.compile("-----BEGIN|PRIVATE KEY-")
_BASE64_LINE = re.compile("[A-Za-z0-9+/]{60,}")
# What names and paths are made of: words, hashes in hex, folders in capitals, and slashes.
_READABLE = re.compile("[0-9a-f]{8,}|[A-Z]?[a-z]{2,}[0-9]?|(?<=/)[A-Z0-9]+(?=/)|/")


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot drive a terminal or start a new line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def excerpt(text: str, longest: int = _LONGEST_QUOTE) -> str:
    """The start of a text, on one line, and nothing at all of one that may hold a key."""
    if _may_hold_a_key(text[: longest + 64]):
        return "<PEM or base64 data>"
    return printable(text[:longest]) + "..." * (len(text) > longest)


def _may_hold_a_key(text: str) -> bool:
    return bool(_PEM_LABEL.search(text)) or any(map(_looks_random, _BASE64_LINE.findall(text)))


def _looks_random(run: str) -> bool:
    """Of a random line of base64, about a third happens to be readable."""
    has_both_cases = run.lower() != run != run.upper()
    readable = sum(map(len, _READABLE.findall(run)))
    return has_both_cases and readable < 0.85 * len(run)


def quote(text: str) -> str:
    return f'"{excerpt(str(text))}"'


def listing(texts: Iterable[object]) -> str:
    quoted = [quote(str(text)) for text in texts]
    if len(quoted) > _LONGEST_LISTING:
        quoted[_LONGEST_LISTING:] = [f"and {len(quoted) - _LONGEST_LISTING} more"]
    return ", ".join(quoted) or "none"


def summary(reasons: Iterable[str]) -> str:
    """As many as a person would read. A request with many names has a reason for each."""
    every, length = list(reasons), 0
    for index, reason in enumerate(every):
        if index and (length := length + len(reason)) > _LONGEST_SUMMARY:
            return "; ".join([*every[:index], f"and {len(every) - index} more"])
    return "; ".join(every)


def nearest(text: str, known: Iterable[str], likeness: float = 0.7) -> str | None:
    """The known word that `text` is most likely a mistake for."""
    import difflib  # Only faults need it, and the command's start-up time counts.

    folded = {word.lower(): word for word in known}
    close = difflib.get_close_matches(str(text)[:_LONGEST_QUOTE].lower(), folded, 1, likeness)
    return folded[close[0]] if close else None


def suggestion(text: str, known: Iterable[str]) -> str:
    """The fix for a word that is not among the known ones."""
    words = list(known)
    close = nearest(text, words)
    return f"did you mean {quote(close)}?" if close else f"use one of {listing(words)}"


def utf8(text: str | bytes) -> bytes:
    """JSON can hold a lone surrogate. Go turns it into U+FFFD, which also takes three bytes."""
    return text.encode("utf-8", "surrogatepass") if isinstance(text, str) else text


def size(text: str) -> int:
    """A length as Kubernetes counts it: in bytes."""
    return len(text) if text.isascii() else len(utf8(text))


def clip(text: str, most_bytes: int) -> str:
    return text.encode("utf-8", "replace")[:most_bytes].decode("utf-8", "ignore")


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def is_one_typo_apart(one: str, other: str) -> bool:
    """By case alone, or by one character that is added, lost, changed or swapped with the next."""
    if one == other:
        return False
    one, other = one.lower(), other.lower()
    start = next(
        (at for at, pair in enumerate(zip(one, other, strict=False)) if len(set(pair)) > 1),
        min(len(one), len(other)),
    )
    a, b = one[start:], other[start:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
