"""Texts with holes, and the ways in which two of them can be made equal.

A pattern such as `*.{namespace}.svc` becomes a term: text in which each wildcard and variable is a
hole. To find who can get `kubernetes.default.svc`, we solve `term == name` for the holes.

A solution may still have holes. We fill those with words that no pattern mentions. If an exception
such as `default/*` fits that instance, it fits every other, so trying a few instances is enough.

A hole is one character from Unicode's private planes, so that a term is a plain `str`.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

Term: TypeAlias = str
Equation: TypeAlias = tuple[Term, Term]

HOLE = re.compile("[\U000f0000-\U0010fffd]")

_FIRST_HOLE = 0xF0000
_SEPARATORS = ".:@/"
_MASKS = 2 ** len(_SEPARATORS)  # The low bits of a hole say which separators it cannot hold.
# Real patterns need a few dozen steps. Those with many stars could need millions.
_MOST_STEPS = 3000
_WORDS = ("sample", "other", "third", "fourth")


class Holes:
    """Makes holes that differ from each other, and from those in the given terms."""

    def __init__(self, *terms: Term) -> None:
        self._taken = set("".join(terms))

    def new(self, without: str = "") -> Term:
        """Return a hole for any text that has none of these separators."""
        code = _FIRST_HOLE + _mask_of(without)
        while chr(code) in self._taken:
            code += _MASKS
        self._taken.add(chr(code))
        return chr(code)

    def in_place_of_stars(self, pattern: str, separators: str) -> Term:
        """Return the pattern as a term. `*` stops at the separators, and `**` does not."""
        return re.sub(
            r"\*+", lambda stars: self.new(separators if stars[0] == "*" else ""), pattern
        )


def is_hole(char: str) -> bool:
    return ord(char) >= _FIRST_HOLE


@functools.cache
def _mask_of(separators: str) -> int:
    return sum(1 << bit for bit, char in enumerate(_SEPARATORS) if char in separators)


@functools.cache
def excluded_by(hole: Term) -> str:
    """Return the separators that the hole cannot hold."""
    return "".join(char for bit, char in enumerate(_SEPARATORS) if ord(hole) >> bit & 1)


def solve(equations: Sequence[Equation], wanted: Sequence[Term]) -> Iterator[tuple[Term, ...]]:
    """Yield what the wanted terms become, for each way to make all the equations hold."""
    pending = [(tuple(equations), tuple(wanted))]
    found = set()
    for _ in range(_MOST_STEPS):
        if not pending:
            return
        unsolved, terms = pending.pop()
        simpler = _without_equal_ends(unsolved)
        if simpler is None:
            continue
        if not simpler:
            if terms not in found:
                found.add(terms)
                yield terms
            continue
        holes = Holes(*terms, *itertools.chain(*simpler))
        for choice in reversed(_choices(*simpler[0], holes)):
            table = str.maketrans(choice)
            replaced = tuple(
                (left.translate(table), right.translate(table)) for left, right in simpler
            )
            pending.append((replaced, tuple(term.translate(table) for term in terms)))


def _without_equal_ends(equations: Sequence[Equation]) -> list[Equation] | None:
    """Return the equations that do not hold yet, or None if one of them never can."""
    unsolved = []
    for left, right in equations:
        if left == right:
            continue
        shortest = min(len(left), len(right))
        start = end = 0  # the lengths of the equal parts at the two ends
        while start < shortest and left[start] == right[start]:
            start += 1
        while start + end < shortest and left[-1 - end] == right[-1 - end]:
            end += 1
        left, right = left[start : len(left) - end], right[start : len(right) - end]
        # What is left differs at both ends. Only a hole at each end can make up for that.
        if not HOLE.search(left[:1] + right[:1]) or not HOLE.search(left[-1:] + right[-1:]):
            return None
        unsolved.append((left, right))
    return unsolved


def _choices(left: Term, right: Term, holes: Holes) -> list[dict[str, Term]]:
    """Return the ways to go on at the start of two terms. Each says what some holes become."""
    if not (left and is_hole(left[0])):
        left, right = right, left
    hole, excluded = left[0], excluded_by(left[0])
    if not right:
        return [{hole: ""}]

    if not is_hole(right[0]):
        # The hole takes some of the literal text. If it takes all of that, it may go on.
        literal = HOLE.split(right, maxsplit=1)[0]
        most = next((at for at, char in enumerate(literal) if char in excluded), len(literal))
        after_the_hole = left[1:2]
        choices = []
        for length in range(min(most + 1, len(literal))):
            if HOLE.match(after_the_hole) or after_the_hole == literal[length]:
                choices.append({hole: literal[:length]})
        if most == len(literal):
            choices.append({hole: literal + holes.new(excluded)})
        return choices

    # Two holes start with the same text. Then one of them ends, and the other may go on.
    other, other_excluded = right[0], excluded_by(right[0])
    shared = holes.new(excluded + other_excluded)
    return [
        {hole: shared, other: shared + holes.new(other_excluded)},
        {other: shared, hole: shared + holes.new(excluded)},
    ]


def instances(terms: Sequence[Term], unused_letter: str) -> Iterator[tuple[str, ...]]:
    """Yield the terms with their holes filled in a few ways, the most readable first."""
    holes = list(dict.fromkeys(HOLE.findall("".join(terms))))
    if not holes:
        yield tuple(terms)
        return
    readable = [*_WORDS, *(f"word{number}" for number in range(len(holes)))]
    unmentioned = [unused_letter * (3 + number) for number in range(len(holes))]
    deep = [_with_many_labels(word, hole) for word, hole in zip(unmentioned, holes, strict=True)]
    # A country has two letters, and a name may be close to the limit of its length.
    short = [[unused_letter * length] * len(holes) for length in (2, 1, 0)]
    for words in (readable, unmentioned, deep, *short):
        table = str.maketrans(dict(zip(holes, words, strict=False)))
        yield tuple(term.translate(table) for term in terms)


def _with_many_labels(word: str, hole: Term) -> str:
    """Return a text that gets past an exception with a `*`, if the hole stands for `**`."""
    if excluded_by(hole):
        return word
    return ".".join([word] * 6)
