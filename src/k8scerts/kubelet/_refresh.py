"""How the kubelet keeps one `podCertificate` source fresh, as a pure step function.

Upstream: `handleProjection`, and the `metricsState` of each `credState`, in
pkg/kubelet/podcertificate/podcertificatemanager.go (Kubernetes).
"""

import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.text import excerpt
from k8scerts._common.time import format_time, shifted, utc
from k8scerts._frozen import HoldsKey
from k8scerts.errors import ArgumentError
from k8scerts.models import PodCertificateRequest
from k8scerts.pki import PrivateKey
from k8scerts.requesting import Credential

_MOST_JITTER = timedelta(minutes=5)
_GIVE_UP_ON_A_LOST_REQUEST = timedelta(minutes=10)
_OVERDUE = timedelta(minutes=10)


class Phase(StrEnum):
    """Where a pod's certificate is in the refresh loop.

    Attributes:
        INITIAL: There is no certificate, and no request.
        WAIT: The first request waits for its signer.
        FRESH: There is a certificate, and no request.
        WAIT_REFRESH: There is a certificate, and the request for the next one waits.
        DENIED: The signer denied a request. This is final, and the certificate is forgotten.
        FAILED: The signer failed a request. This is final, and the certificate is forgotten.
    """

    INITIAL = "Initial"
    WAIT = "Wait"
    FRESH = "Fresh"
    WAIT_REFRESH = "WaitRefresh"
    DENIED = "Denied"
    FAILED = "Failed"


@attrs.frozen(kw_only=True)
class RefreshState(HoldsKey):
    """What the kubelet remembers about one `podCertificate` source.

    Start with `RefreshState()`, and get each later state from `step`.

    Attributes:
        phase: Where the source is in the loop.
        credential: The key and chain in use. The volume can be written while there is one, even
            after it has expired.
        refresh_at: When to ask for the next certificate: the signer's `beginRefreshAt`, plus
            jitter.
        not_after: When the certificate expires, as the request's status says.
        pending: The request that waits for its signer.
        abandon_at: After this time, a pending request that is missing counts as deleted.
    """

    phase: Phase = Phase.INITIAL
    credential: Credential | None = None
    refresh_at: datetime | None = None
    not_after: datetime | None = None
    pending: PodCertificateRequest | None = None
    abandon_at: datetime | None = None
    _pending_key: PrivateKey | None = attrs.field(default=None, repr=False)
    _warned: frozenset[str] = attrs.field(default=frozenset(), repr=False)

    def metric_state(self, *, now: datetime) -> str:
        """Return the `state` label of the kubelet's gauge `kubelet_podcertificate_states`.

        Returns:
            "not_yet_issued", "fresh", "overdue_for_refresh", "expired", "denied" or "failed".
        """
        if self.phase in (Phase.DENIED, Phase.FAILED):
            return self.phase.lower()
        if not self.credential:
            return "not_yet_issued"
        warnings = _lateness_warnings(self, utc(now))
        if "expired" in warnings:
            return "expired"
        if "overdue_for_refresh" in warnings:
            return "overdue_for_refresh"
        return "fresh"


@attrs.frozen
class Tick:
    """The event that time has passed. The kubelet looks every minute or two."""


@attrs.frozen
class RequestCreated(HoldsKey):
    """The event that the server has stored the request that `CreateRequest` asked for.

    Attributes:
        request: The request as the server returned it, with its UID.
        key: The private key that the request is for.
    """

    request: PodCertificateRequest
    key: PrivateKey = attrs.field(repr=False)


@attrs.frozen
class RequestSeen:
    """The event that a watch or a read has returned a request.

    Attributes:
        request: The request. If it is not the pending one, the event counts as a `Tick`.
    """

    request: PodCertificateRequest


@attrs.frozen
class RequestMissing:
    """The event that the pending request was not found.

    A watch may only be behind, so `step` gives the request up only after the state's `abandon_at`.
    """


@attrs.frozen
class CreateRequest:
    """The action to make a new key, and to create a `pod_request` for it.

    `step` returns it again each time, until it gets `RequestCreated`.
    """


