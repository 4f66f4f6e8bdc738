"""The requests that wait for this controller, and when each is next due."""

import asyncio
import collections
import json
import random
import time
import zlib
from collections.abc import AsyncIterable
from datetime import datetime

import attrs

from k8scerts._common.time import parse_time
from k8scerts.apiserver import Duty
from k8scerts.controller._audit import AuditLine, Unconfirmed
from k8scerts.controller._log import log
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._oversized import LARGEST_REQUEST
from k8scerts.controller._protocols import Controller
from k8scerts.controller._streams import Json
from k8scerts.errors import DecodeError

TAKEOVER_SECONDS = 5  # how long another replica may be silent before we do its share
_MOST_DEFERRALS = 6  # What looks like that replica's work may be someone else's.
_LARGEST_KEPT = 16 * 1024  # A usual request has 2 KiB of JSON.
# How many larger ones may be in work at once, by whether they are over the limit. Those are only
# refused, so they must not wait behind a slow policy.
_LARGE_AT_ONCE = {False: 8, True: 2}
_MOST_UNCONFIRMED = 4  # The request is read again after each, so only the last few can still land.
_IDENTITY = ("name", "namespace", "uid", "creationTimestamp")


@attrs.define(eq=False)
class Entry:
    """The newest version of one request.

    Attributes:
        owner: The replica whose share it is.
        body: The request. If it `is_large`, this has no spec, and a worker reads it again.
        is_doubted: A write has failed, so the server may have another version than ours.
        tried_version: The version that the controller has left pending. It is 0 if the controller
            must be asked again.
        has_our_write: Changes to such a request say nothing about other replicas.
        deciding: The worker's task, while it waits for an answer that it may give up.
    """

    owner: int
    body: Json = attrs.Factory(dict)
    version: int = 0
    is_waiting: bool = False
    size: int = 0  # of its JSON, while it waits
    is_doubted: bool = False
    tried_version: int = 0
    failures: int = 0
    deferrals: int = 0
    has_our_write: bool = False
    unconfirmed: collections.deque[Unconfirmed] | None = None
    last_logged: AuditLine | None = None
    is_taken: bool = False  # It is in the queue, or a worker has it.
    timer: asyncio.TimerHandle | None = None
    deciding: asyncio.Task[None] | None = None

    @property
    def metadata(self) -> Json:
        metadata: Json = self.body["metadata"]
        return metadata

    @property
    def is_large(self) -> bool:
        return self.size > _LARGEST_KEPT


@attrs.define
class _Lane:
    """The large requests of one size that are in work, and those that wait for their turn."""

    width: int
    in_work: set[Entry] = attrs.Factory(set)
    waiting: collections.deque[Entry] = attrs.Factory(collections.deque)


