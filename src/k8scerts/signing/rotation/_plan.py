"""The plan of a rotation. It keeps no state, so every replica reaches the same one."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import attrs

from k8scerts._common.arguments import expect_all, not_negative, positive, string_map
from k8scerts._common.time import LATEST, shifted, utc
from k8scerts._frozen import EMPTY
from k8scerts.bundles import Publication
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, CertificateSource, load_certificates
from k8scerts.pki._internal import each_source
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._authority_chain import doubts_about
from k8scerts.signing.rotation._anchors import Anchor, State, find_anchors, find_issuers
from k8scerts.signing.rotation._problems import RotationProblem, find_problems
from k8scerts.signing.rotation._published import CLOCK_PERIOD, Published, clock_period
from k8scerts.signing.rotation._retirement import find_retirements, proof_needed, retired
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation
from k8scerts.signing.rotation._writes import own_clocks, plan_writes
from k8scerts.validation._internal import SHORTEST_POD_LIFE

# A kubelet needs up to a minute and a half. The rest is for a node that is slow or cut off.
PROPAGATION = timedelta(minutes=10)
# How long a replica that lacks the new CA may go on with the old one.
HANDOVER = timedelta(hours=1)


@attrs.frozen(kw_only=True)
class Rotation:
    """What to do now, and when to look again.

    Attributes:
        ca: The CA to sign with. None means that you must not sign yet.
        anchors: What pods should trust, oldest first.
        publication: The writes that publish those. Create, then update, then delete.
        create_next_at: When to create the next CA. If it has come, create one and plan again.
        drop_at: When the next old anchor goes, if one is on its way out.
        retired: The CAs that are no longer needed. After the writes, you may destroy their keys.
        plan_again_at: Plan again by then, and whenever you get a new CA.
        problems: What the plan cannot repair. Log these, and alert on them.
    """

    ca: CertificateAuthority | None
    anchors: tuple[Certificate, ...]
    publication: Publication
    create_next_at: datetime
    drop_at: datetime | None
    retired: tuple[CertificateAuthority, ...]
    plan_again_at: datetime
    problems: tuple[RotationProblem, ...] = ()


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
    the newer is the one whose anchor starts later. Other people's anchors are left alone, unless
    they are stolen. The plan does not check that the bundles have reached any pod.

    Before it drops an anchor, it checks `now` against the server's clock. To read that clock it
    publishes one more bundle, and deletes it again in the next plan.

    Args:
        signer_name: The signer that the bundles belong to.
        authorities: The CAs that this replica holds, in any order.
        published: The bundles, as just read from the server.
        leaf_lifetime: The longest life of any leaf. Give it to the signer as `max_lifetime`.
        now: The time of the plan.
        stolen: The chains of CAs whose keys have leaked. Their anchors go at once, which cuts
            off every pod that still has a leaf under them. Give every replica the same list.
        labels: For its bundles. An anchor whose bundle lacks them is published again.
        propagation: How long a new anchor waits before its CA signs.
        handover: How long a replica may be late in getting a new CA.

    Warns:
        UserWarning: A CA has no key identifier, or a name constraint that matches nothing.
    """
    stolen_files = list(each_source(stolen))
    situation = Situation(
        signer_name=signer_name,
        held=expect_all(CertificateAuthority, authorities, "authorities"),
        published=tuple(
            Published.read(bundle)
            for bundle in expect_all(ClusterTrustBundle, published, "published")
            if bundle.spec.signer_name == signer_name
        ),
        stolen=load_certificates(stolen_files) if stolen_files else (),
        labels=string_map(labels),
        now=utc(now),
        propagation=not_negative(propagation, "propagation"),
        handover=positive(handover),
        leaf_lifetime=max(positive(leaf_lifetime), SHORTEST_POD_LIFE),
    )
    for doubt in (doubt for ca in situation.held for doubt in doubts_about(ca.chain)):
        warnings.warn(doubt, stacklevel=2)
    return _plan(situation)


def _plan(situation: Situation) -> Rotation:
    now, issuers = situation.now, find_issuers(situation)
    anchors = find_anchors(situation, issuers)
    retirements = list(find_retirements(situation, anchors, issuers))
    publication = plan_writes(situation, anchors, proof_needed(situation, retirements))
    trusted = [anchor for anchor in anchors if anchor.effects.is_trusted]
    signing_now = [
        ca
        for anchor in anchors
        for ca in anchor.authorities
        if anchor.effects.signs and ca.not_before <= now < ca.not_after
    ]
    create_next_at = _create_next_at(situation, anchors)
    moments = [create_next_at, *(one.due_at for one in retirements), *_changes(situation, anchors)]
    return Rotation(
        ca=max(signing_now, key=lambda ca: situation.rank(ca, now), default=None),
        anchors=tuple(anchor.certificate for anchor in trusted),
        publication=publication,
        create_next_at=create_next_at,
        drop_at=min((one.drop_at for one in trusted if one.drop_at < LATEST), default=None),
        retired=retired(situation, retirements),
        plan_again_at=now if publication else min(one for one in moments if one > now),
        problems=tuple(dict.fromkeys(find_problems(situation, anchors))),
    )


def _changes(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[datetime]:
    """The moments at which the same inputs may give another plan."""
    yield shifted(situation.now, situation.handover)
    if own_clocks(situation):
        yield shifted(clock_period(situation.now), CLOCK_PERIOD)
    for anchor in anchors:
        yield from (anchor.ready_at, anchor.superseded_at, anchor.drop_at)
        for ca in anchor.authorities:
            yield from (ca.not_before, situation.issues_whole_leaves_until(ca), ca.not_after)


def _create_next_at(situation: Situation, anchors: Sequence[Anchor]) -> datetime:
    now = situation.latest_time  # To a slow clock, every CA would be from the future.
    usable = {
        ca: anchor
        for anchor in anchors
        for ca in anchor.authorities
        if anchor.effects.may_sign_later and now < ca.not_after
    }
    started = [ca for ca in usable if ca.not_before <= now]
    if not started:
        # A CA that is older than another replica's was of no use, and so would the next one be.
        takeovers = (one.superseded_at for one in anchors if one.state is State.MISSING)
        return max([situation.now, *takeovers])
    best = max(started, key=lambda ca: situation.rank(ca, now))
    # A CA that was made just now counts even if it is of no use, or a program that makes such CAs
    # would never stop. One from the future counts if it starts while there is still time.
    deadline = shifted(best.not_after, -_time_to_replace(situation))
    newest = max(
        (ca for ca in usable if ca.not_before <= max(now, deadline)), key=lambda ca: ca.not_before
    )
    moments = [_renewal(situation, best), _renewal(situation, newest)]
    if usable[best].has_successor:  # Another replica has made it, and we should get it in time.
        moments.append(usable[best].superseded_at)
    return max(moments)


def _time_to_replace(situation: Situation) -> timedelta:
    return situation.propagation + situation.handover + situation.leaf_lifetime + CLOCK_SKEW


def _renewal(situation: Situation, ca: CertificateAuthority) -> datetime:
    """At two thirds of its life, or as early as half way if its last leaves need the time."""
    life = ca.not_after - ca.not_before
    return ca.not_before + max(min(life - _time_to_replace(situation), life * 2 / 3), life / 2)
