"""The names that a rule offers, as terms."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from k8scerts._audit._requesters import Shape
from k8scerts._audit._terms import Holes, Term, solve
from k8scerts.pki import Name
from k8scerts.policy._internal import PATTERN_FIELDS, POD_NAME_FIELDS, CSRRule, Rule

SUBJECT_FIELDS = tuple(name for name in attrs.fields_dict(Name) if name != "extra_attributes")

# Where a `*` stops, and where a variable without a plus does.
_SEPARATORS = {"dns_names": ".", "wildcard_dns_names": ".", "uris": "/", "email_addresses": "@"}
_IN_A_SUBJECT = ".:@/"
_VARIABLE = re.compile(r"(\{\w+\+?\})")


class Pattern(NamedTuple):
    """One pattern of a rule.

    Attributes:
        field: The rule's field that it is in, or the attribute of a subject.
        subject: For a subject's pattern, the whole entry of `subjects` that it belongs to.
    """

    field: str
    text: str
    subject: Name | None = None

    @property
    def request_field(self) -> str:
        return self.field.removeprefix("wildcard_")

    @property
    def has_variables(self) -> bool:
        return "{" in self.text


class Offer(NamedTuple):
    """Some requesters, and the name that a pattern gives them."""

    pattern: Pattern
    shape: Shape
    name: Term


def patterns_of(rule: Rule) -> list[Pattern]:
    if isinstance(rule, CSRRule):
        subjects = rule.limits.subjects
        lists = {field: getattr(rule.limits, field) for field in PATTERN_FIELDS}
    else:
        subjects = (rule.subject,)
        lists = {field: getattr(rule, field) for field in POD_NAME_FIELDS}
    patterns = [Pattern(field, text) for field, texts in lists.items() for text in texts]
    for subject in subjects:
        for field in SUBJECT_FIELDS:
            value = getattr(subject, field)
            texts = [value] if isinstance(value, str) else value
            patterns += (Pattern(field, text, subject) for text in texts if text)
    return patterns


def offers(pattern: Pattern, shape: Shape) -> Iterator[Offer]:
    """Yield what the pattern gives to those of the requesters whose values can go into it."""
    separators = _SEPARATORS.get(pattern.field, _IN_A_SUBJECT)
    holes = Holes(*shape)
    name = ""
    equations = []  # Each says that a value is no more than one label.
    for piece in _VARIABLE.split(pattern.text):
        if not _VARIABLE.fullmatch(piece):
            # In a wildcard certificate, the star stands for itself.
            is_literal = pattern.field == "wildcard_dns_names"
            name += piece if is_literal else holes.in_place_of_stars(piece, separators)
            continue
        value = shape.value(piece.strip("{+}"))
        name += value
        if not _may_have_several_labels(piece, pattern):
            equations.append((value, holes.new(separators)))
    for solved_name, *terms in solve(equations, [name, *shape]):
        yield Offer(pattern, Shape(*terms), solved_name)


def _may_have_several_labels(variable: str, pattern: Pattern) -> bool:
    """Return whether the value may have several labels. A wrong yes is caught by the real rule."""
    is_whole = variable == pattern.text and pattern.field not in ("dns_names", "wildcard_dns_names")
    return is_whole or variable == "{node}" or variable.endswith("+}")
