"""From the flaws of something to one sentence on whether it will work."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import attrs

from k8scerts._common.text import excerpt
from k8scerts.cli.output._facts import Facts
from k8scerts.cli.output._report import LONGEST_FIELD
from k8scerts.lint import Finding
from k8scerts.lint._internal import EVERY_CLIENT, Client, Flaw
from k8scerts.models import UserInfo
from k8scerts.pki import Certificate
from k8scerts.policy import PolicyDocument


class Asked(NamedTuple):
    """What a CSR says and a bare PKCS#10 request does not. It comes from the flags."""

    requester: UserInfo | None
    signer: str
    usages: list[str] | None
    expiration_seconds: int


class Context(NamedTuple):
    """What the command line adds to every verdict.

    Attributes:
        policy: The document of --policy, if any.
        anchors: The certificates of --ca.
    """

    now: datetime
    policy: PolicyDocument | None
    anchors: tuple[Certificate, ...]
    asked: Asked


class Wording(NamedTuple):
    """The sentences from which a verdict on some kind of thing is chosen.

    Attributes:
        good: For something with no flaw.
        doubtful: For something with flaws, none of which is sure to make it fail.
        bad: For something that fails.
        is_by_client: Whether the verdict names the TLS clients that it holds for.
    """

    good: str
    doubtful: str
    bad: str
    is_by_client: bool = False


def by_client(act: str) -> Wording:
    """Return the wording for something that a TLS client does, such as "log in"."""
    return Wording(
        good=f"it will {act} with {_joined(EVERY_CLIENT, 'and')}",
        doubtful=f"it may not {act}",
        bad=f"it will not {act}",
        is_by_client=True,
    )


@attrs.define
class Case:
    """The grounds for a verdict.

    Attributes:
        notes: What else was found.
        unchecked: What the input does not show. While there is any, nothing is said to work.
        warnings: Those that `validate` gives too, or None if it does not check such a thing.
    """

    wording: Wording
    flaws: list[Flaw] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)
    unchecked: list[str] = attrs.Factory(list)
    warnings: list[Finding] | None = None


class Described(NamedTuple):
    """One object or file of the input.

    Attributes:
        make_case: Returns the grounds for its verdict, or None if it gets none. They may depend on
            the rest of the input, so this is called only when all has been read.
        is_pending: Whether it is a CSR or a PCR that is pending.
        lacks_requester: Whether it has a request that --policy could not judge, because nothing
            says who asks.
    """

    facts: Facts
    make_case: Callable[[], Case | None]
    is_pending: bool = False
    lacks_requester: bool = False


def verdict(case: Case, is_ignored: Callable[[str], bool]) -> Facts:
    """Return the verdict on a case. The flaws that make most clients fail come first.

    Args:
        is_ignored: Says whether the flaws with some code are to be left out.
    """
    flaws = [flaw for flaw in dict.fromkeys(case.flaws) if not is_ignored(flaw.code)]
    flaws.sort(key=lambda flaw: len(flaw.fails), reverse=True)
    working = _working_clients(case)
    facts = {
        "ok": not flaws,
        "summary": _summary(case, flaws, working),
        "problems": [_flaw_facts(flaw, case.wording) for flaw in flaws],
    }
    if case.wording.is_by_client:
        facts["worksWith"] = [str(client) for client in working]
    facts["notes"] = [*case.notes, *case.unchecked]
    return facts


def _working_clients(case: Case) -> list[Client]:
    """Return the clients that get a yes. An ignored flaw is not shown, but it counts here."""
    if case.unchecked:
        return []
    return [client for client in Client if all(flaw.spares(client) for flaw in case.flaws)]


def _flaw_facts(flaw: Flaw, wording: Wording) -> Facts:
    facts: Facts = {
        "code": str(flaw.code),
        "field": excerpt(flaw.field, LONGEST_FIELD),
        "cause": flaw.cause,
        "fix": flaw.fix,
    }
    if wording.is_by_client:
        facts["failsWith"] = [str(client) for client in flaw.fails]
    return facts


def _summary(case: Case, shown_flaws: Sequence[Flaw], working: Sequence[Client]) -> str:
    wording = case.wording
    if not shown_flaws:
        if case.flaws and wording.is_by_client:
            return "nothing is wrong but what is ignored"
        if case.unchecked:
            return "nothing is wrong in what could be checked"
        return wording.good
    failing = [client for client in Client if any(client in flaw.fails for flaw in shown_flaws)]
    if not failing:
        return wording.doubtful
    if not wording.is_by_client:
        return wording.bad
    summary = f"{wording.bad} with {_joined(failing, 'or')}"
    if working:
        summary += f", but will with {_joined(working, 'and')}"
    return summary


def _joined(clients: Sequence[Client], conjunction: str) -> str:
    """Return one or more clients as a list in prose, such as "A, B or C"."""
    *others, last = clients
    if not others:
        return last
    return f"{', '.join(others)} {conjunction} {last}"
