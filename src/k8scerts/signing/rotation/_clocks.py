"""Reading the API server's clock, by making a bundle and looking at its date."""

from collections.abc import Collection, Sequence
from datetime import datetime

from k8scerts._common.time import EARLIEST, shifted
from k8scerts.pki import Certificate
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._published import CLOCK_PERIOD, Published, clock_period
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation, latest_stamp

# If deleting is refused while a clock is wrong, they would otherwise pile up without end.
_MOST_CLOCK_BUNDLES = 5


def time_to_prove(
    situation: Situation, anchors: Sequence[Anchor], retirement_proofs: Sequence[datetime]
) -> datetime:
    """Return the time that the server's clock must be seen to reach.

    Once it has, every drop and retirement that is due by our own clock may go ahead.
    """
    moments = list(retirement_proofs)
    for anchor in anchors:
        if anchor.drop_at > situation.now:
            continue
        is_settled = anchor.state in (State.DROPPED, State.STOLEN)
        for bundle in situation.bundles_of(anchor.certificate):
            # A bundle that a finalizer holds back needs the evidence against it while it stays.
            if bundle.is_terminating or not is_settled:
                moments.append(anchor.drop_at)
    return max(moments, default=EARLIEST)


def needs_a_clock_bundle(situation: Situation, to_prove: datetime) -> bool:
    """Return whether to make a clock bundle now, to see if the server has reached that time."""
    if to_prove <= situation.server_time or own_clocks(situation):
        return False
    clocks = [bundle for bundle in situation.published if bundle.clock_period]
    return len(clocks) < _MOST_CLOCK_BUNDLES


def own_clocks(situation: Situation) -> list[Published]:
    """Return the clock bundles that were made when a replica's clock was where ours is now."""
    period = clock_period(situation.now)
    return [bundle for bundle in situation.published if bundle.clock_period == period]


def clocks_to_keep(
    situation: Situation, trusted: Collection[Certificate], to_prove: datetime
) -> list[Published]:
    """Return the clock bundles that must not be deleted yet."""
    clocks = [
        bundle for bundle in situation.published if bundle.clock_period and bundle.anchor in trusted
    ]
    if situation.server_time < to_prove:
        return [*_recent_fast_clocks(clocks, situation.server_time), *own_clocks(situation)]

    kept = _recent_fast_clocks(clocks, situation.now)
    # No bundle goes when an intermediate expires, so only a clock bundle can show that it has.
    lasting = (bundle for bundle in situation.published if not bundle.clock_period)
    if clocks and latest_stamp(lasting) < to_prove:
        kept.append(max(clocks, key=lambda clock: (clock.created_at, clock.name)))
    return kept


def _recent_fast_clocks(clocks: Sequence[Published], now: datetime) -> list[Published]:
    """Return the clock bundles that a replica with a fast clock has just made.

    They are kept for a while, because that replica would only make them again.
    """
    recent = [clock for clock in clocks if shifted(now, -CLOCK_PERIOD) < clock.created_at]
    return list(filter(was_made_by_a_fast_clock, recent))


def was_made_by_a_fast_clock(bundle: Published) -> bool:
    return shifted(bundle.created_at, CLOCK_SKEW) < (bundle.clock_period or EARLIEST)
