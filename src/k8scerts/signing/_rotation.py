"""Replacing a CA with no moment at which one pod distrusts another.

Each anchor has a ClusterTrustBundle of its own. The server's `creationTimestamp` then says when
the anchor went out, so every replica reaches the same plan and none has to remember anything.

    published      ready             superseded            dropped
    new  |-- propagation --|== signs ========================================>
    old  ====== signs =====|.. handover ..|-- last leaves end --|
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import attrs

from k8scerts._arguments import expect, expect_all, positive
from k8scerts._frozen import EMPTY
from k8scerts._time import EARLIEST, LATEST, shifted, utc
from k8scerts.bundles import Publication, build
from k8scerts.bundles._internal import published_anchors
from k8scerts.errors import ArgumentError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, CertificateSource, KeyInfo, load_certificates
from k8scerts.pki._internal import each_source
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.validation import bundle_name_prefix
from k8scerts.validation._internal import SHORTEST_POD_LIFE

# The kubelet caches trust files for five minutes, and then needs a pod sync. The rest is margin.
PROPAGATION = timedelta(minutes=10)
# How long a replica that lacks the new CA may go on with the old one.
HANDOVER = timedelta(hours=1)
_CLOCK_SKEW = timedelta(minutes=5)


@attrs.frozen(kw_only=True)
class Rotation:
    """What to do now, and when to look again.

    Attributes:
        ca: The CA to sign with. None means that you must not sign yet.
        anchors: What pods should trust, oldest first.
        publication: The writes that publish those. Create first, and delete last.
        create_next_at: When to create the next CA. If it has come, create one and plan again.
        drop_at: When the next old anchor goes, if one is on its way out.
        retired: The CAs that are no longer needed. You may destroy their keys.
        plan_again_at: Plan again by then, and whenever you get a new CA.
    """

    ca: CertificateAuthority | None
    anchors: tuple[Certificate, ...]
    publication: Publication
    create_next_at: datetime
    drop_at: datetime | None
    retired: tuple[CertificateAuthority, ...]
    plan_again_at: datetime


class _Timeline(NamedTuple):
    """Of one published anchor."""

    ready: datetime
    superseded: datetime  # nobody signs with it from here on
    dropped: datetime


def plan_rotation(
    signer_name: str,
    authorities: Iterable[CertificateAuthority],
    published: Iterable[ClusterTrustBundle],
    *,
    leaf_lifetime: timedelta,
    now: datetime,
    stolen: CertificateSource = (),
    labels: Mapping[str, str] = EMPTY,
    propagation: timedelta = PROPAGATION,
    handover: timedelta = HANDOVER,
) -> Rotation:
    """Say which anchors to publish, which CA signs now, and when that changes.

    Pods must pick the bundles by `signerName`, since there is one for each anchor. Of two CAs,
    the newer is the one whose anchor starts later. Bundles of other names are left alone, unless
    they hold a stolen anchor. The plan does not check that the bundles have reached any pod.

    Args:
        signer_name: The signer that the bundles belong to.
        authorities: The CAs that this replica holds, in any order.
        published: The bundles, as just read from the server.
        leaf_lifetime: The longest life of any leaf. Give it to the signer as `max_lifetime`.
        now: The time of the plan.
        stolen: The chains of CAs whose keys have leaked. Their anchors go at once, which cuts
            off every pod that still has a leaf under them. Give every replica the same list.
        labels: For the bundles that it creates.
        propagation: How long a new anchor waits before its CA signs.
        handover: How long a replica may be late in getting a new CA.
    """
    now, held = utc(now), expect_all(CertificateAuthority, authorities, "authorities")
    bundles = [
        bundle
        for bundle in expect_all(ClusterTrustBundle, published, "published")
        if bundle.spec.signer_name == signer_name
    ]
    revoked = _revoked(stolen, held, bundles)
    lead = _not_negative(propagation) + positive(handover)
    tail = max(positive(leaf_lifetime), SHORTEST_POD_LIFE) + _CLOCK_SKEW

    own = _own_bundles(signer_name, bundles, revoked)
    timelines = _timelines(own, bundles, propagation, lead, tail)
    usable = [ca for ca in held if ca.anchor.key not in revoked and now < ca.not_after]
    # An older anchor is never published after a newer one: it may have been withdrawn as stolen.
    newest = max(map(_age, own), default=(EARLIEST, b""))
    new = {ca.anchor for ca in usable if ca.not_before <= now and _age(ca.anchor) > newest}
    kept = {anchor for anchor, timeline in timelines.items() if now < timeline.dropped}
    publication = _withdrawal(bundles, revoked, [own[anchor] for anchor in own.keys() - kept])
    created = tuple(
        build(_suffix(anchor), anchor, signer_name=signer_name, labels=labels).bundle
        for anchor in sorted(new, key=_age)
    )

    def may_sign_again(ca: CertificateAuthority) -> bool:
        timeline = timelines.get(ca.anchor)
        return now < timeline.superseded if timeline else _age(ca.anchor) > newest

    live = sorted(filter(may_sign_again, usable), key=lambda ca: (_age(ca.anchor), ca.not_before))
    ready = [
        ca
        for ca in live
        if ca.anchor in kept and max(timelines[ca.anchor].ready, ca.not_before) <= now
    ]
    create_next_at = _renewal(live[-1], lead + tail) if live else now
    if live and live[-1].anchor in timelines and _age(live[-1].anchor) < newest:
        # Another replica has made the next one, and we should get it within the handover.
        create_next_at = max(create_next_at, timelines[live[-1].anchor].superseded)
    moments = [create_next_at, *(ca.not_before for ca in live), now + handover]
    moments += [moment for timeline in timelines.values() for moment in timeline]
    leaving = [timelines[anchor].dropped for anchor in kept if _age(anchor) < newest]
    return Rotation(
        ca=ready[-1] if ready else None,
        anchors=tuple(sorted(kept | new, key=_age)),
        publication=attrs.evolve(publication, create=created),
        create_next_at=create_next_at,
        drop_at=min(leaving, default=None),
        retired=tuple(ca for ca in held if ca not in live),
        plan_again_at=now if created or publication else min(m for m in moments if m > now),
    )


def _not_negative(duration: timedelta) -> timedelta:
    if expect(timedelta, duration, "propagation") < timedelta():
        raise ArgumentError("propagation cannot be negative")
    return duration


def _age(anchor: Certificate) -> tuple[datetime, bytes]:
    return anchor.not_before, anchor.der


def _suffix(anchor: Certificate) -> str:
    return anchor.fingerprint[:24]


def _revoked(
    stolen: CertificateSource,
    held: Sequence[CertificateAuthority],
    bundles: Iterable[ClusterTrustBundle],
) -> set[KeyInfo]:
    """The keys to distrust. A stolen intermediate can only be cut off with its whole root."""
    if not (files := list(each_source(stolen))):
        return set()
    certificates = load_certificates(files)
    keys = {certificate.key for certificate in certificates}
    # Whoever finds that a key has leaked may well delete it, so it need not be among those held.
    known = {link for ca in held for link in ca.chain}
    known.update(one for bundle in bundles for one in published_anchors(bundle).certificates)
    keys |= {
        issuer.key
        for issuer in known
        if any(one.is_ca and one.is_signed_by(issuer) for one in certificates)
    }
    return keys | {ca.anchor.key for ca in held if any(link.key in keys for link in ca.chain)}


def _own_bundles(
    signer_name: str, bundles: Iterable[ClusterTrustBundle], revoked: set[KeyInfo]
) -> dict[Certificate, ClusterTrustBundle]:
    prefix = bundle_name_prefix(signer_name)
    return {
        anchor: bundle
        for bundle in bundles
        for anchor in published_anchors(bundle).certificates
        if bundle.metadata.name == prefix + _suffix(anchor) and anchor.key not in revoked
    }


def _timelines(
    own: Mapping[Certificate, ClusterTrustBundle],
    bundles: Sequence[ClusterTrustBundle],
    propagation: timedelta,
    lead: timedelta,
    tail: timedelta,
) -> dict[Certificate, _Timeline]:
    since = {anchor: _created(bundle) for anchor, bundle in own.items()}
    timelines = {}
    for anchor, start in since.items():
        # With no other anchor before it, no pod can have a trust file that lacks it.
        rivals = (b for b in bundles if published_anchors(b).certificates != (anchor,))
        is_first = all(_created(rival) > start for rival in rivals)
        successors = (
            moment + lead for other, moment in since.items() if _age(other) > _age(anchor)
        )
        superseded = min(successors, default=LATEST)
        dropped = min(shifted(superseded, tail), anchor.not_after)
        timelines[anchor] = _Timeline(
            EARLIEST if is_first else start + propagation, superseded, dropped
        )
    return timelines


def _created(bundle: ClusterTrustBundle) -> datetime:
    if not bundle.metadata.creation_timestamp:
        raise ArgumentError("a published bundle has a creationTimestamp; read it from the server")
    return bundle.metadata.creation_timestamp


def _withdrawal(
    bundles: Iterable[ClusterTrustBundle], revoked: set[KeyInfo], spent: list[ClusterTrustBundle]
) -> Publication:
    updates, deletions = [], []
    for bundle in bundles:
        anchors = published_anchors(bundle).certificates
        rest = "".join(anchor.pem for anchor in anchors if anchor.key not in revoked)
        is_tainted = any(anchor.key in revoked for anchor in anchors)
        if bundle in spent or (is_tainted and not rest):
            deletions.append(bundle)
        elif is_tainted:
            updates.append(attrs.evolve(bundle, spec=attrs.evolve(bundle.spec, trust_bundle=rest)))
    return Publication(update=tuple(updates), delete=tuple(deletions))


def _renewal(ca: CertificateAuthority, time_needed: timedelta) -> datetime:
    """At two thirds of its life, or as early as half way if its last leaves need the time."""
    life = ca.not_after - ca.not_before
    return ca.not_before + max(min(life - time_needed, life * 2 / 3), life / 2)
