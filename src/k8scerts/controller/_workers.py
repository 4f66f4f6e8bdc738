"""Asking the controller about each request that is due, and trying again when that fails."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from k8scerts import signing
from k8scerts._common.arguments import expect
from k8scerts.apiserver import Outcome
from k8scerts.controller import _oversized as oversized
from k8scerts.controller._api import path_of
from k8scerts.controller._backlog import Backlog, Entry
from k8scerts.controller._calls import call, current_calls, in_thread
from k8scerts.controller._errors import NotYetError, OutsideError, RefusalError
from k8scerts.controller._protocols import Controller
from k8scerts.controller._refresher import Refresher
from k8scerts.controller._services import Services
from k8scerts.controller._shipped import ShippedController
from k8scerts.controller._streams import Json
from k8scerts.controller._writer import Writer
from k8scerts.models import Request

WORKERS = 32
_MOST_SLOW_REQUESTS = 500
_FEWEST_WORKERS = 4  # however many calls were left behind
_FAILURES_OF_AN_OUTAGE = 3  # Fewer may be the fault of those requests themselves.

# All in seconds.
_PATIENCE = 0.1  # After a decision has taken this long, another request may start beside it.
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 15
_LONGEST_RETRY_IF_REFUSED = 300
_SHUTDOWN = 7  # Of the ten seconds after SIGTERM, the rest is for closing down.


class Workers:
    """Handles several requests at a time, each in a task of its own."""

    def __init__(
        self,
        controller: Controller,
        services: Services,
        backlog: Backlog,
        refresher: Refresher,
        *,
        clock: Callable[[], datetime],
        patch: bool,
    ) -> None:
        self._controller, self._api, self._monitor = controller, services.api, services.monitor
        self._backlog, self._refresher, self._clock = backlog, refresher, clock
        self._writer = Writer(self._api, backlog, patch=patch)
        self._calls = current_calls.get()
        self._tasks: set[asyncio.Task[None]] = set()
        self._slow: set[Entry] = set()
        self._has_room = asyncio.Event()
        # The requests that have failed since one was finished, and whether any other would too.
        self._failing: dict[Entry, bool] = {}
        self._overtaken: set[Entry] = set()  # They have failed, and then another was finished.
        self._is_stopping = False

    @property
    def obstacle(self) -> str:
        """Why a new request would get no answer, or "" if it would get one."""
        self._failing = {entry: flag for entry, flag in self._failing.items() if entry.is_waiting}
        if any(self._failing.values()) or len(self._failing) >= _FAILURES_OF_AN_OUTAGE:
            return "the last requests have all failed"
        if len(self._slow) >= self._room():
            return "every worker waits for an answer"
        return ""

    async def run(self) -> None:
        """Start work on each request that is due, but on none while the controller is stale."""
        while True:
            while len(self._tasks) >= self._room():
                self._has_room.clear()
                await self._has_room.wait()
            entry = await self._backlog.take()
            await self._refresher.wait_until_current()
            if self._is_stopping:
                return
            task = asyncio.create_task(self._work_on(entry))
            self._tasks.add(task)
            task.add_done_callback(self._make_room)

    async def finish(self) -> None:
        """Give up the decisions that are under way, and wait for the writes that have begun."""
        self._is_stopping = True
        self._backlog.give_up_decisions()
        try:
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=_SHUTDOWN)
        finally:
            for task in self._tasks:
                task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=1)

    def _room(self) -> int:
        """Return how many requests may be in work. A call that never returned keeps its place."""
        most = WORKERS + _MOST_SLOW_REQUESTS - len(self._calls.left_behind)
        return min(WORKERS + len(self._slow), max(most, _FEWEST_WORKERS))

    def _make_room(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        self._has_room.set()

    def _note_as_slow(self, entry: Entry) -> None:
        self._slow.add(entry)
        self._has_room.set()

    @contextmanager
    def _waiting(self, entry: Entry) -> Iterator[None]:
        """If this block is slow, other requests may start. If its request goes, it is cancelled."""
        timer = asyncio.get_running_loop().call_later(_PATIENCE, self._note_as_slow, entry)
        entry.deciding = asyncio.current_task()
        try:
            yield
        finally:
            entry.deciding = None
            timer.cancel()
            self._slow.discard(entry)

    async def _work_on(self, entry: Entry) -> None:
        # However this ends, the request is due again, unless it is finished or left pending.
        entry.tried_version, retry_after = 0, _FIRST_RETRY
        try:
            # This goes on while there is more to do, so an approved request is signed at once.
            while entry.is_waiting and self._may_go_on() and await self._answer(entry):
                pass
            entry.failures, retry_after = 0, 0
            self._failing.pop(entry, None)
        except Exception as error:  # noqa: BLE001
            longest = _LONGEST_RETRY_IF_REFUSED if _is_lasting(error) else _LONGEST_RETRY
            retry_after = min(_FIRST_RETRY * 2**entry.failures, longest)
            if retry_after < longest:
                entry.failures += 1
            is_stuck = isinstance(error, RefusalError) and error.is_too_large
            what = "is too large for any answer; delete it" if is_stuck else "will be tried again"
            self._monitor.report(what, error, entry.metadata["name"])
        finally:
            self._backlog.release(entry, retry_after)

    def _may_go_on(self) -> bool:
        return self._refresher.is_current and not self._is_stopping

    async def _answer(self, entry: Entry) -> bool:
        """Decide once and send the answer. Return whether there may be more to do."""
        body = await self._current_body(entry)
        if not entry.is_waiting or not self._may_go_on():
            return False
        grounds = entry.version, self._refresher.changes
        with self._waiting(entry), self._noting_failure(entry, hits_all=_is_outside):
            request, outcome = await self._decide(body, is_large=entry.is_large)
        if grounds != (entry.version, self._refresher.changes) or not self._refresher.is_current:
            return False  # What the answer went by has changed meanwhile.
        if not outcome.changed:
            entry.tried_version = entry.version
            self._monitor.record_pending(outcome)
            return False

        with self._noting_failure(entry, hits_all=lambda _: True):
            await self._send(entry, request, outcome)
        if not entry.is_waiting:
            self._overtaken = {e for e in self._overtaken.union(self._failing) if e.is_waiting}
            self._failing.clear()
        return True

    async def _current_body(self, entry: Entry) -> Json:
        """Return the request. It is read again if we did not keep it, or cannot be sure of it."""
        if not (entry.is_large or entry.is_doubted):
            return entry.body
        name, namespace = entry.metadata["name"], entry.metadata.get("namespace", "")
        path = path_of(entry.body["apiVersion"], self._controller.kind, name, namespace=namespace)
        version_before, body = entry.version, None
        try:
            body = await self._api.call("get", path)
        except RefusalError as error:
            if error.status == 403 and not entry.is_large:
                return entry.body  # The watch has to do, for a role that has no `get`.
            if error.status != 404:
                raise
        self._backlog.correct(entry, version_before, body)
        return body if body and entry.is_large else entry.body

    async def _decide(self, body: Json, *, is_large: bool) -> tuple[Request, Outcome[Request]]:
        controller, now = self._controller, self._clock()
        if isinstance(controller, ShippedController):
            body = _without_managed_fields(body)
        if not is_large:
            request = controller.kind.from_dict(body)
        else:
            request = await in_thread(controller.kind.from_dict, body)
            if (size := oversized.size_of(body)) > oversized.LARGEST_REQUEST:
                return request, oversized.refusal(request, size, controller.duties, now)
        outcome: Any = await call("decide", controller.decide, request, now, deadlines=2)
        return request, expect(Outcome, outcome, "the answer of decide")

    async def _send(self, entry: Entry, request: Request, outcome: Outcome[Request]) -> None:
        try:
            await self._writer.send(entry, outcome)
        except RefusalError as error:
            if not (error.is_too_large and isinstance(outcome, signing.Issued)):
                raise
            reason = "CertificateTooLarge"
            message = "the server cannot store the request with its certificate; ask for less"
            failed = signing.fail(request, now=self._clock(), reason=reason, message=message)
            await self._writer.send(entry, failed)

    @contextmanager
    def _noting_failure(
        self, entry: Entry, hits_all: Callable[[Exception], bool]
    ) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # That the same few fail again says nothing about a new one.
            is_news = entry not in self._overtaken and (hits_all(error) or not entry.failures)
            if is_news and not _concerns_one_request(error):
                self._failing[entry] = hits_all(error)
            raise


def _concerns_one_request(error: Exception) -> bool:
    is_a_lost_race = isinstance(error, RefusalError) and error.status in (404, 409)
    return is_a_lost_race or _is_lasting(error) or isinstance(error, NotYetError)


def _is_lasting(error: Exception) -> bool:
    """Return whether the server has refused this very answer, and so would refuse it again."""
    return isinstance(error, RefusalError) and (error.status in (400, 422) or error.is_too_large)


def _is_outside(error: Exception) -> bool:
    return isinstance(error, OutsideError)


def _without_managed_fields(body: Json) -> Json:
    """They are slow to decode, and the server keeps them if a write leaves them out."""
    return body | {"metadata": body["metadata"] | {"managedFields": None}}
