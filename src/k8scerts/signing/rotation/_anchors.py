"""The life of an anchor.

      published    ready           superseded              dropped
new   NEW |  WAITING | ACTIVE ========================================>
old   ACTIVE =========================| SUPERSEDED           | DROPPED
          |<- propagation ->|<- handover ->|<- a leaf's life ->|
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

import attrs

from k8scerts._common.time import EARLIEST, LATEST, shifted
from k8scerts.pki import Certificate
from k8scerts.pki._internal import are_mistaken_for_each_other
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._published import Published
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation, newness


class State(Enum):
    UNUSED = auto()  # its CAs are not valid now, are too short, or have another anchor's name
    NEW = auto()  # this plan publishes it
    WAITING = auto()  # some pods may not have it yet
    ACTIVE = auto()
    SUPERSEDED = auto()  # every replica has switched to a successor, and leaves are still valid
    DROPPED = auto()  # its last leaf has ended
    # It has a successor, but no bundle. It is not published again, because a replica that knows
    # more than we do may have withdrawn it as stolen.
    MISSING = auto()
    STOLEN = auto()


class Effects(NamedTuple):
    is_trusted: bool
    signs: bool
    may_sign_later: bool


EFFECTS = {
    State.UNUSED: Effects(is_trusted=False, signs=False, may_sign_later=True),
    State.NEW: Effects(is_trusted=True, signs=False, may_sign_later=True),
    State.WAITING: Effects(is_trusted=True, signs=False, may_sign_later=True),
    State.ACTIVE: Effects(is_trusted=True, signs=True, may_sign_later=True),
    State.SUPERSEDED: Effects(is_trusted=True, signs=False, may_sign_later=False),
    State.DROPPED: Effects(is_trusted=False, signs=False, may_sign_later=False),
    State.MISSING: Effects(is_trusted=False, signs=False, may_sign_later=False),
    State.STOLEN: Effects(is_trusted=False, signs=False, may_sign_later=False),
}


@attrs.frozen(kw_only=True)
class Anchor:
    """An anchor that is held or published. A time that will not come is `LATEST`."""

    certificate: Certificate
    authorities: tuple[CertificateAuthority, ...]  # those that are held
    published_at: datetime | None
    ready_at: datetime
    superseded_at: datetime
    drop_at: datetime
    has_successor: bool
    state: State

    @property
    def effects(self) -> Effects:
        return EFFECTS[self.state]


class Issuer(NamedTuple):
    """A CA under a published anchor, which may take over from another."""

    anchor: Certificate
    starts_at: datetime
    ready_at: datetime
    takes_over_at: datetime  # every replica has it by then
    whole_leaves_until: datetime
    ends_at: datetime
    is_dependable: bool  # we hold it, and its bundle is not about to go


def find_issuers(situation: Situation) -> list[Issuer]:
    """Where we hold no CA of a published anchor, the anchor's own dates have to do."""
    issuers = []
    for anchor in _known(situation):
        if _is_stolen(situation, anchor) or not (since := _published_at(situation, anchor)):
            continue
        stays = any(one.anchor == anchor and not one.is_terminating for one in situation.published)
        held = _authorities(situation, anchor)
        spans = [
            (ca.not_before, situation.issues_whole_leaves_until(ca), ca.not_after) for ca in held
        ] or [(anchor.not_before, situation.last_whole_leaf(anchor.not_after), anchor.not_after)]
        for start, whole_leaves_until, end in spans:
            ready = max(shifted(since, situation.propagation), start)
            takeover = shifted(ready, situation.handover)
            issuers.append(
                Issuer(
                    anchor, start, ready, takeover, whole_leaves_until, end, bool(held) and stays
                )
            )
    return issuers


def find_anchors(situation: Situation, issuers: Sequence[Issuer]) -> list[Anchor]:
    """Oldest first."""
    anchors: list[Anchor] = []
    for certificate in reversed(_known(situation)):  # Of two namesakes, the newer is published.
        new = [one.certificate for one in anchors if one.state is State.NEW]
        anchors.insert(0, _anchor(situation, certificate, issuers, new))
    return anchors


