"""What a rotation cannot repair."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import attrs

from k8scerts._common.text import listing, quote
from k8scerts._common.time import EARLIEST, LATEST, format_duration, format_time, shifted
from k8scerts.pki._internal import chain_faults, is_root, limiting_cas
from k8scerts.signing._authority_chain import ca_problems
from k8scerts.signing.rotation._anchors import Anchor, State, end_of_last_leaf, lost, namesakes
from k8scerts.signing.rotation._clocks import own_clocks, was_made_by_a_fast_clock
from k8scerts.signing.rotation._published import Published, usual_name
from k8scerts.signing.rotation._situation import CLOCK_SKEW, Situation
from k8scerts.signing.rotation._store import HOW_TO_CHOOSE

# A bundle's date shows what the server's clock was then. It may have been corrected since.
_SLOW_SERVER_REPORT = timedelta(days=1)
_CHOOSE_IT = HOW_TO_CHOOSE.format("the name of its entry")


@attrs.frozen
class RotationProblem:
    """Something that a rotation cannot repair, and that a person should look at.

    Attributes:
        code: The kind of problem, for a metric, such as `missing-anchor` or `wrong-clock`. The
            manual's page on trust bundles lists them all.
        cause: What was found.
        fix: What to do about it.
    """

    code: str
    cause: str
    fix: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}"


def find_problems(situation: Situation, anchors: Sequence[Anchor]) -> tuple[RotationProblem, ...]:
    """Return every problem once."""
    problems = [*_clock_problems(situation), *_bundle_problems(situation, anchors)]
    problems += _untraced_thefts(situation)
    problems += _unclear_order(situation, anchors)
    for anchor in lost(anchors):
        problems += _missing_ca(situation, anchor)
    for anchor in anchors:
        problems += _missing_anchor(situation, anchor)
        problems += _retired_root(situation, anchor, anchors)
        problems += _edited_list(situation, anchor, anchors)
        problems += _stolen_root(situation, anchor, anchors)
        if anchor.may_sign_later:
            problems += _leaked_too(situation, anchor, anchors)
            problems += _date_problems(situation, anchor, anchors)
            problems += _faults(situation, anchor)
            problems += _new_limits(anchor, anchors)
    return tuple(dict.fromkeys(problems))


def _clock_problems(situation: Situation) -> Iterator[RotationProblem]:
    now = situation.now
    fix = "correct the clock of this replica's node, or that of the API server"
    for bundle in situation.published:
        dated = f"the server has dated the bundle {quote(bundle.name)}"
        dated += f" {format_time(bundle.stamped_at)}"
        if shifted(now, CLOCK_SKEW) < bundle.stamped_at:
            yield RotationProblem("wrong-clock", f"{dated}, which is in our future", fix)
        elif _is_dated_before_its_anchor(bundle, now):
            yield RotationProblem("wrong-clock", f"{dated}, before its CA was made", fix)
    for clock in filter(was_made_by_a_fast_clock, own_clocks(situation)):
        assert clock.clock_period  # It is a clock bundle.
        ahead = format_duration(clock.clock_period - clock.created_at)
        cause = f"our clock is {ahead} or more ahead of the server's"
        yield RotationProblem("wrong-clock", cause, fix)


def _is_dated_before_its_anchor(bundle: Published, now: datetime) -> bool:
    if not bundle.anchor:
        return False
    start = bundle.anchor.not_before
    is_recent = start <= now < shifted(start, _SLOW_SERVER_REPORT)
    return is_recent and shifted(bundle.stamped_at, CLOCK_SKEW) < start


def _bundle_problems(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[RotationProblem]:
    has_trusted = any(anchor.is_trusted for anchor in anchors)
    for published in situation.published:
        name, is_own = f"the bundle {quote(published.name)}", bool(published.fingerprint)
        if is_own and published.is_terminating:
            finalizers = listing(published.bundle.metadata.finalizers)
            cause = f"{name} was deleted, and is held by {finalizers}"
            yield RotationProblem("stuck-bundle", cause, "remove those finalizers")

        if published.has_placeholder:
            cause = f"{name} holds a placeholder where a stolen anchor was"
            if not is_own:
                fix = "put the new anchor in it, and then restart the pods"
                yield RotationProblem("placeholder", cause, fix)
            elif not has_trusted:
                fix = "add a CA with a new root, and then restart the pods"
                yield RotationProblem("placeholder", cause, fix)
        elif is_own and published.certificates != (published.anchor,):
            cause = f"{name} was edited: it should hold only the anchor that it is named after"
            fix = "move the other anchors to a bundle of another name"
            yield RotationProblem("edited-bundle", cause, fix)


def _missing_anchor(situation: Situation, anchor: Anchor) -> Iterator[RotationProblem]:
    now, certificate = situation.now, anchor.certificate
    if anchor.state is State.MISSING:
        last_leaf = end_of_last_leaf(situation, certificate, anchor.taken_over_at)
        end = min(last_leaf, certificate.not_after)
        if now < end:
            cause = (
                f"{certificate} has no bundle; if it has signed, pods refuse its leaves, which may "
                f"be valid until {format_time(end)}"
            )
            fix = (
                "restart those pods, and then take its CA out of the store; but if it is the CA "
                f"that should sign, and has not leaked, {_CHOOSE_IT}"
            )
            yield RotationProblem("missing-anchor", cause, fix)

    # An anchor whose bundle was deleted looks like one that was never published.
    is_signers_first = not situation.published and len(situation.known) == 1
    if anchor.state is State.NEW and not is_signers_first:
        has_waited = shifted(certificate.not_before, situation.propagation) <= now
        if has_waited or certificate.not_before <= situation.server_time:
            cause = (
                f"{certificate} has been valid since {format_time(certificate.not_before)} and is "
                "published only now; if it has signed before, pods refuse its leaves for a few "
                "minutes"
            )
            fix = "unless the CA is new here, find out who deleted or edited its bundle"
            yield RotationProblem("missing-anchor", cause, fix)


def _missing_ca(situation: Situation, anchor: Anchor) -> Iterator[RotationProblem]:
    if anchor.ready_at <= situation.now < anchor.certificate.not_after:
        bundles = situation.bundles_of(anchor.certificate)
        cause = f"{anchor.certificate} is published, and this replica does not hold its CA"
        fix = (
            "give that CA to every replica, and stop whatever puts an old store back; if it is "
            "lost, add a new CA"
        )
        # The last bundle is the only record of which CAs are retired.
        if any(bundle.anchor and bundle not in bundles for bundle in situation.anchor_bundles):
            names = listing(bundle.name for bundle in bundles)
            fix += f" or, if it signed nothing, delete the bundle {names}"
        yield RotationProblem("missing-ca", cause, fix)


def _unclear_order(situation: Situation, anchors: Sequence[Anchor]) -> Iterator[RotationProblem]:
    """Report that no bundle is left, and that the dates make each CA older than another."""
    doubted = [
        a for a in anchors if a.state is State.MISSING and a.valid_authorities(situation.now)
    ]
    if doubted and not situation.recorded and not any(anchor.is_trusted for anchor in anchors):
        names = listing(anchor.certificate for anchor in doubted)
        cause = f"there is no bundle, and the dates do not show if {names} is retired or current"
        fix = f"add a new CA or, if one of these is current and has not leaked, {_CHOOSE_IT}"
        yield RotationProblem("unclear-order", cause, fix)


def _retired_root(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    """Report a new CA under a root that has been replaced, since someone expects it to sign."""
    if anchor.state not in (State.SUPERSEDED, State.DROPPED):
        return
    last_turn = max((a.published_at for a in anchors if a.published_at), default=LATEST)
    for ca in anchor.valid_authorities(situation.now):
        if last_turn < ca.not_before and ca.certificate != ca.anchor:
            cause = f"{ca.certificate} is new, but is not used, because {ca.anchor} is retired"
            fix = f"take it out of the store or, if no key under that root has leaked, {_CHOOSE_IT}"
            yield RotationProblem("retired-root", cause, fix)


def _edited_list(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    """Report that someone has taken an anchor's name out of a list, to go back to its CA."""
    name = usual_name(anchor.certificate)
    records = [other.record for other in anchors[anchors.index(anchor) + 1 :] if other.is_trusted]
    is_edited = any(name in record.listed - (record.replaces or set()) for record in records)
    if is_edited and anchor.authorities and anchor.is_trusted:
        cause = f"{anchor.certificate} was taken out of an annotation, which does not bring it back"
        yield RotationProblem("edited-bundle", cause, f"to go back to that CA, {_CHOOSE_IT}")


