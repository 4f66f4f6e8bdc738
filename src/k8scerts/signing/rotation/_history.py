"""Which anchors have had their turn, and so are never published again."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from k8scerts._common.time import shifted
from k8scerts.pki import Certificate
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._published import Published, usual_name

_SHORTEST_TURN = timedelta(hours=2)  # a handover, and the life of the shortest leaf


def replaced_by_the_records(
    recorded: Sequence[Published], held: Sequence[CertificateAuthority]
) -> Iterator[str]:
    """Yield the usual name of each anchor that these bundles say has been replaced."""
    for bundle in recorded:
        yield from bundle.record.listed
        if bundle.has_placeholder:
            yield bundle.usual_name
        if bundle.record.replaces is None and bundle.anchor:
            yield from _before_a_bundle_with_no_list(bundle.anchor, bundle.created_at, held)


def _before_a_bundle_with_no_list(
    anchor: Certificate, published_at: datetime, held: Sequence[CertificateAuthority]
) -> Iterator[str]:
    """Yield the anchors that an earlier release, which kept no lists, may have dropped."""
    start = max((ca.not_before for ca in held if ca.anchor == anchor), default=anchor.not_before)
    for ca in held:
        # Those releases put the anchors in the order of their own starts.
        was_passed_over = ca.anchor.not_before <= anchor.not_before and ca.not_before < published_at
        if was_passed_over or ca.not_before <= start:
            yield usual_name(ca.anchor)


def replaced_by_the_dates(
    held: Sequence[CertificateAuthority], stolen: Sequence[Certificate], now: datetime
) -> Iterator[str]:
    """Yield each anchor that another may have replaced, for when no bundle is left to ask.

    A CA counts as newer if it began later, or if its root did. Where those two disagree, each of
    two anchors is yielded, and the operator must say which is current. After a theft, a wrong guess
    may trust a key that leaked too, so only a CA that is too young to be retired gets through.
    """
    begun = [ca for ca in held if ca.not_before <= now]
    if any(link.is_ca for link in stolen):
        old_enough = (ca for ca in begun if ca.not_before < shifted(now, -_SHORTEST_TURN))
        yield from (usual_name(ca.anchor) for ca in old_enough)
    for ca in begun:
        rivals = [other for other in begun if other.anchor != ca.anchor]
        starts = [other.not_before for other in rivals]
        starts += [link.not_before for link in stolen if link.is_ca and link.not_before <= now]
        root_starts = [other.anchor.not_before for other in rivals if now < other.not_after]
        has_a_later_ca = any(ca.not_before < start for start in starts)
        if has_a_later_ca or any(ca.anchor.not_before < start for start in root_starts):
            yield usual_name(ca.anchor)
