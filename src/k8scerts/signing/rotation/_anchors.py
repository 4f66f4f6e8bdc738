"""The life of an anchor.

      published    ready           superseded              dropped
new   NEW |  WAITING | ACTIVE ========================================>
old   ACTIVE =========================| SUPERSEDED           | DROPPED
          |<- propagation ->|<- handover ->|<- a leaf's life ->|

Pods trust every leaf because of one rule that all replicas share. Nobody signs under an anchor
after a newer one has taken over, unless the older one's record says `signs_until`. So the anchor
may go one leaf's life after the later of those two times.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from enum import Enum, auto
from itertools import takewhile
from typing import NamedTuple

import attrs

from k8scerts._common.time import EARLIEST, LATEST, shifted
from k8scerts.pki import Certificate
from k8scerts.pki._internal import are_mistaken_for_each_other
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._published import usual_name
from k8scerts.signing.rotation._record import Record
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation


class State(Enum):
    """Where an anchor is in its life."""

    UNUSED = auto()  # its CAs are not valid now, are too short, or have another anchor's name
    NEW = auto()  # this plan publishes it
    WAITING = auto()  # some pods may not have it yet
    ACTIVE = auto()
    SUPERSEDED = auto()  # every replica has switched to a successor, and leaves are still valid
    DROPPED = auto()  # it has had its turn
    MISSING = auto()  # the same, but its bundle went while its leaves were still valid
    STOLEN = auto()


_TRUSTED = {State.NEW, State.WAITING, State.ACTIVE, State.SUPERSEDED}
_MAY_SIGN_LATER = {State.UNUSED, State.NEW, State.WAITING, State.ACTIVE}


@attrs.frozen(kw_only=True)
class Anchor:
    """An anchor that is held or published. A time that will not come is `LATEST`.

    Attributes:
        authorities: Its CAs that this replica holds.
        record: What its bundle should say, which may be more than it says now.
        taken_over_at: When the first of its successors takes over.
        superseded_at: The same, or later if a replica has recorded that it still signs.
    """

    certificate: Certificate
    authorities: tuple[CertificateAuthority, ...]
    record: Record
    published_at: datetime | None
    ready_at: datetime
    taken_over_at: datetime
    superseded_at: datetime
    drop_at: datetime
    has_successor: bool
    state: State

    @property
    def is_trusted(self) -> bool:
        """Whether pods should have it."""
        return self.state in _TRUSTED

    @property
    def may_sign_later(self) -> bool:
        """Whether a CA of it signs now, or may still come to sign."""
        return self.state in _MAY_SIGN_LATER

    def valid_authorities(self, now: datetime) -> list[CertificateAuthority]:
        return [ca for ca in self.authorities if ca.not_before <= now < ca.not_after]


class Issuer(NamedTuple):
    """A CA under a published anchor, which may take over from another.

    Attributes:
        ready_at: When it is valid, and every pod has its anchor.
        takes_over_at: When every replica has it, so that older CAs stop signing.
        whole_leaves_until: When its own end begins to cut its leaves short.
        is_dependable: We hold it, and its bundle is not about to go.
    """

    anchor: Certificate
    starts_at: datetime
    ready_at: datetime
    takes_over_at: datetime
    whole_leaves_until: datetime
    ends_at: datetime
    is_dependable: bool


def find_issuers(situation: Situation) -> list[Issuer]:
    """Return the CAs of the published anchors.

    If we hold no CA of an anchor, the anchor stands in for it, with its own dates.
    """
    issuers = []
    for anchor in situation.known:
        published_at = situation.published_at(anchor)
        if not published_at or situation.is_stolen(anchor):
            continue
        held = situation.authorities_of(anchor)
        stays = any(not bundle.is_terminating for bundle in situation.bundles_of(anchor))
        spans: list[tuple[CertificateAuthority | Certificate, datetime]]
        if held:
            spans = [(ca, situation.issues_whole_leaves_until(ca)) for ca in held]
        else:
            spans = [(anchor, situation.last_whole_leaf(anchor.not_after))]
        for dates, whole_leaves_until in spans:
            issuer = Issuer(
                anchor=anchor,
                starts_at=dates.not_before,
                ready_at=max(_end_of_wait(situation, anchor, published_at), dates.not_before),
                takes_over_at=takeover_time(situation, anchor, dates.not_before),
                whole_leaves_until=whole_leaves_until,
                ends_at=dates.not_after,
                is_dependable=bool(held) and stays,
            )
            issuers.append(issuer)
    return issuers


def takeover_time(situation: Situation, anchor: Certificate, start: datetime) -> datetime:
    """Return when a CA with this start takes over from the CAs of older anchors."""
    published_at = situation.published_at(anchor) or LATEST
    return shifted(max(published_at, start), _takeover(situation, anchor))


def find_anchors(situation: Situation, issuers: Sequence[Issuer]) -> list[Anchor]:
    """Return every anchor that is held or published, oldest first."""
    anchors: list[Anchor] = []
    for certificate in reversed(situation.known):  # Of two namesakes, the newer is published.
        new = [anchor.certificate for anchor in anchors if anchor.state is State.NEW]
        anchors.insert(0, _anchor(situation, certificate, issuers, new))
    return anchors


def lost(anchors: Sequence[Anchor]) -> list[Anchor]:
    """Return the newest trusted anchors, down to the first one of which we hold a CA."""
    trusted = [anchor for anchor in reversed(anchors) if anchor.is_trusted]
    return list(takewhile(lambda anchor: not anchor.authorities, trusted))


def _anchor(
    situation: Situation,
    certificate: Certificate,
    issuers: Sequence[Issuer],
    new: Sequence[Certificate],
) -> Anchor:
    """Return the times and the state of one anchor. `new` has those that this plan publishes."""
    now = situation.now
    record = _wanted_record(situation, certificate)
    bundles, published_at = situation.bundles_of(certificate), situation.published_at(certificate)
    ready_at = _ready_at(situation, certificate, record)

    # When its CA stops signing: as soon as a newer one that can still issue has taken over, and
    # no replica claims to need this one.
    successors = [
        issuer
        for issuer in _newer(situation, certificate, issuers)
        if max(now, issuer.takes_over_at) < issuer.whole_leaves_until
    ]
    has_successor = any(issuer.starts_at <= situation.latest_time for issuer in successors)
    taken_over_at = min((issuer.takes_over_at for issuer in successors), default=LATEST)
    superseded_at = max(taken_over_at, record.signs_until or EARLIEST)

    # When it can go: after its last leaf has ended, or it has expired itself.
    last_leaves = [moment for moment, _ in successions(situation, certificate, issuers)]
    drop_at = min([*last_leaves, *_expiries(situation, certificate, issuers)], default=LATEST)

    if situation.is_stolen(certificate):
        state = State.STOLEN
    elif not bundles:
        state = _state_with_no_bundle(situation, certificate, drop_at, new)
    # A drop cannot be undone, so it needs both clocks. Every other change goes by our own.
    elif drop_at <= situation.proven_time and all(map(situation.may_be_forgotten, bundles)):
        state = State.DROPPED
    elif not published_at:  # Its bundle has lost the labels, so pods may not select it.
        state = State.NEW if now < drop_at else State.UNUSED
    elif superseded_at <= now:
        state = State.SUPERSEDED
    else:
        state = State.ACTIVE if ready_at <= now else State.WAITING
    return Anchor(
        certificate=certificate,
        authorities=situation.authorities_of(certificate),
        record=record,
        published_at=published_at,
        ready_at=ready_at,
        taken_over_at=taken_over_at,
        superseded_at=superseded_at,
        drop_at=drop_at,
        has_successor=has_successor,
        state=state,
    )


def _state_with_no_bundle(
    situation: Situation, anchor: Certificate, drop_at: datetime, new: Sequence[Certificate]
) -> State:
    name = usual_name(anchor)
    if drop_at <= situation.now:
        return State.DROPPED
    if name not in situation.replaced:
        return State.NEW if _is_worth_publishing(situation, anchor, new) else State.UNUSED
    # It may have gone early if a record still expects it, or if there is no record at all.
    sound = [bundle for bundle in situation.recorded if bundle.anchor]
    is_expected = any(name in (bundle.record.overlaps or ()) for bundle in sound)
    return State.MISSING if is_expected or not situation.recorded else State.DROPPED


def _wanted_record(situation: Situation, anchor: Certificate) -> Record:
    """Return the anchor's record, with the times that are missing filled in from our own view."""
    ours = Record(leaf_lifetime=situation.leaf_lifetime, takeover=_takeover(situation, anchor))
    if situation.counts_from[anchor] != anchor.not_before:
        ours = attrs.evolve(ours, counts_from=situation.counts_from[anchor])
    return situation.record_of(anchor).merged(ours)


