"""An operator's choice of the next CA, out of turn.

It is an entry of the store with a time and a name. It counts only until a bundle is published after
that time, and for a day at most. So it works once, and a restored copy of the store does nothing.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import attrs

from k8scerts._common.text import quote
from k8scerts._common.time import format_time, shifted
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing.rotation._anchors import Anchor, State
from k8scerts.signing.rotation._problems import RotationProblem
from k8scerts.signing.rotation._published import usual_name
from k8scerts.signing.rotation._record import Record
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation
from k8scerts.signing.rotation._store import CHOICE, GENERATE, Store, is_generated

_LIFETIME = timedelta(days=1)


class Request(NamedTuple):
    """What the store's choice asks for now. By default that is nothing.

    Attributes:
        anchor: An anchor to publish once more, with a record that makes it the newest.
        wants_a_root: Whether to generate a root.
    """

    anchor: Anchor | None = None
    wants_a_root: bool = False
    problems: tuple[RotationProblem, ...] = ()
    status: tuple[str, ...] = ()


def read_choice(situation: Situation, store: Store, anchors: Sequence[Anchor]) -> Request:
    if not store.choice:
        return Request()
    made_at, name = store.choice
    if situation.last_choice and made_at <= situation.last_choice:
        return Request(status=(f"{quote(CHOICE)} no longer counts, because it has been followed",))
    # A placeholder is no answer to a choice, though it may be published just after one.
    published = [bundle.created_at for bundle in situation.anchor_bundles if bundle.anchor]
    if shifted(made_at, _LIFETIME) <= situation.now or any(made_at <= at for at in published):
        reason = "it is a day old, or a bundle was published after its time"
        return Request(status=(f"{quote(CHOICE)} no longer counts, because {reason}",))
    if shifted(situation.now, CLOCK_SKEW) < made_at:
        return _refused(f"its time, {format_time(made_at)}, has not come", "write the time in UTC")
    if situation.now < made_at:
        return Request()

    if name == GENERATE:
        return Request(wants_a_root=not _has_generated_since(store, made_at))
    if name not in store.authorities:
        return _refused(f"the store has no CA {quote(name)}", "correct the name")
    return _request_for(situation, store.authorities[name], anchors, made_at)


def _has_generated_since(store: Store, moment: datetime) -> bool:
    starts = [ca.not_before for name, ca in store.authorities.items() if is_generated(name)]
    return any(shifted(moment, -CLOCK_SKEW) <= start for start in starts)  # A root is backdated.


def _request_for(
    situation: Situation, ca: CertificateAuthority, anchors: Sequence[Anchor], made_at: datetime
) -> Request:
    now = situation.now
    if situation.is_stolen(ca.anchor):
        return _refused(f"{ca.certificate} is under a stolen root", "add a CA with a new root")
    if not ca.not_before <= now < situation.issues_whole_leaves_until(ca):
        return _refused(f"{ca.certificate} cannot issue a whole leaf now", "choose another CA")
    anchor = next(anchor for anchor in anchors if anchor.certificate == ca.anchor)
    if (best := situation.best(anchor.valid_authorities(now), now)) and best != ca:
        cause = f"{best.certificate} is newer, and under the same root"
        return _refused(cause, "take that CA out of the store")

    others = [other for other in anchors if other is not anchor and other.state is not State.UNUSED]
    if anchor.published_at and situation.counts_from[ca.anchor] >= situation.last_place:
        return Request()  # It is the newest already.
    ours = Record(
        counts_from=situation.next_place(ca.anchor),
        replaces=frozenset(usual_name(other.certificate) for other in others),
        overlaps=frozenset(usual_name(other.certificate) for other in others if other.is_trusted),
        last_choice=made_at,
    )
    return Request(attrs.evolve(anchor, record=anchor.record.merged(ours)))


def _refused(reason: str, fix: str) -> Request:
    cause = f"{quote(CHOICE)} in the store is ignored, because {reason}"
    problem = RotationProblem("stray-entry", cause, f"{fix}, or take the choice out of the store")
    return Request(problems=(problem,))
