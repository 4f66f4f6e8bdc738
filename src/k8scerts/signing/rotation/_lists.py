"""The two lists in each record, which keep a retired anchor from coming back."""

from collections.abc import Iterable, Sequence

import attrs

from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._published import usual_name
from k8scerts.signing.rotation._record import Record
from k8scerts.signing.rotation._situation import Situation


def with_lists(situation: Situation, anchors: Sequence[Anchor]) -> list[Anchor]:
    """Return the anchors, each with the lists that its record should have now."""
    return [
        attrs.evolve(anchor, record=_listing(situation, anchors, index))
        for index, anchor in enumerate(anchors)
    ]


def _listing(situation: Situation, anchors: Sequence[Anchor], index: int) -> Record:
    record, older = anchors[index].record, anchors[:index]
    replaces, overlaps = record.replaces, record.overlaps
    if replaces is None:
        if not anchors[index].authorities:
            return record  # The first list comes from the store, and we may not have read that.
        edited = [bundle for bundle in situation.anchor_bundles if not bundle.anchor]
        replaces = _names(older) | {bundle.usual_name for bundle in edited}
    if overlaps is None:
        overlaps = _names(a for a in older if a.is_trusted or a.state is State.MISSING)
        replaces |= situation.replaced

    # An anchor that it does not list yet went out beside it, and may have been stolen since.
    beside = _names(a for a in older if situation.bundles_of(a.certificate))
    beside |= {bundle.usual_name for bundle in situation.anchor_bundles if bundle.has_placeholder}
    unlisted = beside - replaces - overlaps
    overlaps |= unlisted
    replaces |= unlisted

    # It takes over what the other bundles list, so that any one bundle tells the whole history.
    dropped = _names(a for a in older if a.state is State.DROPPED)
    leaked = [*situation.stolen, *(a.certificate for a in anchors if a.state is State.STOLEN)]
    stolen = {usual_name(link) for link in leaked if not situation.bundles_of(link)}
    replaces |= (situation.replaced - overlaps) | dropped | stolen

    # After a choice, an anchor that it once replaced may be newer than itself.
    newer = _names(a for a in anchors[index + 1 :] if situation.bundles_of(a.certificate))
    current = newer | _names([anchors[index]])
    return attrs.evolve(
        record,
        replaces=replaces - current,
        overlaps=overlaps - current - dropped,
        last_choice=situation.last_choice,
    )


def _names(anchors: Iterable[Anchor]) -> frozenset[str]:
    return frozenset(usual_name(anchor.certificate) for anchor in anchors)