def _takeover(situation: Situation, anchor: Certificate) -> timedelta:
    """Return how long after the anchor's publication the older anchors stop signing."""
    return situation.record_of(anchor).takeover or situation.propagation + situation.handover


def _newer(situation: Situation, anchor: Certificate, issuers: Sequence[Issuer]) -> list[Issuer]:
    """Return the issuers that are under a newer anchor than this one."""
    newness = situation.newness(anchor)
    return [issuer for issuer in issuers if situation.newness(issuer.anchor) > newness]


def successions(
    situation: Situation, anchor: Certificate, issuers: Sequence[Issuer]
) -> Iterator[tuple[datetime, Issuer]]:
    """Yield each issuer that can replace the anchor for good, as the second of a pair.

    The first of the pair is when the anchor's last leaf ends, if that issuer takes over.
    """
    for issuer in _newer(situation, anchor, issuers):
        moment = end_of_last_leaf(situation, anchor, max(issuer.takes_over_at, issuer.ready_at))
        if can_replace(situation, issuer, moment):
            yield moment, issuer


def end_of_last_leaf(situation: Situation, anchor: Certificate, takeover: datetime) -> datetime:
    """Return when the anchor's last leaf has ended, if a successor takes over at that time."""
    record = situation.record_of(anchor)
    last_signature = max(takeover, record.signs_until or EARLIEST)
    longest_leaf = max(situation.leaf_lifetime, record.leaf_lifetime or timedelta())
    return shifted(last_signature, longest_leaf + CLOCK_SKEW)


