"""Which CA a replica signs with, and what it must record before it does."""

from collections.abc import Collection, Sequence
from datetime import datetime

import attrs

from k8scerts._common.time import EARLIEST, LATEST, shifted, whole_seconds
from k8scerts.pki import Certificate
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, takeover_time
from k8scerts.signing.rotation._record import Record
from k8scerts.signing.rotation._situation import Situation
from k8scerts.signing.rotation._step import READING_LIFETIME


def trusted_authorities(
    situation: Situation, anchors: Sequence[Anchor]
) -> list[CertificateAuthority]:
    """Return the valid CAs whose anchors every pod has."""
    now = situation.now
    ready = [anchor for anchor in anchors if anchor.is_trusted and anchor.ready_at <= now]
    return [ca for anchor in ready for ca in anchor.valid_authorities(now)]


def may_sign_until(situation: Situation, anchor: Certificate) -> datetime:
    """Return the time after which other replicas assume that nobody signs under the anchor.

    Every newer anchor counts, even one that is of no use to us. Another replica may have other
    settings, or may hold a better CA under it.
    """
    newer = situation.known[situation.known.index(anchor) + 1 :]
    takeovers = [
        takeover_time(situation, other, other.not_before)
        for other in newer
        if not situation.is_stolen(other)
    ]
    recorded = situation.record_of(anchor).signs_until or EARLIEST
    return max(min(takeovers, default=LATEST), recorded)


def with_claims(
    situation: Situation,
    anchor: Anchor,
    wanted: CertificateAuthority | None,
    provided: Collection[CertificateAuthority],
) -> Anchor:
    """Return the anchor with what only this replica knows added to its record.

    Args:
        wanted: The CA that the replica would like to sign with.
        provided: The CAs that the operator has put into the store.
    """
    now, signs_until = situation.now, None
    is_ending = may_sign_until(situation, anchor.certificate) < shifted(now, READING_LIFETIME)
    if is_ending and wanted in anchor.authorities:
        signs_until = whole_seconds(shifted(now, situation.handover))
    is_provided = any(ca in provided for ca in anchor.authorities)
    claims = Record(signs_until=signs_until, is_provided=is_provided)
    return attrs.evolve(anchor, record=anchor.record.merged(claims))
