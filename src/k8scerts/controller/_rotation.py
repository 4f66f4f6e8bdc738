"""The reading and writing around a `Rotator`."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from functools import partial
from typing import TypeVar

from k8scerts.bundles import BundleWrite
from k8scerts.controller._api import path_of
from k8scerts.controller._calls import call, in_thread
from k8scerts.controller._errors import RefusalError, asking_outside
from k8scerts.controller._log import log
from k8scerts.controller._protocols import Store
from k8scerts.controller._services import Services
from k8scerts.errors import SigningError
from k8scerts.models import ClusterTrustBundle
from k8scerts.signing import AddCA, RemoveCA, RotationStep, Rotator

T = TypeVar("T")

_STEP_EVERY = timedelta(seconds=5)
_MOST_STEPS_IN_A_ROW = 6  # One may need another: make a CA, publish its anchor, sign.
_PATIENCE_SECONDS = 5


class Rotation:
    """Takes a rotator's steps, and holds the last one."""

    def __init__(self, rotator: Rotator, store: Store, services: Services) -> None:
        self._rotator, self._store, self.services = rotator, store, services
        self._api, self._monitor = services.api, services.monitor
        self.step: RotationStep | None = None
        self._turn: asyncio.Task[None] | None = None
        self._api_version = ""
        self._last_time: datetime | None = None
        self._last_tick = 0.0
        self._failed_writes: set[str] = set()  # the writes that failed in the last turn

    async def advance(self, now: datetime) -> None:
        """Take a turn if one is due. A slow one goes on in the background.

        So a store that hangs does not keep the policy from being read, or the last CA from signing.
        """
        if not self._turn and self._is_due(now):
            self._turn = self.services.start(self._take_turn(now))
        if turn := self._turn:
            await asyncio.wait([turn], timeout=_PATIENCE_SECONDS)
            if turn.done():
                self._turn = None
                turn.result()

    async def _take_turn(self, now: datetime) -> None:
        """Take steps until nothing is left to write."""
        failed_before, self._failed_writes = self._failed_writes, set()
        for _ in range(_MOST_STEPS_IN_A_ROW):
            # The bundles come first. A CA is stored before it is published, so if we see another
            # replica's new bundle, we see its CA too.
            bundles = await self._result("the bundles", self._read_bundles())
            entries = await self._result("the store", _call_store(self._store.read))
            take_step = partial(self._rotator.step, entries, bundles, now=now, previous=self.step)
            self.step = step = await in_thread(take_step)
            has_written = False
            for write in step.writes:
                has_written |= await self._attempt(write, failed_before)
            if not has_written:
                break
        self._last_time, self._last_tick = now, time.monotonic()
        self._monitor.record_rotation(step)

    def _is_due(self, now: datetime) -> bool:
        """Go by both clocks: the given one may jump either way, or stand still in a test."""
        if self._last_time is None or abs(now - self._last_time) >= _STEP_EVERY:
            return True
        return time.monotonic() - self._last_tick >= _STEP_EVERY.total_seconds()

    async def _result(self, what: str, reading: Awaitable[T]) -> T | Exception:
        try:
            return await reading
        except Exception as error:  # noqa: BLE001  # The rotator says what follows from it.
            self._monitor.report(f"the rotation cannot read {what}", error)
            return error

    async def _read_bundles(self) -> tuple[ClusterTrustBundle, ...]:
        self._api_version = await self._api.served_version(ClusterTrustBundle)
        path = path_of(self._api_version, ClusterTrustBundle)
        ours = f"spec.signerName={self._rotator.signer_name}"
        return ClusterTrustBundle.from_list(await self._api.call("list", path, fieldSelector=ours))

    async def _attempt(
        self, write: BundleWrite | AddCA | RemoveCA, failed_before: set[str]
    ) -> bool:
        """Send one write, and return whether it succeeded."""
        try:
            await self._send(write)
        except Exception as error:  # noqa: BLE001  # No other write depends on this one.
            is_a_lost_race = isinstance(error, RefusalError) and error.status in (404, 409)
            if not is_a_lost_race:
                self._monitor.report(f"cannot {write}", error)
            elif str(write) in failed_before:  # It is not another replica, then.
                self._monitor.report(f"cannot {write}", SigningError(f"again: {error}"))
            self._failed_writes.add(str(write))
            return False
        log.info("done: %s", write)
        return True

    async def _send(self, write: BundleWrite | AddCA | RemoveCA) -> None:
        if isinstance(write, AddCA):
            await _call_store(self._store.add, write)
        elif isinstance(write, RemoveCA):
            await _call_store(self._store.remove, write)
        else:
            below = [] if write.verb == "create" else [write.name]
            path = path_of(self._api_version, ClusterTrustBundle, *below)
            await self._api.call(write.verb, path, write.body(self._api_version))


async def _call_store(method: Callable[..., T | Awaitable[T]], *arguments: object) -> T:
    with asking_outside("the store"):
        return await call("it", method, *arguments)