@attrs.frozen
class WriteFiles:
    """The action to write the volume again.

    Attributes:
        credential: The new key and chain.
    """

    credential: Credential


@attrs.frozen
class Warn:
    """The action to record a Warning event on the pod.

    Attributes:
        reason: "Denied", "Failed", "CertificateOverdueForRefresh" or "CertificateExpired".
        message: The text of the event, for people.
    """

    reason: str
    message: str


Event: TypeAlias = Tick | RequestCreated | RequestSeen | RequestMissing
"""What has happened, for `step` to react to."""

Action: TypeAlias = CreateRequest | WriteFiles | Warn
"""What `step` tells its caller to do."""

_Result: TypeAlias = tuple[RefreshState, tuple[Action, ...]]


class _Clock(NamedTuple):
    """The time of a step, and the random delay that it adds to each deadline."""

    now: datetime
    jitter: timedelta


def step(
    state: RefreshState, event: Event, *, now: datetime, jitter: timedelta | None = None
) -> _Result:
    """Return the next state of a `podCertificate` source, and the actions to take, in order.

    Like the kubelet, it does not check that an issued certificate is for the key.

    Args:
        state: What the last step returned, or `RefreshState()` at the start.
        event: What has happened.
        now: The current time.
        jitter: The delay that is added to a new deadline, from zero up to but not including five
            minutes. Random unless given.

    Raises:
        ArgumentError: `jitter` is out of range, `event` is not an `Event`, or the request in a
            `RequestCreated` has no UID.

    Examples:
        >>> from k8scerts import apiserver, kubelet, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> state, actions = kubelet.step(kubelet.RefreshState(), kubelet.Tick(), now=now)
        >>> actions
        (CreateRequest(),)
        >>> key = kubelet.generate_key()
        >>> stored = apiserver.create(testing.make_pcr(key=key), user=testing.ADMIN, now=now)
        >>> state, actions = kubelet.step(state, kubelet.RequestCreated(stored, key), now=now)
        >>> print(state.phase, actions)
        Wait ()
    """
    if jitter is None:
        jitter = _MOST_JITTER * secrets.randbelow(10**6) / 10**6
    expect(RefreshState, state, "state")
    if not timedelta() <= expect(timedelta, jitter, "jitter") < _MOST_JITTER:
        raise ArgumentError("jitter must be at least 0 and less than 5 minutes")
    if not isinstance(event, Event):
        raise ArgumentError(f"a {type(event).__name__} is no event; wrap a request in RequestSeen")
    if isinstance(event, RequestCreated) and not event.request.metadata.uid:
        raise ArgumentError("RequestCreated takes the request that the server stored, with its UID")
    clock = _Clock(utc(now), jitter)
    pending_is_missing = state.pending is not None and isinstance(event, RequestMissing)

    actions: list[Action] = []
    trigger = _trigger(state, event, clock.now)
    if transition := _TRANSITIONS.get((state.phase, trigger)):
        state, transition_actions = transition(state, event, clock)
        actions += transition_actions
    if not pending_is_missing:  # In that case the kubelet returns before it warns.
        state, warnings = _warn_once(state, clock.now)
        actions += warnings
    if _needs_a_request(state, clock.now):
        actions.append(CreateRequest())
    return state, tuple(actions)


def _needs_a_request(state: RefreshState, now: datetime) -> bool:
    """Return whether it is time to ask for the first certificate, or for the next one."""
    if state.phase is Phase.FRESH:
        return state.refresh_at is None or now >= state.refresh_at
    return state.phase is Phase.INITIAL


def _trigger(state: RefreshState, event: Event, now: datetime) -> str | None:
    """Return the event's key in `_TRANSITIONS`, or None if it cannot change the phase."""
    match event:
        case RequestCreated():
            return "created"
        case RequestSeen(request) if state.pending and _is_same_object(request, state.pending):
            # As in the kubelet, the condition's status is not read.
            return request.decision.type if request.decision else None
        case RequestMissing() if state.abandon_at and now > state.abandon_at:
            return "abandoned"  # Until then, the watch may only be behind.
    return None


