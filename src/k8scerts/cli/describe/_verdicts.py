"""From the flaws of something to one sentence on whether it will work."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import attrs

from k8scerts._common.text import excerpt
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Finding
from k8scerts.lint._internal import EVERY_CLIENT, Client, Flaw
from k8scerts.models import UserInfo
from k8scerts.pki import Certificate
from k8scerts.policy import PolicyDocument


class Asked(NamedTuple):
    """What a CSR says and a bare request does not."""

    requester: UserInfo | None
    signer: str
    usages: list[str] | None
    expiration_seconds: int


class Context(NamedTuple):
    now: datetime
    policy: PolicyDocument | None
    anchors: tuple[Certificate, ...]
    asked: Asked


class Wording(NamedTuple):
    good: str
    doubtful: str
    bad: str
    is_by_client: bool = False


def by_client(act: str) -> Wording:
    good = f"it will {act} with {_joined(EVERY_CLIENT, 'and')}"
    return Wording(good, f"it may not {act}", f"it will not {act}", True)


@attrs.define
class Case:
    """The grounds for a verdict.

    Attributes:
        notes: What else was found.
        unchecked: What the input does not show. While there is any, nothing is said to work.
    """

    wording: Wording
    flaws: list[Flaw] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)
    unchecked: list[str] = attrs.Factory(list)
    warnings: list[Finding] | None = None  # those that `validate` gives too


class Described(NamedTuple):
    """The case may depend on the rest of the input, so it is made last."""

    facts: Facts
    case: Callable[[], Case | None]


def verdict(case: Case, is_ignored: Callable[[str], bool]) -> Facts:
    flaws = [flaw for flaw in dict.fromkeys(case.flaws) if not is_ignored(flaw.code)]
    problems = [
        {
            "code": str(one.code),
            "field": excerpt(one.field, 400),
            "cause": one.cause,
            "fix": one.fix,
        }
        | ({"failsWith": list(map(str, one.fails))} if case.wording.is_by_client else {})
        for one in sorted(flaws, key=lambda flaw: -len(flaw.fails))
    ]
    # An ignored flaw is not shown, but a client that minds it still gets no yes.
    working = [client for client in Client if all(flaw.spares(client) for flaw in case.flaws)]
    if case.unchecked:
        working = []
    found = {"ok": not flaws, "summary": _summary(case, flaws, working), "problems": problems}
    if case.wording.is_by_client:
        found["worksWith"] = list(map(str, working))
    return found | {"notes": [*case.notes, *case.unchecked]}


def _summary(case: Case, flaws: Sequence[Flaw], working: Sequence[Client]) -> str:
    wording = case.wording
    if not flaws and case.flaws and wording.is_by_client:
        return "nothing is wrong but what is ignored"
    if not flaws:
        return "nothing is wrong in what could be checked" if case.unchecked else wording.good
    if not (
        failing := [client for client in Client if any(client in flaw.fails for flaw in flaws)]
    ):
        return wording.doubtful
    if not wording.is_by_client:
        return wording.bad
    rest = f", but will with {_joined(working, 'and')}" if working else ""
    return f"{wording.bad} with {_joined(failing, 'or')}{rest}"


def _joined(clients: Sequence[Client], word: str) -> str:
    *others, last = clients
    return f"{', '.join(others)} {word} {last}" if others else last