def _anchor(
    situation: Situation,
    certificate: Certificate,
    issuers: Sequence[Issuer],
    new: Sequence[Certificate],
) -> Anchor:
    now, published_at = situation.now, _published_at(situation, certificate)
    successors = [
        one
        for one in issuers
        if newness(one.anchor) > newness(certificate)
        and max(now, one.takes_over_at) < one.whole_leaves_until
    ]
    has_successor = any(one.starts_at <= situation.latest_time for one in successors)
    superseded_at = min((one.takes_over_at for one in successors), default=LATEST)
    ready_at = _ready_at(situation, certificate, published_at)
    ends = [moment for moment, _ in successions(situation, certificate, issuers)]
    drop_at = min([*ends, *_expiries(situation, certificate, issuers)], default=LATEST)
    is_in_a_bundle = any(one.anchor == certificate for one in _own_bundles(situation))

    # The first line that holds gives the state.
    conditions = {
        State.STOLEN: _is_stolen(situation, certificate),
        State.DROPPED: drop_at <= (situation.proven_time if is_in_a_bundle else now),
        State.SUPERSEDED: published_at and superseded_at <= now,
        State.ACTIVE: ready_at <= now,
        State.WAITING: published_at,
        State.MISSING: has_successor and not is_in_a_bundle,
        State.NEW: now < drop_at
        if is_in_a_bundle
        else _is_worth_publishing(situation, certificate, new),
        State.UNUSED: True,
    }
    return Anchor(
        certificate=certificate,
        authorities=_authorities(situation, certificate),
        published_at=published_at,
        ready_at=ready_at,
        superseded_at=superseded_at,
        drop_at=drop_at,
        has_successor=has_successor,
        state=next(state for state, holds in conditions.items() if holds),
    )


def successions(
    situation: Situation, anchor: Certificate, issuers: Sequence[Issuer]
) -> Iterator[tuple[datetime, Issuer]]:
    """Each successor that can replace the anchor for good, with the end of the last old leaf."""
    for issuer in issuers:
        moment = shifted(issuer.takes_over_at, situation.leaf_lifetime + CLOCK_SKEW)
        if newness(issuer.anchor) > newness(anchor) and can_replace(situation, issuer, moment):
            yield moment, issuer


def can_replace(situation: Situation, issuer: Issuer, at: datetime) -> bool:
    """With a margin, because replicas go back to an older CA when a newer one is about to end."""
    needed_until = shifted(max(at, situation.latest_time), situation.handover)
    return issuer.is_dependable and needed_until < issuer.whole_leaves_until


def _expiries(
    situation: Situation, anchor: Certificate, issuers: Sequence[Issuer]
) -> Iterator[datetime]:
    """An expired anchor stays until another is ready, which would otherwise pass for the first."""
    for issuer in issuers:
        moment = max(anchor.not_after, issuer.ready_at)
        if issuer.is_dependable and max(moment, situation.latest_time) < issuer.ends_at:
            yield moment


def _known(situation: Situation) -> list[Certificate]:
    published = {one.anchor for one in _own_bundles(situation) if one.anchor}
    return sorted(published | {ca.anchor for ca in situation.held}, key=newness)


def _own_bundles(situation: Situation) -> Iterator[Published]:
    return (one for one in situation.published if one.fingerprint and not one.clock_period)


def _authorities(situation: Situation, anchor: Certificate) -> tuple[CertificateAuthority, ...]:
    return tuple(ca for ca in situation.held if ca.anchor == anchor)


def _published_at(situation: Situation, anchor: Certificate) -> datetime | None:
    """A bundle that lacks the labels does not count, for pods may select by them."""
    own = (one for one in _own_bundles(situation) if one.anchor == anchor)
    return max((one.created_at for one in own if one.has_labels(situation.labels)), default=None)


def _is_stolen(situation: Situation, anchor: Certificate) -> bool:
    """A placeholder under its name tells a replica that has not got the list of stolen CAs."""
    return anchor.key in situation.stolen_keys or any(
        one.is_named_after(anchor) and one.has_placeholder for one in _own_bundles(situation)
    )


def _ready_at(situation: Situation, anchor: Certificate, since: datetime | None) -> datetime:
    """No pod has a trust file without the signer's first anchor, so that one need not wait."""
    if not since:
        return LATEST
    oldest, *newer = _known(situation)
    others = [_published_at(situation, other) or EARLIEST for other in newer]
    others += [one.created_at for one in situation.published if one.certificates != (anchor,)]
    is_first = anchor == oldest and not situation.stolen and all(since < one for one in others)
    return EARLIEST if is_first else shifted(since, situation.propagation)


def _is_worth_publishing(
    situation: Situation, anchor: Certificate, new: Sequence[Certificate]
) -> bool:
    now = situation.now
    valid = [
        ca
        for ca in situation.held
        if ca.not_before <= now < ca.not_after and not _is_stolen(situation, ca.anchor)
    ]
    takeover = shifted(now, situation.propagation + situation.handover)
    best = max(valid, key=lambda ca: situation.rank(ca, takeover), default=None)
    return not namesakes(situation, anchor, new) and any(
        ca.anchor == anchor and (ca == best or takeover < situation.issues_whole_leaves_until(ca))
        for ca in valid
    )


def namesakes(
    situation: Situation, anchor: Certificate, new: Sequence[Certificate] = ()
) -> list[Certificate]:
    """The anchors in pods' files with which OpenSSL would confuse this one."""
    return [
        other
        for other in situation.trusted.union(new)
        if other.key not in situation.stolen_keys
        and situation.now < other.not_after
        and are_mistaken_for_each_other(anchor, other)
    ]
