"""The writes that bring the bundles in line with the states of the anchors."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from k8scerts._common.time import EARLIEST, shifted
from k8scerts.bundles import Publication
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._published import (
    CLOCK_PERIOD,
    Published,
    clock_name,
    clock_period,
    free_name,
    is_placeholder,
    new_bundle,
    new_placeholder,
)
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation, latest_stamp


def plan_writes(
    situation: Situation, anchors: Sequence[Anchor], retirement_proofs: Sequence[datetime]
) -> Publication:
    trusted = [one.certificate for one in anchors if one.effects.is_trusted]
    dropped = {one.certificate for one in anchors if one.state is State.DROPPED}
    time_to_prove = max(
        [*_unproven_drops(situation, anchors), *retirement_proofs], default=EARLIEST
    )
    clocks = _clocks_to_keep(situation, trusted, time_to_prove)

    updates, deletions = [], []
    # Clock bundles go last: until the others have gone, they are the evidence for it.
    for one in sorted(situation.published, key=lambda one: one.clock_period is not None):
        is_done = one not in clocks if one.clock_period else one.anchor in dropped
        kept = _kept_certificates(situation, one, is_done)
        if kept:
            updates += [one.holding(kept)] if len(kept) < len(one.certificates) else []
        elif trusted and _may_be_deleted(situation, one):
            deletions.append(one.bundle)
        elif _has_stolen(situation, one):
            # A running pod keeps its old file if its source finds no bundle.
            updates.append(one.holding([new_placeholder(situation.now)]))
    creations = tuple(_creations(situation, anchors, trusted, time_to_prove))
    return Publication(create=creations, update=tuple(updates), delete=tuple(deletions))


def _unproven_drops(situation: Situation, anchors: Sequence[Anchor]) -> list[datetime]:
    """A bundle that a finalizer holds back needs the evidence against it while it stays."""
    return [
        anchor.drop_at
        for anchor in anchors
        for one in situation.published
        if one.anchor == anchor.certificate and not one.clock_period
        if anchor.drop_at <= situation.now
        if one.is_terminating or anchor.state not in (State.DROPPED, State.STOLEN)
    ]


def _kept_certificates(situation: Situation, bundle: Published, is_done: bool) -> list[Certificate]:
    return [
        certificate
        for certificate in bundle.certificates
        if certificate.key not in situation.stolen_keys
        and not is_placeholder(certificate)
        and not (is_done and certificate == bundle.anchor)
    ]


def _may_be_deleted(situation: Situation, one: Published) -> bool:
    """A finalizer would hold a deleted bundle back, with its stolen anchor still in it."""
    would_stay = _has_stolen(situation, one) and one.bundle.metadata.finalizers
    return bool(one.fingerprint) and not one.is_terminating and not would_stay


def _has_stolen(situation: Situation, bundle: Published) -> bool:
    return any(one.key in situation.stolen_keys for one in bundle.certificates)


def _creations(
    situation: Situation,
    anchors: Sequence[Anchor],
    trusted: Sequence[Certificate],
    time_to_prove: datetime,
) -> Iterator[ClusterTrustBundle]:
    published, now = situation.published, situation.now

    def bundle(name: str, anchor: Certificate) -> ClusterTrustBundle:
        return new_bundle(name, anchor, situation.signer_name, situation.labels)

    for anchor in (one.certificate for one in anchors if one.state is State.NEW):
        yield bundle(free_name(anchor, published), anchor)
    if (
        situation.stolen
        and not trusted
        and not any(one.has_labels(situation.labels) for one in published)
    ):
        stolen = [one.certificate for one in anchors if one.state is State.STOLEN]
        yield bundle(free_name([*situation.stolen, *stolen][-1], published), new_placeholder(now))
    if situation.server_time < time_to_prove and not own_clocks(situation):
        yield bundle(clock_name(trusted[-1], now), trusted[-1])


def own_clocks(situation: Situation) -> list[Published]:
    """The clock bundles that were made when a replica's clock was where ours is now."""
    return [one for one in situation.published if one.clock_period == clock_period(situation.now)]


def _clocks_to_keep(
    situation: Situation, trusted: Sequence[Certificate], time_to_prove: datetime
) -> list[Published]:
    clocks = [one for one in situation.published if one.clock_period and one.anchor in trusted]
    is_unproven = situation.server_time < time_to_prove
    # A replica whose clock is fast would only make its bundle again, so that is left for a while.
    recent = shifted(situation.server_time if is_unproven else situation.now, -CLOCK_PERIOD)
    kept = [one for one in clocks if was_made_by_a_fast_clock(one) and recent < one.created_at]
    if is_unproven:
        return [*kept, *own_clocks(situation)]
    # No bundle goes when an intermediate expires, so only a clock bundle can show that it has.
    if (
        clocks
        and latest_stamp(one for one in situation.published if not one.clock_period) < time_to_prove
    ):
        kept.append(max(clocks, key=lambda one: (one.created_at, one.name)))
    return kept


def was_made_by_a_fast_clock(bundle: Published) -> bool:
    return shifted(bundle.created_at, CLOCK_SKEW) < (bundle.clock_period or EARLIEST)
