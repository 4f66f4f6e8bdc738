"""Ordering certificates from an outside CA, so that no retry makes them without end.

Each answer of such a CA is a valid certificate, whether we can use it or not. If the function that
asks it raises, as for a sealed Vault, there is no answer, and the usual retry costs nothing. An
answer that is refused, or that the server never stores, is wasted. The next would most likely be
wasted too, so orders then pause.
"""

import asyncio
import collections
import math
import time
from collections.abc import Hashable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import attrs

from k8scerts import signing
from k8scerts.apiserver import Outcome
from k8scerts.controller._calls import call
from k8scerts.controller._errors import OutsideError, asking_outside, describe
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import IssuingStep
from k8scerts.controller._services import services
from k8scerts.errors import K8sCertsError, SigningError
from k8scerts.models import Request
from k8scerts.pki import load_certificates
from k8scerts.policy import Refusal
from k8scerts.signing import Order

# All in seconds. The first pause is short, because one refusal may be chance.
_PAUSES = (5, 120, 900, 1800)
_PAUSE_OF_ONE_REQUEST = 3600
_HEAD_START = 20  # Every other request is tried again within that time.
_PROOF_LASTS = 60

_MOST_REMEMBERED = 1000
# These come from a bug in the function, which may well lie after its call to the CA.
_BUGS = (AttributeError, LookupError, NameError, TypeError, ValueError)


@attrs.define
class _Pause:
    """A wait that grows with each certificate that is wasted in a row."""

    strikes: int = 0
    ends_at: float = -math.inf
    cause: str = ""

    def strike(self, cause: str, seconds: float = 0) -> None:
        now = time.monotonic()
        if self.ends_at <= now:  # Orders that were under way together count as one.
            self.ends_at = now + (seconds or _PAUSES[min(self.strikes, len(_PAUSES) - 1)])
            self.strikes, self.cause = self.strikes + 1, cause

    def check(self) -> None:
        if (left := self.ends_at - time.monotonic()) > 0:
            raise OutsideError(f"nothing is ordered for {left:.0f} seconds, because {self.cause}")


@attrs.define
class _Kind:
    """The orders that one role of the CA would get right, or wrong.

    Attributes:
        retries: For requests that were refused before, so that those do not hold up new ones.
    """

    pause: _Pause = attrs.Factory(_Pause)
    retries: _Pause = attrs.Factory(lambda: _Pause(strikes=1))
    succeeded_at: float = -math.inf
    one_at_a_time: asyncio.Lock = attrs.Factory(asyncio.Lock)

    @property
    def is_proven(self) -> bool:
        return not self.pause.strikes and time.monotonic() < self.succeeded_at + _PROOF_LASTS


class _Answer(NamedTuple):
    """The last answer for a request, and the wait before the next. A wasted one has no chain."""

    at: float
    pause: _Pause
    chain: Any = None
    was_refused: bool = False


class Orders:
    """Gives orders to a user's function, and checks its answers."""

    def __init__(self, issue: IssuingStep) -> None:
        self._issue = issue
        self._kinds: dict[Hashable, _Kind] = collections.defaultdict(_Kind)
        self._answers: dict[str, _Answer] = {}  # by UID
        self._unstored = _Pause()

    async def fill(self, order: Order[Any], request: Request, now: datetime) -> Outcome[Any]:
        """Return the request with its certificate, or as failed if the function says so."""
        monitor, began_at = services().monitor, time.monotonic()
        earlier = self._answers.get(request.metadata.uid)
        if earlier and earlier.chain:
            with suppress(SigningError):  # The write has failed, and this may still be good.
                return order.finish(earlier.chain, now=now)
        if earlier:
            earlier.pause.check()
        if earlier and earlier.chain:
            self._write_off(earlier, request, monitor)

        kind = self._kinds[_kind_of(order)]
        if not kind.is_proven:
            # Otherwise a wrong role would waste one certificate for each request that waits.
            async with kind.one_at_a_time:
                if not kind.is_proven:
                    return await self._order(order, request, kind, now, began_at)
        return await self._order(order, request, kind, now, began_at)

    def _write_off(self, earlier: _Answer, request: Request, monitor: Monitor) -> None:
        """Give up a chain that was never stored. While none is stored, only a few are replaced."""
        if earlier.at < monitor.last_issued_at:
            self._unstored = _Pause()
        else:
            self._unstored.check()
            self._unstored.strike("the server has not stored the last certificates")
        self._answers[request.metadata.uid] = earlier._replace(chain=None)
        monitor.record_waste(request, _serial_in(earlier.chain), "it was not stored in time")

    async def _order(
        self, order: Order[Any], request: Request, kind: _Kind, now: datetime, began_at: float
    ) -> Outcome[Any]:
        earlier = self._answers.get(request.metadata.uid)
        kind.pause.check()
        if earlier and earlier.was_refused:
            kind.retries.check()
        try:
            with asking_outside("the outside CA"):
                answer: Any = await call("it", self._issue, order)
        except OutsideError as error:
            if isinstance(error.__cause__, _BUGS):
                self._note_waste(request, kind, None, str(error))
            raise
        now += timedelta(seconds=time.monotonic() - began_at)
        if isinstance(answer, Refusal):
            return signing.fail(request, now=now, reason=answer.code, message=str(answer))

        try:
            issued = order.finish(answer, now=now)
        except K8sCertsError as error:
            self._note_waste(request, kind, answer, describe(error))
            raise OutsideError(describe(error)) from error
        kind.pause, kind.succeeded_at = _Pause(), time.monotonic()
        own_pause = _Pause()
        if earlier and earlier.was_refused:
            kind.retries = _Pause(strikes=1)
        elif earlier:
            own_pause.strike("the server has not stored its certificates", _PAUSE_OF_ONE_REQUEST)
        self._remember(request, _Answer(time.monotonic(), own_pause, answer))
        return issued

    def _note_waste(self, request: Request, kind: _Kind, answer: Any, cause: str) -> None:
        services().monitor.record_waste(request, _serial_in(answer), cause)
        earlier, own_pause = self._answers.get(request.metadata.uid), _Pause()
        if earlier and earlier.at < kind.succeeded_at:
            # Others like it have succeeded since it was last refused, so they need not wait.
            own_pause.strike(cause, _PAUSE_OF_ONE_REQUEST)
        else:
            # Another request gets the next try, for this one may be the only one that is refused.
            shared = kind.retries if earlier and earlier.was_refused else kind.pause
            shared.strike(cause)
            own_pause.strike(cause, shared.ends_at - time.monotonic() + _HEAD_START)
        self._remember(request, _Answer(time.monotonic(), own_pause, was_refused=True))

    def _remember(self, request: Request, answer: _Answer) -> None:
        """Keep the answer. Old ones are forgotten, but none while the server stores nothing."""
        self._answers.pop(request.metadata.uid, None)
        self._answers[request.metadata.uid] = answer
        while len(self._answers) > _MOST_REMEMBERED:
            uid, oldest = next(iter(self._answers.items()))
            if services().monitor.last_issued_at < oldest.at:
                break
            del self._answers[uid]


def _kind_of(order: Order[Any]) -> Hashable:
    """Return what decides whether a role fits an order, leaving out the names themselves."""
    template = order.template
    fields = *attrs.astuple(template.subject), *attrs.astuple(template.alternative_names)
    return order.ca, frozenset(template.usages), tuple(map(bool, fields))


def _serial_in(answer: Any) -> int | None:
    with suppress(K8sCertsError):
        certificates = load_certificates(answer)
        return min(certificates, key=lambda certificate: certificate.is_ca).serial_number
    return None
