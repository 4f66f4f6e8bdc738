"""How the kubelet keeps one `podCertificate` source fresh, as a pure step function."""

import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.text import excerpt
from k8scerts._common.time import EARLIEST, format_time, shifted, utc
from k8scerts._frozen import HoldsKey
from k8scerts.errors import ArgumentError
from k8scerts.models import PodCertificateRequest
from k8scerts.pki import PrivateKey
from k8scerts.requesting import Credential

_MOST_JITTER = timedelta(minutes=5)
_GIVE_UP_ON_A_LOST_REQUEST = timedelta(minutes=10)
_OVERDUE = timedelta(minutes=10)


class Phase(StrEnum):
    """Where a pod's certificate is in the refresh loop."""

    INITIAL = "Initial"
    WAIT = "Wait"
    FRESH = "Fresh"
    WAIT_REFRESH = "WaitRefresh"
    DENIED = "Denied"
    FAILED = "Failed"


@attrs.frozen(kw_only=True)
class RefreshState(HoldsKey):
    """Start with `RefreshState()`. The volume can be written while there is a `credential`."""

    phase: Phase = Phase.INITIAL
    credential: Credential | None = None
    refresh_at: datetime | None = None
    not_after: datetime | None = None
    pending: PodCertificateRequest | None = None
    abandon_at: datetime | None = None
    _pending_key: PrivateKey | None = attrs.field(default=None, repr=False)
    _warned: frozenset[str] = attrs.field(default=frozenset(), repr=False)

    def metric_state(self, *, now: datetime) -> str:
        """The `state` label of the gauge `kubelet_podcertificate_states`."""
        if self.phase in (Phase.DENIED, Phase.FAILED):
            return self.phase.lower()
        if not self.credential:
            return "not_yet_issued"
        return next(reversed(_lateness(self, utc(now))), "fresh")


@attrs.frozen
class Tick:
    """Event: time has passed. The kubelet looks every minute or two."""


@attrs.frozen
class RequestCreated(HoldsKey):
    """Event: the server has stored the request that `CreateRequest` asked for."""

    request: PodCertificateRequest
    key: PrivateKey = attrs.field(repr=False)


@attrs.frozen
class RequestSeen:
    """Event: a watch or a read gave a request. Any but the pending one is only a `Tick`."""

    request: PodCertificateRequest


@attrs.frozen
class RequestMissing:
    """Event: the pending request is not there."""


@attrs.frozen
class CreateRequest:
    """Action: make a new key and a `pod_request`. It is repeated until `RequestCreated`."""


@attrs.frozen
class WriteFiles:
    """Action: write the volume again."""

    credential: Credential


@attrs.frozen
class Warn:
    """Action: record a Warning event on the pod."""

    reason: str
    message: str


Event: TypeAlias = Tick | RequestCreated | RequestSeen | RequestMissing
Action: TypeAlias = CreateRequest | WriteFiles | Warn
_Result: TypeAlias = tuple[RefreshState, tuple[Action, ...]]


class _Clock(NamedTuple):
    now: datetime
    jitter: timedelta


def step(
    state: RefreshState, event: Event, *, now: datetime, jitter: timedelta | None = None
) -> _Result:
    """The next state, and what to do. `jitter`, in [0, 5 min), is random unless given."""
    if jitter is None:
        jitter = _MOST_JITTER * secrets.randbelow(10**6) / 10**6
    expect(RefreshState, state, "state")
    if not timedelta() <= expect(timedelta, jitter, "jitter") < _MOST_JITTER:
        raise ArgumentError("jitter must be at least 0 and less than 5 minutes")
    if not isinstance(event, Event):
        raise ArgumentError(f"a {type(event).__name__} is no event; wrap a request in RequestSeen")
    if isinstance(event, RequestCreated) and not event.request.metadata.uid:
        raise ArgumentError("RequestCreated takes the request that the server stored, with its UID")
    clock, was_waiting = _Clock(utc(now), jitter), state.pending is not None
    actions: tuple[Action, ...] = ()
    if transition := _TRANSITIONS.get((state.phase, _trigger(state, event, clock.now))):
        state, actions = transition(state, event, clock)
    warnings: tuple[Action, ...] = ()
    if not (was_waiting and isinstance(event, RequestMissing)):  # The kubelet returns early then.
        state, warnings = _warn_once(state, clock.now)
    refresh_is_due = state.phase is Phase.FRESH and clock.now >= (state.refresh_at or EARLIEST)
    must_ask = state.phase is Phase.INITIAL or refresh_is_due
    return state, (*actions, *warnings, *[CreateRequest()] * must_ask)


def _trigger(state: RefreshState, event: Event, now: datetime) -> str | None:
    match event:
        case RequestCreated():
            return "created"
        case RequestSeen(request) if state.pending and _same(request, state.pending):
            # As in the kubelet, the condition's status is not read.
            return request.decision.type if request.decision else None
        case RequestMissing() if state.abandon_at and now > state.abandon_at:
            return "abandoned"  # Until then, the watch may only be behind.
    return None


def _same(one: PodCertificateRequest, other: PodCertificateRequest) -> bool:
    a, b = one.metadata, other.metadata
    return (a.namespace, a.name, a.uid) == (b.namespace, b.name, b.uid)


def _wait(state: RefreshState, event: RequestCreated, clock: _Clock) -> _Result:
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
    decision = event.request.decision
    assert decision  # It was the trigger.
    message = f"{excerpt(decision.reason)}: {excerpt(decision.message, 1000)}"
    return RefreshState(phase=Phase(decision.type)), (Warn(decision.type, message),)


def _start_over(state: RefreshState, event: RequestMissing, clock: _Clock) -> _Result:
    phase = Phase.FRESH if state.credential else Phase.INITIAL
    return attrs.evolve(state, phase=phase, pending=None, pending_key=None, abandon_at=None), ()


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


def _lateness(state: RefreshState, now: datetime) -> dict[str, Warn]:
    """By metric state, the graver one last."""
    late = {}
    if state.refresh_at and now > shifted(state.refresh_at, _OVERDUE):
        message = f"the certificate was due to be replaced at {format_time(state.refresh_at)}"
        late["overdue_for_refresh"] = Warn("CertificateOverdueForRefresh", message)
    if state.not_after and now > state.not_after:
        message = f"the certificate expired at {format_time(state.not_after)}"
        late["expired"] = Warn("CertificateExpired", message)
    return late


def _warn_once(state: RefreshState, now: datetime) -> _Result:
    new = {key: warn for key, warn in _lateness(state, now).items() if key not in state._warned}
    return attrs.evolve(state, warned=state._warned.union(new)), tuple(new.values())
