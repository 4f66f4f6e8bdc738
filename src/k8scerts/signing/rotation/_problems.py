"""What a rotation cannot repair."""

from collections.abc import Iterator, Sequence

import attrs

from k8scerts._common.text import listing, quote
from k8scerts._common.time import format_duration, format_time, shifted
from k8scerts.pki._internal import chain_faults
from k8scerts.signing._authority_chain import doubts_about
from k8scerts.signing.rotation._anchors import Anchor, State, namesakes
from k8scerts.signing.rotation._published import usual_name
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation, newness
from k8scerts.signing.rotation._writes import own_clocks, was_made_by_a_fast_clock


@attrs.frozen
class RotationProblem:
    """Something that a rotation cannot repair, and that a person should look at.

    Attributes:
        code: The kind of problem, for a metric: `missing-anchor`, `edited-bundle`, `stuck-bundle`,
            `placeholder`, `future-ca`, `short-ca`, `faulty-ca`, `missing-ca` or `wrong-clock`.
        cause: What was found.
        fix: What to do about it.
    """

    code: str
    cause: str
    fix: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}"


def find_problems(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[RotationProblem]:
    yield from _clock_problems(situation)
    yield from _bundle_problems(situation, anchors)
    for anchor in anchors:
        yield from _missing(situation, anchor, anchors)
        if anchor.effects.may_sign_later:
            yield from _date_problems(situation, anchor, anchors)
            yield from _faults(situation, anchor)


def _clock_problems(situation: Situation) -> Iterator[RotationProblem]:
    fix = "correct the clock of this replica's node, or that of the API server"
    if shifted(situation.now, CLOCK_SKEW) < situation.server_time:
        stamp = format_time(situation.server_time)
        yield RotationProblem(
            "wrong-clock", f"the server has dated a bundle {stamp}, which is in our future", fix
        )
    for clock in filter(was_made_by_a_fast_clock, own_clocks(situation)):
        assert clock.clock_period  # It is a clock bundle.
        ahead = format_duration(clock.clock_period - clock.created_at)
        yield RotationProblem(
            "wrong-clock", f"our clock is {ahead} or more ahead of the server's", fix
        )


def _bundle_problems(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[RotationProblem]:
    has_trusted = any(anchor.effects.is_trusted for anchor in anchors)
    for one in situation.published:
        name = f"the bundle {quote(one.name)}"
        if one.fingerprint and one.is_terminating:
            cause = f"{name} was deleted, and is held by {listing(one.bundle.metadata.finalizers)}"
            yield RotationProblem("stuck-bundle", cause, "remove those finalizers")
        if one.has_placeholder and not (one.fingerprint and has_trusted):
            cause = f"{name} holds a placeholder where a stolen anchor was"
            fix = "add a new CA" if one.fingerprint else "put the new anchor in it"
            yield RotationProblem("placeholder", cause, f"{fix}, and then restart the pods")
        elif one.fingerprint and not one.has_placeholder and one.certificates != (one.anchor,):
            cause = f"{name} was edited: it should hold only the anchor that it is named after"
            fix = "move the other anchors to a bundle of another name"
            yield RotationProblem("edited-bundle", cause, fix)


def _missing(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    """Without state, an anchor that was deleted looks like one that was never published."""
    now, certificate = situation.now, anchor.certificate
    last_leaf = shifted(anchor.superseded_at, situation.leaf_lifetime + CLOCK_SKEW)
    if anchor.state is State.MISSING and now < (end := min(last_leaf, certificate.not_after)):
        cause = (
            f"{certificate} has no bundle; if it has signed, pods refuse its leaves, which may be "
            f"valid until {format_time(end)}"
        )
        name = quote(usual_name(certificate))
        fix = f"unless it was stolen, publish it again under the name {name}, or restart those pods"
        yield RotationProblem("missing-anchor", cause, fix)
    may_have_signed = shifted(certificate.not_before, situation.propagation) <= now or (
        certificate.not_before <= situation.server_time
    )
    if anchor.state is State.NEW and may_have_signed and (situation.published or anchors[1:]):
        cause = (
            f"{certificate} has been valid since {format_time(certificate.not_before)} and is "
            "published only now; if it has signed before, pods refuse its leaves for a few minutes"
        )
        fix = "unless the CA is new here, find out who deleted or edited its bundle"
        yield RotationProblem("missing-anchor", cause, fix)
    is_newest = not anchor.has_successor and anchor.effects.is_trusted
    is_late = anchor.published_at and shifted(anchor.ready_at, situation.handover) <= now
    if is_newest and is_late and not anchor.authorities and now < certificate.not_after:
        cause = f"{certificate} is published, and this replica does not hold its CA"
        yield RotationProblem("missing-ca", cause, "give it to every replica, or add a newer CA")


def _date_problems(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    now = situation.now
    is_replaced = anchor.has_successor or any(
        ca.not_before <= now < situation.issues_whole_leaves_until(ca)
        for other in anchors
        if other.effects.is_trusted and newness(other.certificate) >= newness(anchor.certificate)
        for ca in other.authorities
    )
    # One that is not published yet must also last through its wait.
    wait = situation.propagation + situation.handover
    first_leaf = now if anchor.published_at else shifted(now, wait)
    for ca in anchor.authorities:
        if now < ca.not_before:
            cause = f"{ca.certificate} is not valid until {format_time(ca.not_before)}"
            fix = "if a wrong clock made it, remove it and delete its bundle"
            yield RotationProblem("future-ca", cause, fix)
        elif not is_replaced and situation.last_whole_leaf(ca.not_after) <= first_leaf:
            cause = (
                f"{ca.certificate} ends at {format_time(ca.not_after)}, too early for leaves of "
                f"{format_duration(situation.leaf_lifetime)}"
            )
            yield RotationProblem("short-ca", cause, "add a CA that lasts longer")


def _faults(situation: Situation, anchor: Anchor) -> Iterator[RotationProblem]:
    for ca in anchor.authorities:
        for fault in (*chain_faults(ca.chain), *doubts_about(ca.chain)):
            cause, _, fix = fault.partition("; ")
            yield RotationProblem("faulty-ca", cause, fix or "replace that CA")
    if anchor.authorities and namesakes(situation, anchor.certificate):
        cause = (
            f"two anchors are named {anchor.certificate} and lack key identifiers that tell them "
            "apart, so OpenSSL would refuse the leaves of one"
        )
        yield RotationProblem("faulty-ca", cause, "give the new CA another name")
