"""Warnings about a name that is one typo away from the name of a signer or bundle in the input."""

import re
from collections.abc import Iterator
from functools import partial

from k8scerts._common.problem import Problem
from k8scerts._common.text import is_one_typo_apart, quote
from k8scerts.lint._findings import Code, Question
from k8scerts.lint.manifests._known import Known
from k8scerts.models._internal import is_reserved

_WORDS = re.compile("[a-z]+|[0-9]+")
_MOST_NAMES = 1000  # A larger input is an export, whose names come from a server.


def signer_question(name: str, field: str, known: Known) -> Question:
    """Return the question whether a signer name is a typo for one that the input serves."""
    return Question(field, partial(_near_miss, "serves the signer", name, known.served_signers))


def bundle_question(name: str, field: str, known: Known) -> Question:
    """Return the question whether a name is a typo for that of a bundle in the input."""
    return Question(field, partial(_near_miss, "is the bundle", name, known.bundle_names))


def _near_miss(relation: str, name: str, names: set[str]) -> Iterator[Problem]:
    if name in names or is_reserved(name) or len(names) > _MOST_NAMES:
        return
    similar = [other for other in names if _is_typo(name, other)]
    if meant := min(similar, default=None):
        cause = f"nothing in the input {relation} {quote(name)}"
        yield Problem(cause, f"did you mean {quote(meant)}?", Code.NEAR_MISS)


def _is_typo(name: str, other: str) -> bool:
    """Return whether one name is probably a mistake for the other.

    `ca-v1` and `ca-v2`, or `zone-a` and `zone-b`, are siblings and not mistakes.
    """
    if not is_one_typo_apart(name, other):
        return False
    differing = set(_WORDS.findall(name.lower())) ^ set(_WORDS.findall(other.lower()))
    return not differing or any(word.isalpha() and len(word) > 2 for word in differing)
