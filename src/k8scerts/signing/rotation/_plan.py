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
from k8scerts.pki import Certificate, CertificateSource
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._authority_chain import ca_problems
from k8scerts.signing.rotation._anchors import Anchor, State, find_anchors, find_issuers
from k8scerts.signing.rotation._clocks import own_clocks
from k8scerts.signing.rotation._lists import with_lists
from k8scerts.signing.rotation._problems import RotationProblem, find_problems
from k8scerts.signing.rotation._published import CLOCK_PERIOD, clock_period
from k8scerts.signing.rotation._record import OVERLAPS
from k8scerts.signing.rotation._renewal import next_ca_due_at
from k8scerts.signing.rotation._retirement import find_retirements, proof_needed, retired
from k8scerts.signing.rotation._situation import (
    HANDOVER,
    PROPAGATION,
    Situation,
    read_bundles,
    read_stolen,
)
from k8scerts.signing.rotation._writes import plan_writes
from k8scerts.validation._internal import SHORTEST_POD_LIFE


@attrs.frozen(kw_only=True)
class Rotation:
    """The answer of `plan_rotation`: what to do now, and when to look again.

    Attributes:
        ca: The CA to sign with. None means that you must not sign yet.
        anchors: What pods should trust, oldest first.
        publication: The writes that publish those. Send its `writes` in order.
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
    """Return which anchors to publish, which CA signs now, and when that changes.

    This is kept for programs that already call it. A new one uses `Rotator`, because this function
    lacks these things:

    - It does not say what to do when a read or a write fails, or how long a plan stays good.
    - It does not record that a replica still needs an old anchor, so that replica stops signing.
    - It does not keep you from generating a root after an operator's CA.
    - It remembers nothing if every bundle is deleted, and it has no way back to an earlier CA.

    Pods must pick the bundles by `signerName`, since there is one for each anchor. Of two CAs,
    the newer is the one that was published later. Other people's anchors are left alone, unless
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
    situation = Situation(
        signer_name=signer_name,
        held=expect_all(CertificateAuthority, authorities, "authorities"),
        published=read_bundles(signer_name, published, "published"),
        stolen=read_stolen(stolen),
        labels=string_map(labels),
        now=utc(now),
        propagation=not_negative(propagation, "propagation"),
        handover=positive(handover),
        leaf_lifetime=max(positive(leaf_lifetime), SHORTEST_POD_LIFE),
    )
    for ca in situation.held:
        for problem in ca_problems(ca.chain):
            warnings.warn(str(problem), stacklevel=2)
    return _plan(situation)


def _plan(situation: Situation) -> Rotation:
    now = situation.now
    issuers = find_issuers(situation)
    anchors = with_lists(situation, find_anchors(situation, issuers))
    retirements = list(find_retirements(situation, anchors, issuers))
    publication = plan_writes(situation, anchors, proof_needed(situation, retirements))
    create_next_at = next_ca_due_at(situation, anchors)

    # Some programs send only creates and deletes, and must not spin over an annotation.
    read = {published.name: published.bundle for published in situation.published}
    updates = [new for new in publication.update if _is_needed(new, read[new.metadata.name])]
    publication = attrs.evolve(publication, update=tuple(updates))
    changes_anchors = any(new.spec != read[new.metadata.name].spec for new in updates)

    plan_again_at = now
    if not (publication.create or publication.delete or changes_anchors):
        due = [retirement.due_at for retirement in retirements]
        moments = [create_next_at, *due, *_changes(situation, anchors)]
        plan_again_at = min(moment for moment in moments if moment > now)

    trusted = [anchor for anchor in anchors if anchor.is_trusted]
    active = [anchor for anchor in anchors if anchor.state is State.ACTIVE]
    drops = [anchor.drop_at for anchor in trusted if anchor.drop_at < LATEST]
    return Rotation(
        ca=situation.best((ca for anchor in active for ca in anchor.valid_authorities(now)), now),
        anchors=tuple(anchor.certificate for anchor in trusted),
        publication=publication,
        create_next_at=create_next_at,
        drop_at=min(drops, default=None),
        retired=retired(situation, retirements),
        plan_again_at=plan_again_at,
        problems=find_problems(situation, anchors),
    )


def _is_needed(new: ClusterTrustBundle, old: ClusterTrustBundle) -> bool:
    """Return whether an update changes more than `overlaps`, on which only reports depend."""
    ours, theirs = ({**bundle.metadata.annotations, OVERLAPS: ""} for bundle in (new, old))
    return new.spec != old.spec or ours != theirs


def _changes(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[datetime]:
    """Yield the moments at which the same inputs may give another plan."""
    yield shifted(situation.now, situation.handover)
    if own_clocks(situation):
        yield shifted(clock_period(situation.now), CLOCK_PERIOD)
    for anchor in anchors:
        yield from (anchor.ready_at, anchor.superseded_at, anchor.drop_at)
        for ca in anchor.authorities:
            yield from (ca.not_before, situation.issues_whole_leaves_until(ca), ca.not_after)
