"""When the next CA is due."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from k8scerts._common.time import EARLIEST, shifted
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, State, lost
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation

_MOST_DOUBLINGS = 7


def next_ca_due_at(
    situation: Situation, anchors: Sequence[Anchor], in_use: CertificateAuthority | None = None
) -> datetime:
    """Return when to make the next CA.

    `in_use` is a CA with which the replica means to go on, even if its anchor is superseded.
    """
    # A CA is given the benefit of both clocks. Otherwise, if either were wrong, every new CA would
    # look useless, and the caller would make one after another.
    usable = {
        ca: anchor
        for anchor in anchors
        for ca in anchor.authorities
        if (anchor.may_sign_later or ca == in_use) and situation.now < ca.not_after
    }
    now = situation.latest_time
    best = situation.best((ca for ca in usable if ca.not_before <= now), now)
    if not best:
        return max([situation.now, *_waits_for_a_successor(situation, anchors)])

    # A CA that was made just now counts even if it is of no use, or a program that makes such CAs
    # would never stop. One from the future counts if it starts while there is still time.
    deadline = max(now, shifted(best.not_after, -_time_to_replace(situation)))
    in_time = (ca for ca in usable if ca.not_before <= deadline)
    newest = max(in_time, key=lambda ca: ca.not_before)
    moments = [_renewal(situation, best), _renewal(situation, newest)]
    if usable[best].has_successor:
        moments.append(usable[best].taken_over_at)
    return max(moments)


def _waits_for_a_successor(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[datetime]:
    """Yield, for each valid CA that is passed over, until when no other should be made."""
    for anchor in anchors:
        if anchor.state is not State.MISSING:
            continue
        for ca in anchor.valid_authorities(situation.now):
            if anchor.has_successor:  # Another replica has made it, and we should get it in time.
                yield anchor.taken_over_at
            else:  # One that is made now is backdated too, and would be passed over like this one.
                yield shifted(ca.not_before, 2 * CLOCK_SKEW)


def pause_after_losses(situation: Situation, anchors: Sequence[Anchor]) -> datetime:
    """Return the time before which no root is made, because the last ones have lost their keys.

    A tool may keep putting an old store back. Each root would add an anchor, so the wait doubles.
    """
    dates = [anchor.published_at for anchor in lost(anchors) if anchor.published_at]
    if len(dates) < 2:
        return EARLIEST
    return shifted(max(dates), situation.handover * 2 ** min(len(dates), _MOST_DOUBLINGS))


def _time_to_replace(situation: Situation) -> timedelta:
    """Return how long it takes from publishing a new anchor to dropping the old one."""
    return situation.propagation + situation.handover + situation.leaf_lifetime + CLOCK_SKEW


def _renewal(situation: Situation, ca: CertificateAuthority) -> datetime:
    """Return when the CA's successor is due.

    That is after two thirds of its life. It is earlier if its last leaves need the time, but never
    before half.
    """
    life = ca.not_after - ca.not_before
    age = min(life * 2 / 3, life - _time_to_replace(situation))
    return ca.not_before + max(age, life / 2)
