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
    # A bundle that is held back needs the evidence against it for as long as it stays.
    own = [one for one in situation.published if not one.clock_period]
    due = [
        anchor.drop_at
        for anchor in anchors
        for one in own
        if one.anchor == anchor.certificate
        and anchor.drop_at <= situation.now
        and (one.is_terminating or anchor.state not in (State.DROPPED, State.STOLEN))
    ]
    proof = max([*due, *retirement_proofs], default=EARLIEST)
    unwanted = {one.certificate for one in anchors if one.state is State.DROPPED}
    clocks = _clocks_to_keep(situation, trusted, proof)

    updates, deletions = [], []
    # Clock bundles go last: until the others have gone, they are the evidence for it.
    for one in sorted(situation.published, key=lambda one: one.clock_period is not None):
        is_done = one not in clocks if one.clock_period else one.anchor in unwanted
        rest = [
            certificate
            for certificate in one.certificates
            if certificate.key not in situation.stolen_keys
            and not is_placeholder(certificate)
            and not (is_done and certificate == one.anchor)
        ]
        has_stolen = any(
            certificate.key in situation.stolen_keys for certificate in one.certificates
        )
        # A running pod keeps its old file if its source finds no bundle. So a stolen anchor goes
        # with its bundle only if pods will find another, and no finalizer will hold this one.
        may_go = one.fingerprint and trusted and not (has_stolen and one.bundle.metadata.finalizers)
        if rest and len(rest) < len(one.certificates):
            updates.append(one.holding(rest))
        elif not rest and may_go and not one.is_terminating:
            deletions.append(one.bundle)
        elif not rest and has_stolen:
            updates.append(one.holding([new_placeholder(situation.now)]))
    creations = tuple(_creations(situation, anchors, trusted, proof))
    return Publication(create=creations, update=tuple(updates), delete=tuple(deletions))


def _creations(
    situation: Situation, anchors: Sequence[Anchor], trusted: Sequence[Certificate], proof: datetime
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
    if situation.server_time < proof and not own_clocks(situation):
        yield bundle(clock_name(trusted[-1], now), trusted[-1])


def own_clocks(situation: Situation) -> list[Published]:
    """The clock bundles that were made when a replica's clock was where ours is now."""
    return [one for one in situation.published if one.clock_period == clock_period(situation.now)]


def _clocks_to_keep(
    situation: Situation, trusted: Sequence[Certificate], proof: datetime
) -> list[Published]:
    clocks = [one for one in situation.published if one.clock_period and one.anchor in trusted]
    is_unproven = situation.server_time < proof
    # A replica whose clock is fast would only make its bundle again, so that is left for a while.
    recent = shifted(situation.server_time if is_unproven else situation.now, -CLOCK_PERIOD)
    kept = [one for one in clocks if was_made_by_a_fast_clock(one) and recent < one.created_at]
    if is_unproven:
        return [*kept, *own_clocks(situation)]
    # No bundle goes when an intermediate expires, so only a clock bundle can show that it has.
    if clocks and latest_stamp(one for one in situation.published if not one.clock_period) < proof:
        kept.append(max(clocks, key=lambda one: (one.created_at, one.name)))
    return kept


def was_made_by_a_fast_clock(bundle: Published) -> bool:
    return shifted(bundle.created_at, CLOCK_SKEW) < (bundle.clock_period or EARLIEST)
