"""Helpers for text: making other people's text safe to print, counting its bytes, finding typos."""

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
    """Return the text with control characters escaped, so that it cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def excerpt(text: str, longest: int = _LONGEST_QUOTE) -> str:
    """Return the start of a text on one line, or a placeholder if it may hold a private key."""
    # Look one line of base64 past the cut, to recognize a line that starts just before it.
    if _may_hold_a_key(text[: longest + 64]):
        return "<PEM or base64 data>"
    start = printable(text[:longest])
    if len(text) > longest:
        return start + "..."
    return start


def _may_hold_a_key(text: str) -> bool:
    """Return whether the text has a PEM label, or a long run of base64 that looks random."""
    if _PEM_LABEL.search(text):
        return True
    return any(map(_looks_random, _BASE64_LINE.findall(text)))


def _looks_random(run: str) -> bool:
    """Return whether a run of base64 characters looks like data, and not like a name or a path."""
    has_both_cases = run != run.lower() and run != run.upper()
    readable_length = sum(map(len, _READABLE.findall(run)))
    # By chance, about a third of a random line is readable.
    return has_both_cases and readable_length < 0.85 * len(run)


def quote(text: str) -> str:
    """Return an excerpt of the text, in double quotes."""
    return f'"{excerpt(str(text))}"'


def listing(texts: Iterable[object]) -> str:
    """Return the first texts in quotes and with commas, or "none" if there are none."""
    quoted = [quote(str(text)) for text in texts]
    if len(quoted) > _LONGEST_LISTING:
        quoted[_LONGEST_LISTING:] = [f"and {len(quoted) - _LONGEST_LISTING} more"]
    return ", ".join(quoted) or "none"


def summary(reasons: Iterable[str]) -> str:
    """Join the reasons, and only count those that would make the text too long to read.

    A request with many names has a reason for each. The first reason is always given in full.
    """
    all_reasons = list(reasons)
    shown = all_reasons[:1]
    length = 0
    for reason in all_reasons[1:]:
        length += len(reason)
        if length > _LONGEST_SUMMARY:
            shown.append(f"and {len(all_reasons) - len(shown)} more")
            break
        shown.append(reason)
    return "; ".join(shown)


def nearest(text: str, known: Iterable[str], likeness: float = 0.7) -> str | None:
    """Return the known word that is most like `text`, or None if none is close. Case is ignored."""
    import difflib  # Only faults need it, and the command's start-up time counts.

    by_lower_case = {word.lower(): word for word in known}
    typed = str(text)[:_LONGEST_QUOTE].lower()
    matches = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=likeness)
    return by_lower_case[matches[0]] if matches else None


def suggestion(text: str, known: Iterable[str]) -> str:
    """Return the fix for a word that is not known: the nearest word, or else a list of them."""
    words = list(known)
    if meant := nearest(text, words):
        return f"did you mean {quote(meant)}?"
    return f"use one of {listing(words)}"


def utf8(text: str | bytes) -> bytes:
    """Return the text in UTF-8, even if it has a lone surrogate, as text from JSON can.

    The surrogate takes three bytes. So does the U+FFFD that Go puts in its place.
    """
    return text.encode("utf-8", "surrogatepass") if isinstance(text, str) else text


def size(text: str) -> int:
    """Return the length of the text as Kubernetes counts it: in bytes of UTF-8."""
    return len(text) if text.isascii() else len(utf8(text))


def clip(text: str, most_bytes: int) -> str:
    """Return as much of the text as fits in `most_bytes` of UTF-8. No character is cut in two."""
    return text.encode("utf-8", "replace")[:most_bytes].decode("utf-8", "ignore")


def count(number: int, noun: str) -> str:
    """Return the number with its noun, such as "1 file" or "2 files"."""
    if number == 1:
        return f"{number} {noun}"
    return f"{number} {noun}s"


def is_one_typo_apart(word: str, other: str) -> bool:
    """Return whether two words differ only in case, or by one typo.

    A typo is one character that is added, lost, changed, or swapped with the next.
    """
    if word == other:
        return False
    word, other = word.lower(), other.lower()
    start = 0
    while start < min(len(word), len(other)) and word[start] == other[start]:
        start += 1
    # Any typo is now at the start of these two.
    rest, other_rest = word[start:], other[start:]
    added = rest[1:] == other_rest
    lost = rest == other_rest[1:]
    changed = rest[1:] == other_rest[1:]
    swapped = rest[:2] == other_rest[:2][::-1] and rest[2:] == other_rest[2:]
    return added or lost or changed or swapped