class Backlog:
    """Gives each waiting request to one worker at a time, and forgets those that are finished.

    Attributes:
        is_suspect: The server has shown an older version than we had, as it does after a restore.
            Only a new list can repair that.
    """

    def __init__(
        self, controller: Controller, monitor: Monitor, replica: int, replicas: int
    ) -> None:
        self._kind, self._monitor = controller.kind, monitor
        self._replica, self._replicas = replica, replicas
        self._waiting_states = {"Pending"}
        if Duty.CSR_SIGNER in controller.duties:
            self._waiting_states.add("Approved")
        self._entries: dict[str, Entry] = {}  # by UID
        self._due: asyncio.Queue[Entry] = asyncio.Queue()
        self._last_heard: dict[int, float] = {}  # when each replica last finished a request
        self._lanes = {is_over: _Lane(width) for is_over, width in _LARGE_AT_ONCE.items()}
        self.is_suspect = False

    # What the list and the watch have seen

    def observe(self, body: Json) -> None:
        entry = self._entry_for(body)
        if _version(body) < entry.version:
            return  # The watch is behind the answer to our own write.
        was_waiting, is_news = entry.is_waiting, self.update(entry, body)
        if not entry.is_waiting:
            if was_waiting and not entry.has_our_write:
                self._last_heard[entry.owner] = time.monotonic()
            self.forget(entry)
        elif is_news:
            self._schedule_in_turn(entry)

    def observe_deletion(self, last_body: Json) -> None:
        if entry := self._entries.get(last_body["metadata"]["uid"]):
            self._confirm(entry, last_body)
            entry.unconfirmed = None
            self.forget(entry)

    async def replace_all(self, api_version: str, listed: AsyncIterable[Json]) -> None:
        """Take a fresh list as the truth, even where we remember a higher version."""
        self.is_suspect = False
        unlisted = {entry: entry.version for entry in self._entries.values()}
        changed = []
        try:
            async for body in listed:
                entry = self._entry_for(body)
                # But a version that came while the list was on its way is newer than the list.
                if unlisted.pop(entry, None) == entry.version > _version(body):
                    entry.version = entry.tried_version = 0
                is_news = self.update(entry, body | {"apiVersion": api_version})
                if not entry.is_waiting:
                    self.forget(entry)
                elif is_news:
                    changed.append(entry)
            for entry in unlisted:
                self.forget(entry)
        finally:
            random.shuffle(changed)  # Replicas that were not told of each other seldom collide.
            for entry in changed:
                self._schedule_in_turn(entry)

    def forget(self, entry: Entry) -> None:
        """Drop a request that is finished or gone, and give up any decision on it."""
        if self._entries.get(entry.metadata["uid"]) is entry:
            del self._entries[entry.metadata["uid"]]
        entry.is_waiting = False
        _cancel_timer(entry)
        if entry.deciding:
            entry.deciding.cancel()
        while entry.unconfirmed:
            line, _ = entry.unconfirmed.popleft()
            log.warning("the server may or may not have stored this: %s", line.text)

    def forget_all(self) -> None:
        for entry in list(self._entries.values()):
            self.forget(entry)

    def give_up_decisions(self) -> None:
        for entry in self._entries.values():
            if entry.deciding:
                entry.deciding.cancel()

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
            lane = self._lanes[entry.size > LARGEST_REQUEST]
            if may_wait or not entry.is_waiting:
                entry.deferrals += 1
                self.release(entry, retry_after=TAKEOVER_SECONDS)
            elif not entry.is_large or entry in lane.in_work:
                return entry
            elif len(lane.in_work) < lane.width:
                lane.in_work.add(entry)
                return entry
            else:
                lane.waiting.append(entry)

    def update(self, entry: Entry, body: Json) -> bool:
        """Keep the body if it is newer than the one that we have, and return whether it was."""
        version = _version(body)
        if version <= entry.version:
            return False
        self._confirm(entry, body)
        # Each write names the version that it follows, so no unconfirmed one can land any more.
        entry.version, entry.unconfirmed, entry.is_doubted = version, None, False
        entry.is_waiting = self._is_waiting(body)
        entry.size = len(json.dumps(body)) if entry.is_waiting else 0
        if entry.is_waiting and not entry.is_large:
            entry.body = body
        else:
            identity = {field: body["metadata"].get(field, "") for field in _IDENTITY}
            entry.body = {
                "apiVersion": body.get("apiVersion"),
                "metadata": identity,
                "status": body.get("status"),
            }
        return True

    def correct(self, entry: Entry, version_before: int, body: Json | None) -> None:
        """Take what the server has under the request's name as the truth. None is nothing."""
        if not body or body["metadata"]["uid"] != entry.metadata["uid"]:
            self.forget(entry)
            return
        if entry.version == version_before > _version(body):
            self.is_suspect, entry.version = True, 0
        self.update(entry, body)
        entry.is_doubted = False

    def note_unconfirmed(self, entry: Entry, version: int, write: Unconfirmed) -> None:
        """Log this write when the request shows it. It was meant to follow `version`."""
        entry.unconfirmed = entry.unconfirmed or collections.deque(maxlen=_MOST_UNCONFIRMED)
        entry.unconfirmed.append(write)
        if entry.version != version:  # The watch was quicker than the failure.
            self._confirm(entry, entry.body)
            entry.unconfirmed = None
        elif not entry.is_waiting:
            self.forget(entry)

    def log_stored(self, entry: Entry, line: AuditLine) -> None:
        """Log a decision, unless it was sent twice and has its line already."""
        if line != entry.last_logged:
            entry.last_logged = line
            self._monitor.record(line)

    def release(self, entry: Entry, retry_after: float) -> None:
        """Give a request back. It is due again after these seconds, unless it was left pending."""
        entry.is_taken = False
        if entry.tried_version < entry.version:
            self._schedule(entry, retry_after)
        for lane in self._lanes.values():
            lane.in_work.discard(entry)
            if lane.waiting and len(lane.in_work) < lane.width:
                lane.in_work.add(following := lane.waiting.popleft())
                self._due.put_nowait(following)

    # For the metrics

    def queue_length(self) -> int:
        waiting = (entry for entry in self._entries.values() if entry.is_waiting)
        return sum(entry.is_taken or entry.timer is not None for entry in waiting)

    def oldest_wait(self, now: datetime) -> float:
        """Return the age in seconds of the oldest request that has no answer."""
        waiting = (entry.metadata for entry in self._entries.values() if entry.is_waiting)
        # The server writes them all in UTC, so they sort as text.
        oldest = min((metadata["creationTimestamp"] for metadata in waiting), default="")
        return max((now - (parse_time(oldest) or now)).total_seconds(), 0)

    def _entry_for(self, body: Json) -> Entry:
        uid = body["metadata"]["uid"]
        if uid not in self._entries:
            self._entries[uid] = Entry(zlib.crc32(uid.encode()) % self._replicas)
        return self._entries[uid]

    def _confirm(self, entry: Entry, body: Json) -> None:
        for write in entry.unconfirmed or ():
            if write.is_in(body):
                self.log_stored(entry, write.line)
                return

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
