"""When a CA's key may be destroyed."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, Issuer, State, can_replace, successions
from k8scerts.signing.rotation._situation import Situation


class Retirement(NamedTuple):
    """One way in which a CA may come to be retired. Both clocks must have reached their time."""

    ca: CertificateAuthority
    due_at: datetime  # by the replica's clock
    proven_at: datetime  # by the server's


def find_retirements(
    situation: Situation, anchors: Sequence[Anchor], issuers: Sequence[Issuer]
) -> Iterator[Retirement]:
    """Yield every way in which a held CA may be retired. Each needs a CA to replace it."""
    for anchor in anchors:
        for ca in anchor.authorities:
            if anchor.state is State.DROPPED:
                # The server's clock was read before the bundle went. A bundle can also go by
                # someone's hand, so the successor must at least have begun by that clock.
                for moment, successor in successions(situation, anchor.certificate, issuers):
                    yield Retirement(ca, moment, successor.starts_at)
            for issuer in issuers:
                moment = max(ca.not_after, issuer.takes_over_at)
                if can_replace(situation, issuer, moment):
                    yield Retirement(ca, moment, moment)


def retired(
    situation: Situation, retirements: Sequence[Retirement]
) -> tuple[CertificateAuthority, ...]:
    """Return the CAs whose keys may be destroyed now."""
    ended = {ca for ca in situation.held if ca.anchor.key in situation.stolen_keys}
    for ca, due_at, proven_at in retirements:
        if due_at <= situation.now and proven_at <= situation.server_time:
            ended.add(ca)
    # A renewed certificate may have the key of an old one, and then that key is still needed.
    needed = {ca.certificate.key for ca in situation.held if ca not in ended}
    return tuple(ca for ca in situation.held if ca.certificate.key not in needed)


def proof_needed(situation: Situation, retirements: Sequence[Retirement]) -> list[datetime]:
    """Return, for each CA that is due, the time that the server's clock must be seen to reach."""
    earliest: dict[CertificateAuthority, datetime] = {}
    for ca, due_at, proven_at in retirements:
        if due_at <= situation.now:
            earliest[ca] = min(proven_at, earliest.get(ca, proven_at))
    return list(earliest.values())
