"""Matching one part of a name, such as a host or a path, label by label and in linear time.

`*` stands for any text inside one label, and `**` for one or more whole labels. A variable, such
as `{namespace}`, goes in as text. It fills one label, so that no requester's value can reach into
the names of another. `{name+}` may fill several.
"""

import functools
import re
import string
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from k8scerts._common.text import quote
from k8scerts._frozen import FrozenMap
from k8scerts.errors import ArgumentError

Values: TypeAlias = FrozenMap[str]
# The literal texts of one label, between its wildcards. A separator is such a token too.
Token: TypeAlias = tuple[str, ...]

VARIABLE = re.compile(r"\{(\w*)\+?\}")

_SEVERAL_LABELS: Token = ("", "", "")
_OPEN_PLACE = re.compile(r"(\{\w*\+?\}|\*)")
_regex = functools.cache(re.compile)  # There are few, and it is quicker than the cache in `re`.
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Part(NamedTuple):
    """The grammar of one part of a name."""

    separators: str
    label: str  # a regular expression for a label that a wildcard may fit
    value: str  # and for one that a variable may fill
    value_words: str = "one label"
    ignores_case: bool = False

    def split(self, text: str) -> list[str]:
        """Labels, with the separators between them."""
        if not self.separators:
            return [text]
        return _regex(f"([{self.separators}])").split(text)

    def folded(self, text: str) -> str:
        return text.translate(_ASCII_LOWER) if self.ignores_case else text


def filled(text: str, values: Values) -> str:
    """In one pass, so that a value which looks like a variable stays as it is."""
    return VARIABLE.sub(lambda variable: values.get(variable[1], variable[0]), text)


def check_syntax(part: Part, pattern: str) -> None:
    labels = part.split(pattern)
    if any("**" in label and (label != "**" or not part.separators) for label in labels):
        raise ArgumentError(f"in {quote(pattern)}, ** must be a whole label")
    if labels.count("**") + pattern.count("+}") > 1:
        raise ArgumentError(f"{quote(pattern)} has more than one ** or variable with a +")
    for label in labels:
        places = _OPEN_PLACE.findall(label)
        is_crowded = places.count("*") > 1 and VARIABLE.search(label)
        if is_crowded or (len(places) > 1 and "+}" in label):
            raise ArgumentError(f"in {quote(label)}, it is unclear where a variable would end")


def tokens(part: Part, pattern: str, values: Values) -> tuple[Token, ...]:
    found: list[Token] = []
    for label in part.split(pattern):
        texts = tuple(part.folded(filled(text, values)) for text in label.split("*"))
        may_be_several = len(texts) == 1 and VARIABLE.search(label)
        found += [(piece,) for piece in part.split(texts[0])] if may_be_several else [texts]
    return tuple(found)


def matches(part: Part, pattern: Sequence[Token], name: str) -> bool:
    pieces = part.split(part.folded(name))
    if _SEVERAL_LABELS in pattern:
        at = pattern.index(_SEVERAL_LABELS)
        separators = pieces[at + 1 : at + max(len(pieces) - len(pattern), 0) : 2]
        spread = [token for separator in separators for token in ((separator,), ("", ""))]
        pattern = [*pattern[:at], ("", ""), *spread, *pattern[at + 1 :]]
    if len(pieces) != len(pattern):
        return False
    for token, piece in zip(pattern, pieces, strict=True):
        is_literal = len(token) == 1
        if not (piece == token[0] if is_literal else _fits_wildcards(part, token, piece)):
            return False
    return True


def _fits_wildcards(part: Part, token: Token, label: str) -> bool:
    first, *middle, last = token
    if not (_regex(part.label).fullmatch(label) and label.startswith(first)):
        return False
    at = len(first)
    for text in middle:
        if (at := label.find(text, at)) < 0:
            return False
        at += len(text)
    return label[at:].endswith(last)


def value_faults(part: Part, pattern: str, values: Values) -> Iterator[str]:
    """Why these values cannot go into the pattern."""
    pieces = part.split(pattern)
    for index, label in enumerate(pieces):
        # Between no dots, a node's name is a whole host name, and cannot be part of another's.
        is_whole_host = label == "{node}" and "." not in pieces[max(index - 1, 0) : index + 2]
        for variable, boundary in _variables(label):
            if (value := values.get(variable.strip("{+}"))) is None:
                continue
            labels = part.split(value)[::2]
            said = f"{variable} is {quote(value)}"
            if not all(re.fullmatch(part.value, one) for one in labels):
                yield f"{said}, which is not {part.value_words}"
            elif len(labels) > 1 and not (is_whole_host or variable.endswith("+}")):
                yield f"{said}, which is more than one label (only {variable[:-1]}+}} may be)"
            elif boundary is not None and boundary in value:
                yield f"{said}, and in {quote(label)} another requester's value could give the same"


def _variables(label: str) -> Iterator[tuple[str, str | None]]:
    """Each, with the character that parts it from the rest of its label, if it shares that.

    With `{a}-{b}`, "x-y" and "z" would give what "x" and "y-z" give. So only the last variable,
    or the wildcard if there is one, may hold that character.
    """
    pieces = _OPEN_PLACE.split(label)
    free = pieces.index("*") if "*" in pieces else len(pieces) - 2
    for index in range(1, len(pieces), 2):
        if pieces[index] != "*":
            boundary = pieces[index + 1][:1] if index < free else pieces[index - 1][-1:]
            yield pieces[index], None if index == free else boundary.lower()