def _is_same_object(seen: PodCertificateRequest, pending: PodCertificateRequest) -> bool:
    return (
        seen.metadata.namespace == pending.metadata.namespace
        and seen.metadata.name == pending.metadata.name
        and seen.metadata.uid == pending.metadata.uid
    )


def _wait(state: RefreshState, event: RequestCreated, clock: _Clock) -> _Result:
    """Remember the new request and its key."""
    created = event.request.metadata.creation_timestamp or clock.now
    waiting = attrs.evolve(
        state,
        phase=Phase.WAIT_REFRESH if state.credential else Phase.WAIT,
        pending=event.request,
        pending_key=event.key,
        abandon_at=shifted(created, _GIVE_UP_ON_A_LOST_REQUEST + clock.jitter),
    )
    return waiting, ()


def _take_up(state: RefreshState, event: RequestSeen, clock: _Clock) -> _Result:
    """Start to use the issued certificate."""
    status = event.request.status
    assert state._pending_key  # Both waiting phases have one.
    credential = Credential(state._pending_key, status.certificate_chain)
    fresh = RefreshState(
        phase=Phase.FRESH,
        credential=credential,
        refresh_at=shifted(status.begin_refresh_at or clock.now, clock.jitter),
        not_after=status.not_after,
    )
    return fresh, (WriteFiles(credential),)


def _give_up(state: RefreshState, event: RequestSeen, clock: _Clock) -> _Result:
    """Stop for good, because the request was denied or has failed."""
    decision = event.request.decision
    assert decision  # It was the trigger.
    message = f"{excerpt(decision.reason)}: {excerpt(decision.message, 1000)}"
    return RefreshState(phase=Phase(decision.type)), (Warn(decision.type, message),)


def _start_over(state: RefreshState, event: RequestMissing, clock: _Clock) -> _Result:
    """Forget a request that was deleted, so that a new one is made."""
    phase = Phase.FRESH if state.credential else Phase.INITIAL
    return attrs.evolve(state, phase=phase, pending=None, pending_key=None, abandon_at=None), ()


# What to do, by phase and trigger. A pair that is not here changes nothing.
#
# Two things here surprise people. No row leaves Denied or Failed, and both forget a credential
# that is still good. And no row has a timeout: a request waits until the cleaner deletes it,
# while the old credential is handed out even after it has expired.
_TRANSITIONS: dict[tuple[Phase, str | None], Callable[[RefreshState, Any, _Clock], _Result]] = {
    (Phase.INITIAL, "created"): _wait,
    (Phase.WAIT, "Issued"): _take_up,
    (Phase.WAIT, "Denied"): _give_up,
    (Phase.WAIT, "Failed"): _give_up,
    (Phase.WAIT, "abandoned"): _start_over,
    (Phase.FRESH, "created"): _wait,
    (Phase.WAIT_REFRESH, "Issued"): _take_up,
    (Phase.WAIT_REFRESH, "Denied"): _give_up,
    (Phase.WAIT_REFRESH, "Failed"): _give_up,
    (Phase.WAIT_REFRESH, "abandoned"): _start_over,
}


def _lateness_warnings(state: RefreshState, now: datetime) -> dict[str, Warn]:
    """Return the warnings that the certificate is overdue or has expired, by metric state."""
    late = {}
    if state.refresh_at and now > shifted(state.refresh_at, _OVERDUE):
        message = f"the certificate was due to be replaced at {format_time(state.refresh_at)}"
        late["overdue_for_refresh"] = Warn("CertificateOverdueForRefresh", message)
    if state.not_after and now > state.not_after:
        message = f"the certificate expired at {format_time(state.not_after)}"
        late["expired"] = Warn("CertificateExpired", message)
    return late


def _warn_once(state: RefreshState, now: datetime) -> _Result:
    """Return the warnings that were not given yet, and a state that remembers them."""
    warnings = _lateness_warnings(state, now)
    new_warnings = [warning for key, warning in warnings.items() if key not in state._warned]
    return attrs.evolve(state, warned=state._warned.union(warnings)), tuple(new_warnings)
