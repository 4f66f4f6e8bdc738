"""The requests that wait for this controller, and when each is next due."""

import asyncio
import time
import zlib
from collections.abc import Collection
from datetime import datetime

import attrs

from k8scerts._common.time import parse_time
from k8scerts.apiserver import Duty
from k8scerts.controller._api import Json
from k8scerts.controller._protocols import Controller
from k8scerts.errors import DecodeError

TAKEOVER_SECONDS = 5  # how long another replica may be silent before we do its share
_MOST_DEFERRALS = 6  # What looks like that replica's work may be someone else's.


@attrs.define(eq=False)
class Entry:
    """The newest version of one request.

    Attributes:
        owner: The replica whose share it is.
        tried_version: The version that the controller was last asked about.
        has_our_write: Changes to such a request say nothing about other replicas.
    """

    owner: int
    body: Json = attrs.Factory(dict)
    version: int = 0
    is_waiting: bool = False
    tried_version: int = 0
    failures: int = 0
    deferrals: int = 0
    has_our_write: bool = False
    is_taken: bool = False  # It is in the queue, or a worker has it.
    timer: asyncio.TimerHandle | None = None


class Backlog:
    """Gives each waiting request to one worker at a time, and forgets those that are finished."""

    def __init__(self, controller: Controller, replica: int, replicas: int) -> None:
        self._kind, self._replica, self._replicas = controller.kind, replica, replicas
        self._waiting_states = {"Pending"}
        if Duty.CSR_SIGNER in controller.duties:
            self._waiting_states.add("Approved")
        self._entries: dict[str, Entry] = {}  # by UID
        self._due: asyncio.Queue[Entry] = asyncio.Queue()
        self._last_heard: dict[int, float] = {}  # when each replica last finished a request

    # What the list and the watch have seen

    def observe(self, body: Json) -> None:
        uid = body["metadata"]["uid"]
        entry = self._entries.get(uid)
        if not entry:
            entry = self._entries[uid] = Entry(zlib.crc32(uid.encode()) % self._replicas)
        if _version(body) < entry.version:
            return  # The watch is behind the answer to our own write.

        was_waiting = entry.is_waiting
        is_news = self.update(entry, body)
        if not entry.is_waiting:
            if was_waiting and not entry.has_our_write:
                self._last_heard[entry.owner] = time.monotonic()
            self.forget(uid)
        elif is_news:
            self._schedule_in_turn(entry)

    def forget(self, uid: str) -> None:
        if entry := self._entries.pop(uid, None):
            entry.is_waiting = False
            _cancel_timer(entry)

    def keep_only(self, uids: Collection[str]) -> None:
        for uid in [uid for uid in self._entries if uid not in uids]:
            self.forget(uid)

    def retry_all(self) -> None:
        for entry in self._entries.values():
            entry.tried_version = 0
            self._schedule_in_turn(entry)

    # What the workers do

    async def take(self) -> Entry:
        """Wait for a request that is due. Call `release` when you are done with it."""
        while True:
            entry = await self._due.get()
            may_wait = entry.deferrals < _MOST_DEFERRALS and self._has_a_live_owner(entry)
            if entry.is_waiting and not may_wait:
                return entry
            entry.deferrals += 1
            self.release(entry, retry_after=TAKEOVER_SECONDS)

    def update(self, entry: Entry, body: Json) -> bool:
        """Keep the body if it is newer than the one that we have, and return whether it was."""
        version = _version(body)
        if version <= entry.version:
            return False
        entry.body, entry.version, entry.is_waiting = body, version, self._is_waiting(body)
        return True

    def release(self, entry: Entry, retry_after: float | None = None) -> None:
        entry.is_taken = False
        if retry_after is not None:
            self._schedule(entry, retry_after)
        elif entry.tried_version < entry.version:  # It has changed while the worker had it.
            self._schedule(entry, 0)

    # For the metrics

    def queue_length(self) -> int:
        waiting = (entry for entry in self._entries.values() if entry.is_waiting)
        return sum(entry.is_taken or entry.timer is not None for entry in waiting)

    def oldest_wait(self, now: datetime) -> float:
        """Return the age in seconds of the oldest request that has no answer."""
        waiting = (entry.body["metadata"] for entry in self._entries.values() if entry.is_waiting)
        # The server writes them all in UTC, so they sort as text.
        oldest = min((metadata["creationTimestamp"] for metadata in waiting), default="")
        return max((now - (parse_time(oldest) or now)).total_seconds(), 0)

    def _is_waiting(self, body: Json) -> bool:
        # Most events are of our own writes, so it pays to decode no more than the status.
        try:
            request = self._kind.from_dict({"status": body.get("status")})
        except DecodeError:
            return True  # A worker will report it.
        return request.state in self._waiting_states

    def _has_a_live_owner(self, entry: Entry) -> bool:
        if entry.owner == self._replica or entry.owner not in self._last_heard:
            return False
        return time.monotonic() - self._last_heard[entry.owner] < TAKEOVER_SECONDS

    def _schedule_in_turn(self, entry: Entry) -> None:
        if entry.owner == self._replica:
            self._schedule(entry, 0)
        elif not entry.timer:
            self._schedule(entry, TAKEOVER_SECONDS)

    def _schedule(self, entry: Entry, delay: float) -> None:
        _cancel_timer(entry)
        if entry.is_taken or not entry.is_waiting:
            return
        if delay:
            entry.timer = asyncio.get_running_loop().call_later(delay, self._schedule, entry, 0)
        else:
            entry.is_taken = True
            self._due.put_nowait(entry)


def _cancel_timer(entry: Entry) -> None:
    if entry.timer:
        entry.timer.cancel()
        entry.timer = None


def _version(body: Json) -> int:
    return int(body["metadata"]["resourceVersion"])
