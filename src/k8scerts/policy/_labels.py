"""Matching one part of a name, such as a host or a path, label by label and in linear time.

A pattern and a name are both split into pieces: labels, with the separators between them. So
`a.b` has three pieces. Each piece of the pattern becomes a token, which one piece must fit.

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
# A piece of a pattern, split at its stars. So `a*b` is ("a", "b"), and a literal has one item.
Token: TypeAlias = tuple[str, ...]

VARIABLE = re.compile(r"\{(\w*)\+?\}")

_ONE_LABEL: Token = ("", "")  # `*`
_SEVERAL_LABELS: Token = ("", "", "")  # `**`
_OPEN_PLACE = re.compile(r"(\{\w*\+?\}|\*)")  # a variable or a star
_regex = functools.cache(re.compile)  # There are few, and it is quicker than the cache in `re`.
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Part(NamedTuple):
    """The grammar of one part of a name.

    Attributes:
        separators: The characters that part its labels. With none, it is one label.
        label: A regular expression for a label that a wildcard may fit.
        value: A regular expression for a label that a variable may fill.
        value_words: What `value` stands for, in a message.
    """

    separators: str
    label: str
    value: str
    value_words: str = "one label"
    ignores_case: bool = False

    def split(self, text: str) -> list[str]:
        """Return the labels of the text, with the separators between them."""
        if not self.separators:
            return [text]
        return _regex(f"([{self.separators}])").split(text)

    def folded(self, text: str) -> str:
        """Return the text as it is compared."""
        return text.translate(_ASCII_LOWER) if self.ignores_case else text


def filled(text: str, values: Values) -> str:
    """Return the text with each variable replaced by its value, if it has one.

    It takes one pass, so a value that looks like a variable stays as it is.
    """
    return VARIABLE.sub(lambda variable: values.get(variable[1], variable[0]), text)


def check_syntax(part: Part, pattern: str) -> None:
    """Raise `ArgumentError` if the pattern is malformed, or could be read in two ways."""
    labels = part.split(pattern)
    for label in labels:
        may_be_several = label == "**" and part.separators
        if "**" in label and not may_be_several:
            raise ArgumentError(f"in {quote(pattern)}, ** must be a whole label")
    if labels.count("**") + pattern.count("+}") > 1:
        raise ArgumentError(f"{quote(pattern)} has more than one ** or variable with a +")
    for label in labels:
        places = _OPEN_PLACE.findall(label)
        has_a_variable_among_stars = places.count("*") > 1 and VARIABLE.search(label)
        has_a_crowded_plus = len(places) > 1 and "+}" in label
        if has_a_variable_among_stars or has_a_crowded_plus:
            raise ArgumentError(f"in {quote(label)}, it is unclear where a variable would end")


def tokens(part: Part, pattern: str, values: Values) -> tuple[Token, ...]:
    """Return the tokens of a pattern, with the values filled in."""
    found: list[Token] = []
    for piece in part.split(pattern):
        # The split comes first, so that a star in a value is no wildcard.
        texts = tuple(part.folded(filled(text, values)) for text in piece.split("*"))
        if "*" not in piece and VARIABLE.search(piece):
            # The value may have several labels. Each becomes a literal.
            found += [(literal,) for literal in part.split(texts[0])]
        else:
            found.append(texts)
    return tuple(found)


def matches(part: Part, pattern: Sequence[Token], name: str) -> bool:
    """Return whether the pattern fits the whole name."""
    pieces = part.split(part.folded(name))
    if _SEVERAL_LABELS in pattern:
        pattern = _stretched(pattern, pieces)
    if len(pieces) != len(pattern):
        return False
    for token, piece in zip(pattern, pieces, strict=True):
        if len(token) == 1:
            if piece != token[0]:
                return False
        elif not _fits_wildcards(part, token, piece):
            return False
    return True


def _stretched(pattern: Sequence[Token], pieces: list[str]) -> list[Token]:
    """Return the pattern with its `**` replaced by as many `*` as the name needs.

    For the name `a.b.c.example`, the pattern `**.example` becomes `*.*.*.example`.
    """
    start = pattern.index(_SEVERAL_LABELS)
    surplus = max(len(pieces) - len(pattern), 0)
    stars = [_ONE_LABEL]
    for separator in pieces[start + 1 : start + surplus : 2]:
        stars += [(separator,), _ONE_LABEL]
    return [*pattern[:start], *stars, *pattern[start + 1 :]]


def _fits_wildcards(part: Part, token: Token, label: str) -> bool:
    first, *middle, last = token
    if not (_regex(part.label).fullmatch(label) and label.startswith(first)):
        return False
    # The earliest place for each text leaves the most room for the rest, so no other is tried.
    position = len(first)
    for text in middle:
        position = label.find(text, position)
        if position < 0:
            return False
        position += len(text)
    return label[position:].endswith(last)


def value_faults(part: Part, pattern: str, values: Values) -> Iterator[str]:
    """Yield each reason why these values cannot go into the pattern."""
    pieces = part.split(pattern)
    for index, label in enumerate(pieces):
        # With no dot beside it, a node's name is a whole host name, and no part of another's.
        neighbours = pieces[max(index - 1, 0) : index + 2]
        is_whole_host = label == "{node}" and "." not in neighbours
        for variable, boundary in _variables(label):
            name = variable.strip("{+}")
            if name not in values:
                continue
            value = values[name]
            value_labels = part.split(value)[::2]
            may_be_several = is_whole_host or variable.endswith("+}")
            said = f"{variable} is {quote(value)}"
            if not all(re.fullmatch(part.value, text) for text in value_labels):
                yield f"{said}, which is not {part.value_words}"
            elif len(value_labels) > 1 and not may_be_several:
                yield f"{said}, which is more than one label (only {{{name}+}} may be)"
            elif boundary is not None and boundary in value:
                yield f"{said}, and in {quote(label)} another requester's value could give the same"


def _variables(label: str) -> Iterator[tuple[str, str | None]]:
    """Yield each variable of a label, with the character that its value must not hold.

    In `{a}-{b}`, the values "x-y" and "z" would give the same name as "x" and "y-z". So only one
    place in a label is free to hold any text: the star if there is one, or else the last variable.
    Each other variable must not hold the next character on the side of that free place. If no
    character stands there, the boundary is "", which every value holds.
    """
    # Literal texts and open places take turns: ["", "{a}", "-", "{b}", ""].
    pieces = _OPEN_PLACE.split(label)
    last_place = len(pieces) - 2
    free_place = pieces.index("*") if "*" in pieces else last_place
    for place in range(1, len(pieces), 2):
        before, variable, after = pieces[place - 1 : place + 2]
        if variable == "*":
            continue
        if place == free_place:
            yield variable, None
        elif place < free_place:
            yield variable, after[:1].lower()
        else:
            yield variable, before[-1:].lower()
