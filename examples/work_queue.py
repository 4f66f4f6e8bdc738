"""The requests that a controller knows, and when each one is next due."""

import heapq
import threading
import time
from collections.abc import Iterable

from k8scerts import CertificateSigningRequest, PodCertificateRequest

Request = CertificateSigningRequest | PodCertificateRequest


class WorkQueue:
    """Keeps the newest version of each request, and gives it to one worker at a time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._newest: dict[str, Request] = {}  # by UID, like the rest
        self._due: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []
        self._busy: set[str] = set()
        self._is_closed = False

    def __len__(self) -> int:
        return len(self._due)

    def remember(self, request: Request) -> bool:
        """Say whether this version is news. A watch can be slower than the answer to a write."""
        with self._changed:
            known = self._newest.get(uid := request.metadata.uid)
            if is_news := not known or _version(request) > _version(known):
                self._newest[uid] = request
            return is_news

    def known(self) -> list[Request]:
        with self._changed:
            return list(self._newest.values())

    def forget(self, uid: str) -> None:
        with self._changed:
            self._newest.pop(uid, None)

    def keep_only(self, uids: Iterable[str]) -> None:
        with self._changed:
            self._newest = {uid: self._newest[uid] for uid in uids if uid in self._newest}

    def schedule(self, uid: str, delay: float = 0) -> None:
        """If the request is already waiting, the earlier time stands."""
        with self._changed:
            if (due := time.monotonic() + delay) < self._due.get(uid, float("inf")):
                self._due[uid] = due
                heapq.heappush(self._heap, (due, uid))
                self._changed.notify()

    def take(self) -> Request | None:
        """Wait for a request that is due, and call `done` after it. None means stop."""
        with self._changed:
            while not self._is_closed:
                wait = self._heap[0][0] - time.monotonic() if self._heap else None
                if wait is None or wait > 0:
                    self._changed.wait(wait)
                    continue
                due, uid = heapq.heappop(self._heap)
                if self._due.get(uid) != due:
                    continue
                del self._due[uid]
                if uid in self._busy:
                    self.schedule(uid, 0.1)
                elif uid in self._newest:
                    self._busy.add(uid)
                    return self._newest[uid]
            return None

    def done(self, uid: str) -> None:
        with self._changed:
            self._busy.remove(uid)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()


def _version(request: Request) -> int:
    return int(request.metadata.resource_version)
