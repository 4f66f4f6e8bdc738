"""Warnings as values, and their stable codes."""

from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from typing import TypeAlias

import attrs

from k8scerts._text import printable
from k8scerts.errors import FieldError


class Code(StrEnum):
    ANCHOR_EXPIRED = "anchor-expired"
    ANCHOR_EXPIRING = "anchor-expiring"
    ANCHOR_NOT_STRICT = "anchor-not-strict"
    ANCHOR_WEAK = "anchor-weak"
    CHAIN_MISMATCH = "chain-mismatch"
    CHAIN_ORDER = "chain-order"
    DAMAGED_PEM = "damaged-pem"
    DEPRECATED_API = "deprecated-api"
    DROPPED_FIELD = "dropped-field"
    DROPPED_NAME = "dropped-name"
    EMPTY_SELECTION = "empty-selection"
    EMPTY_SOURCE = "empty-source"
    INVALID_STATUS = "invalid-status"
    MISSPELLED_CONDITION = "misspelled-condition"
    NO_APPROVER = "no-approver"
    PRIVATE_KEY = "private-key"
    PRIVILEGED_SUBJECT = "privileged-subject"
    REFUSED_SUBJECT = "refused-subject"
    REQUESTER_MISMATCH = "requester-mismatch"
    SIGNER_WOULD_REFUSE = "signer-would-refuse"
    UNKNOWN_SIGNER = "unknown-signer"
    UNVERIFIED_NAME = "unverified-name"


@attrs.frozen
class Finding:
    field: str
    code: Code
    cause: str
    fix: str

    @property
    def detail(self) -> str:
        """What was found, and how to fix it."""
        return f"{self.cause}; {self.fix}"

    def __str__(self) -> str:
        return f"{printable(self.field)}: {self.detail} [{self.code}]"


Findings: TypeAlias = Iterator[Finding]


Note: TypeAlias = FieldError | Finding


@attrs.frozen
class Question:
    """A check of one field that must wait until every manifest has been seen.

    `ask` gives the code, the cause and the fix of each warning.
    """

    field: str
    ask: Callable[[], Iterable[tuple[Code, str, str]]]

    def answer(self) -> Findings:
        return (Finding(self.field, *words) for words in self.ask())


def answered(notes: Iterable[Finding | Question]) -> Findings:
    for note in notes:
        yield from note.answer() if isinstance(note, Question) else [note]