def can_replace(situation: Situation, issuer: Issuer, at: datetime) -> bool:
    """Return whether the issuer can do another CA's work from that time on.

    It needs a margin, because replicas go back to an older CA when a newer one is about to end.
    """
    needed_until = shifted(max(at, situation.latest_time), situation.handover)
    return issuer.is_dependable and needed_until < issuer.whole_leaves_until


def _expiries(
    situation: Situation, anchor: Certificate, issuers: Sequence[Issuer]
) -> Iterator[datetime]:
    """Yield when an expired anchor may go, which is not before another one is ready."""
    for issuer in issuers:
        moment = max(anchor.not_after, issuer.ready_at)
        if issuer.is_dependable and max(moment, situation.latest_time) < issuer.ends_at:
            yield moment


def _ready_at(situation: Situation, anchor: Certificate, record: Record) -> datetime:
    """Return when every pod has the anchor."""
    published_at = min(situation.dates_of(anchor), default=None)
    if not published_at:
        return LATEST
    # No pod has a trust file without the signer's first anchor, so that one need not wait.
    others = [other for other in situation.known if other != anchor]
    other_dates = [situation.published_at(other) or EARLIEST for other in others]
    # A younger anchor that was made before this one went out may have had a bundle, since deleted.
    younger = [other for other in others if anchor.not_before < other.not_before]
    other_dates += [shifted(other.not_before, CLOCK_SKEW) for other in younger]
    for bundle in situation.published:
        if bundle.certificates != (anchor,):
            other_dates.append(bundle.created_at)
    has_predecessor = bool(record.replaces or situation.stolen)
    if not has_predecessor and all(published_at < date for date in other_dates):
        return EARLIEST
    return _end_of_wait(situation, anchor, published_at)


def _end_of_wait(situation: Situation, anchor: Certificate, published_at: datetime) -> datetime:
    """Return when the anchor has waited. If it went out early, that counts from its start.

    Otherwise it could have leaves while it still looks too new to be missed.
    """
    return shifted(max(published_at, anchor.not_before), situation.propagation)


def _is_worth_publishing(
    situation: Situation, anchor: Certificate, new: Sequence[Certificate]
) -> bool:
    """Return whether to publish an anchor that has no bundle.

    One of its CAs must be able to issue whole leaves after the wait, or be the best that we hold.
    """
    if namesakes(situation, anchor, new):
        return False
    now = situation.now
    current = [ca for ca in situation.held if usual_name(ca.anchor) not in situation.replaced]
    sound = [ca for ca in current if not situation.is_stolen(ca.anchor)]
    valid = [ca for ca in sound if ca.not_before <= now < ca.not_after]
    takeover = shifted(now, situation.propagation + situation.handover)
    best = situation.best(valid, takeover)
    own = [ca for ca in valid if ca.anchor == anchor]
    return any(ca == best or takeover < situation.issues_whole_leaves_until(ca) for ca in own)


def namesakes(
    situation: Situation, anchor: Certificate, new: Sequence[Certificate] = ()
) -> list[Certificate]:
    """Return the anchors in pods' files with which OpenSSL would confuse this one."""
    return [
        other
        for other in situation.trusted.union(new)
        if other.key not in situation.stolen_keys
        and situation.now < other.not_after
        and are_mistaken_for_each_other(anchor, other)
    ]