def _stolen_root(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    """Report a CA that shares its root with a stolen one, until a later CA has taken its place."""
    if anchor.certificate.key not in situation.stolen_keys:
        return
    listed = {certificate.key for certificate in situation.stolen}
    sound = [other for other in anchors if other.is_trusted and other.authorities]
    last_turn = max((other.published_at or LATEST for other in sound), default=EARLIEST)
    for ca in anchor.authorities:
        is_bystander = ca.certificate.key not in listed and ca.certificate != ca.anchor
        if is_bystander and last_turn < ca.not_before:
            cause = (
                f"{ca.certificate} is under {ca.anchor}, which was withdrawn because pods that "
                "trust it would also accept the stolen CA"
            )
            yield RotationProblem("stolen-root", cause, "add a CA with a new root")


def _leaked_too(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    """Report that the newest CA left was in the store together with a stolen one."""
    withdrawn = {usual_name(a.certificate) for a in anchors if a.state is State.STOLEN}
    withdrawn.update(map(usual_name, situation.stolen))
    is_newest = not any(other.is_trusted for other in anchors[anchors.index(anchor) + 1 :])
    if is_newest and anchor.authorities and withdrawn & (anchor.record.overlaps or set()):
        cause = f"{anchor.certificate} was in use beside the stolen CA, so it may have leaked too"
        fix = "list it as stolen too or, if you know that its key is safe, add a new CA"
        yield RotationProblem("may-have-leaked", cause, fix)


def _untraced_thefts(situation: Situation) -> Iterator[RotationProblem]:
    """Report a stolen intermediate that may be under one of the anchors, through an unseen CA."""
    seen = situation.trusted.union(situation.stolen, *(ca.chain for ca in situation.held))
    for stolen in situation.stolen:
        if not stolen.is_ca or is_root(stolen) or any(map(stolen.is_signed_by, seen)):
            continue
        for anchor in situation.trusted:
            has_room = anchor.path_length is None or anchor.path_length > 1
            if has_room and anchor.not_before <= stolen.not_before:
                cause = f"the stolen {stolen} may be under {anchor}, which pods still trust"
                fix = "list every certificate of its chain as stolen, up to its root"
                yield RotationProblem("untraced-theft", cause, fix)


def _new_limits(anchor: Anchor, anchors: Sequence[Anchor]) -> Iterator[RotationProblem]:
    """Report a CA that may issue less than the one that it replaces, until that one is gone."""
    older = [other for other in anchors[: anchors.index(anchor)] if other.is_trusted]
    older_cas = [ca for other in older for ca in other.authorities]
    if all(limiting_cas(ca.chain) for ca in older_cas):
        return
    for ca in anchor.authorities:
        if limiting_cas(ca.chain):
            cause = (
                f"{ca.certificate} is limited to some names or purposes, unlike the CA before it"
            )
            fix = "unless it may issue all that the policy gives, take it out of the store now"
            yield RotationProblem("limited-ca", cause, fix)


def _date_problems(
    situation: Situation, anchor: Anchor, anchors: Sequence[Anchor]
) -> Iterator[RotationProblem]:
    now = situation.now
    not_older = [other for other in anchors[anchors.index(anchor) :] if other.is_trusted]
    is_replaced = anchor.has_successor or any(
        ca.not_before <= now < situation.issues_whole_leaves_until(ca)
        for other in not_older
        for ca in other.authorities
    )
    first_leaf = now
    if not anchor.published_at:  # It must also last through its wait.
        first_leaf = shifted(now, situation.propagation + situation.handover)

    for ca in anchor.authorities:
        if now < ca.not_before:
            cause = f"{ca.certificate} is not valid until {format_time(ca.not_before)}"
            fix = "if a wrong clock made it, remove it and delete its bundle"
            yield RotationProblem("future-ca", cause, fix)
        elif not is_replaced and situation.last_whole_leaf(ca.not_after) <= first_leaf:
            cause = (
                f"{ca.certificate} ends at {format_time(ca.not_after)}, too early for leaves of "
                f"{format_duration(situation.leaf_lifetime)}"
            )
            yield RotationProblem("short-ca", cause, "add a CA that lasts longer")


def _faults(situation: Situation, anchor: Anchor) -> Iterator[RotationProblem]:
    for ca in anchor.authorities:
        for cause in chain_faults(ca.chain):
            yield RotationProblem("faulty-ca", cause, "replace that CA")
        for problem in ca_problems(ca.chain):
            yield RotationProblem("faulty-ca", problem.cause, problem.fix)
    if anchor.authorities and namesakes(situation, anchor.certificate):
        cause = (
            f"two anchors are named {anchor.certificate} and lack key identifiers that tell them "
            "apart, so OpenSSL would refuse the leaves of one"
        )
        yield RotationProblem("faulty-ca", cause, "give the new CA another name")
