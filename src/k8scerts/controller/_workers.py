"""Asking the controller about each request that is due, and sending its answer.

Every write carries the resourceVersion that was read, so no request is decided twice, whatever
other replicas do.
"""

import asyncio
from collections.abc import Callable
from datetime import datetime

from k8scerts._common.arguments import expect
from k8scerts.apiserver import Outcome
from k8scerts.controller._api import Api, Json, path_of
from k8scerts.controller._backlog import Backlog, Entry
from k8scerts.controller._calls import call
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import Controller
from k8scerts.controller._shipped import ShippedController
from k8scerts.models import Request

WORKERS = 32
_MOST_SLOW_REQUESTS = 500

# All in seconds.
_PATIENCE = 0.1  # After a decision has taken this long, another request may start beside it.
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 15
_SHUTDOWN = 10


class Workers:
    """Handles several requests at a time, each in a task of its own."""

    def __init__(
        self,
        controller: Controller,
        api: Api,
        backlog: Backlog,
        monitor: Monitor,
        *,
        clock: Callable[[], datetime],
        patch: bool,
    ) -> None:
        self._controller, self._api, self._backlog = controller, api, backlog
        self._monitor, self._clock, self._patch = monitor, clock, patch
        self._tasks: set[asyncio.Task[None]] = set()
        self._slow: set[Entry] = set()
        self._has_room = asyncio.Event()
        self._is_stopping = False

    async def run(self, while_set: asyncio.Event) -> None:
        """Start work on each request that is due, but on none while the event is not set."""
        while True:
            while len(self._tasks) >= WORKERS + min(len(self._slow), _MOST_SLOW_REQUESTS):
                self._has_room.clear()
                await self._has_room.wait()
            entry = await self._backlog.take()
            await while_set.wait()
            if self._is_stopping:
                return
            task = asyncio.create_task(self._work_on(entry))
            self._tasks.add(task)
            task.add_done_callback(self._make_room)

    async def finish(self) -> None:
        """Wait for the writes that have begun, so that each gets its line in the log."""
        self._is_stopping = True
        try:
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=_SHUTDOWN)
        finally:
            for task in self._tasks:
                task.cancel()

    def _make_room(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        self._has_room.set()

    def _note_as_slow(self, entry: Entry) -> None:
        self._slow.add(entry)
        self._has_room.set()

    async def _work_on(self, entry: Entry) -> None:
        try:
            await self._handle(entry)
        # A user's coroutine may end in a CancelledError that is not ours.
        except (Exception, asyncio.CancelledError) as error:
            if self._is_stopping and isinstance(error, asyncio.CancelledError):
                raise
            self._monitor.report(f"{entry.body['metadata']['name']!r} will be tried again", error)
            delay = min(_FIRST_RETRY * 2**entry.failures, _LONGEST_RETRY)
            if delay < _LONGEST_RETRY:
                entry.failures += 1
            self._backlog.release(entry, retry_after=delay)
        else:
            entry.failures = 0
            self._backlog.release(entry)

    async def _handle(self, entry: Entry) -> None:
        """Go on until nothing is left to do, so an approved request is signed at once."""
        while entry.is_waiting and not self._is_stopping:
            entry.tried_version = entry.version
            outcome = await self._decide(entry)
            if not outcome.changed:
                self._monitor.record_pending(outcome)
                return
            entry.has_our_write = True
            self._backlog.update(entry, await self._send(outcome))
            self._monitor.record(outcome)

    async def _decide(self, entry: Entry) -> Outcome[Request]:
        body = entry.body
        if isinstance(self._controller, ShippedController):
            body = _without_managed_fields(body)
        request = self._controller.kind.from_dict(body)
        timer = asyncio.get_running_loop().call_later(_PATIENCE, self._note_as_slow, entry)
        try:
            outcome = await call(self._controller.decide, request, self._clock())
        finally:
            timer.cancel()
            self._slow.discard(entry)
        return expect(Outcome, outcome, "the answer of decide")

    async def _send(self, outcome: Outcome[Request]) -> Json:
        request, metadata = outcome.request, outcome.request.metadata
        below = metadata.name, outcome.subresource
        path = path_of(request.api_version, type(request), *below, namespace=metadata.namespace)
        method, body = ("PATCH", outcome.patch) if self._patch else ("PUT", outcome.body)
        # By default the server decodes more slowly, to warn of fields that it does not know.
        return await self._api.call(method, path, body, fieldValidation="Ignore")


def _without_managed_fields(body: Json) -> Json:
    """They are slow to decode, and the server keeps them if a write leaves them out."""
    return body | {"metadata": body["metadata"] | {"managedFields": None}}
