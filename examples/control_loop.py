"""The loop that the controllers share, on the official client.

One thread lists and watches. Workers ask the controller what to do with a request, and write the
answer, until nothing is left to do. Every write carries the resourceVersion that was read, so no
request is decided twice, whatever other replicas do.
"""

import argparse
import collections
import logging
import random
import signal
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, Protocol

import connection
import monitoring
import urllib3
from connection import Api, RefusalError
from kubernetes import config
from monitoring import log
from work_queue import Request, WorkQueue

from k8scerts import K8sCertsError, apiserver

WORKERS = 8
# Both in seconds.
LONGEST_RETRY = 15
TAKEOVER = 5  # how long another replica may be silent before we do its share


class Controller(Protocol):
    kind: type[Request]
    signer_name: str
    duties: tuple[apiserver.Duty, ...]  # the roles that it needs

    def refresh(self, now: datetime) -> bool | None:
        """Called at the start, and then every second. True has all pending requests tried again."""

    def decide(self, request: Any, now: datetime) -> apiserver.Outcome:
        """Called from many threads. If it raises, the request is tried again later."""


def now() -> datetime:
    return datetime.now(UTC)


class Loop:
    def __init__(self, controller: Controller, replica: int = 0, replicas: int = 1) -> None:
        self.controller, self.replica, self.replicas = controller, replica, replicas
        self.queue, self.stopping = WorkQueue(), threading.Event()
        self.is_watching = self.is_refreshed = False
        self.failures: collections.Counter[str] = collections.Counter()
        self.last_heard = [-TAKEOVER] * replicas
        self.written: set[str] = set()  # Changes to these say nothing about other replicas.
        self.api = Api(connections=WORKERS + 1)
        self.watcher = threading.Thread(target=self.follow, daemon=True)
        self.workers = [threading.Thread(target=self.work, daemon=True) for _ in range(WORKERS)]

    @contextmanager
    def running(self) -> Iterator[None]:
        self.refresh()
        for thread in (self.watcher, *self.workers):
            thread.start()
        try:
            yield
        finally:  # Writes that have begun are finished, so that each gets its line in the log.
            self.stopping.set()
            self.queue.close()
            deadline = time.monotonic() + 10
            for worker in self.workers:
                worker.join(deadline - time.monotonic())

    def refresh(self) -> None:
        try:
            if self.controller.refresh(now()):
                for request in self.queue.known():
                    self.schedule(request)
            self.is_refreshed = True
        except Exception as error:  # noqa: BLE001
            self.is_refreshed = False
            self.report("cannot refresh", error)

    def follow(self) -> None:
        """Listing again is the answer to every failure: what was missed is still there."""
        while not self.stopping.is_set():
            try:
                self.list_and_watch()
            except Exception as error:  # noqa: BLE001
                self.is_watching = False
                self.report("cannot list or watch", error)
            self.stopping.wait(1)

    def list_and_watch(self) -> None:
        kind = self.controller.kind
        path = connection.path(self.api.served_version(kind), kind)
        ours = f"spec.signerName={self.controller.signer_name}"
        pages = list(self.api.pages(path, fieldSelector=ours))
        requests = [request for page in pages for request in kind.from_list(page)]
        self.queue.keep_only(uids := {request.metadata.uid for request in requests})
        self.written &= uids
        random.shuffle(requests)  # Replicas that were not told of each other then seldom collide.
        for request in requests:
            self.queue.remember(request)
            self.schedule(request)

        self.is_watching = True
        since = pages[-1]["metadata"]["resourceVersion"]
        for event in self.api.watch(path, fieldSelector=ours, resourceVersion=since):
            request = kind.from_dict(event["object"])
            uid = request.metadata.uid
            if event["type"] == "DELETED":
                self.queue.forget(uid)
                self.failures.pop(uid, None)
                self.written.discard(uid)
            elif self.queue.remember(request):
                if request.state != "Pending" and uid not in self.written:
                    self.last_heard[self.owner(uid)] = time.monotonic()
                self.schedule(request)

    def owner(self, uid: str) -> int:
        return zlib.crc32(uid.encode()) % self.replicas

    def is_waiting(self, request: Request) -> bool:
        signs = apiserver.Duty.CSR_SIGNER in self.controller.duties
        return request.state == "Pending" or (signs and request.state == "Approved")

    def oldest_wait(self) -> float:
        return monitoring.longest_wait(filter(self.is_waiting, self.queue.known()), now())

    def schedule(self, request: Request) -> None:
        if self.is_waiting(request):
            uid = request.metadata.uid
            self.queue.schedule(uid, 0 if self.owner(uid) == self.replica else TAKEOVER)

    def work(self) -> None:
        while request := self.queue.take():
            uid = request.metadata.uid
            owner = self.owner(uid)
            try:
                if owner != self.replica and time.monotonic() - self.last_heard[owner] < TAKEOVER:
                    self.schedule(request)  # Its owner is at work, and will get to it.
                else:
                    self.handle(request)
                    self.failures.pop(uid, None)
            except Exception as error:  # noqa: BLE001  # One request must not stop the others.
                self.report(f"{request.metadata.name!r} will be tried again", error)
                self.failures[uid] = min(self.failures[uid] + 1, 10)
                self.queue.schedule(uid, min(2 ** self.failures[uid] / 4, LONGEST_RETRY))
            finally:
                self.queue.done(uid)

    def handle(self, request: Request) -> None:
        """An approved request is signed at once, and does not wait behind the others."""
        while self.is_waiting(request):
            outcome = self.controller.decide(request, now())
            if not outcome.changed:
                monitoring.record_pending(outcome)
                return
            self.written.add(request.metadata.uid)
            path = connection.path_of(request, outcome.subresource)
            request = request.from_dict(self.api.call("PUT", path, outcome.body))
            self.queue.remember(request)
            monitoring.record(outcome)

    def report(self, what: str, error: Exception) -> None:
        status = error.status if isinstance(error, RefusalError) else None
        monitoring.ERRORS.labels(status or type(error).__name__).inc()
        if status == 403:
            name = self.controller.signer_name
            roles = (f"`k8scerts create role {d} --signer {name}`" for d in self.controller.duties)
            log.error("%s: %s; it needs the roles %s", what, error, " and ".join(roles))
        elif status == 409:  # Most likely another replica has done the work.
            log.debug("%s: %s", what, error)
        elif status == 410:  # The watch was too old.
            log.info("%s: %s", what, error)
        elif status or isinstance(error, K8sCertsError | OSError | urllib3.exceptions.HTTPError):
            log.warning("%s: %s", what, error)
        else:
            log.error("%s: %r", what, error, exc_info=error)


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--replica", type=int, default=0, help="which one this is, from 0")
    flags.add_argument("--replicas", type=int, default=1, help="how many share the work")
    flags.add_argument(
        "--listen",
        default="127.0.0.1:0",
        metavar="HOST:PORT",
        help="for /metrics, /healthz and /readyz; by default a free port on loopback",
    )
    return flags


def run(controller: Controller, options: argparse.Namespace) -> None:
    """Run until SIGTERM or Ctrl-C. As PID 1, a process gets no signal that it does not handle."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    if not 0 <= options.replica < options.replicas:
        sys.exit("--replica counts from 0, and must be less than --replicas")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        connection.log_in()
    except config.ConfigException as error:
        sys.exit(f"there is no kubeconfig to use, and this is not a pod: {error}")
    loop = Loop(controller, options.replica, options.replicas)
    monitoring.WAITING.set_function(lambda: len(loop.queue))
    monitoring.OLDEST.set_function(loop.oldest_wait)
    with loop.running():
        checks = {
            "/healthz": lambda: all(one.is_alive() for one in (loop.watcher, *loop.workers)),
            "/readyz": lambda: loop.is_watching and loop.is_refreshed,
        }
        monitoring.listen(options.listen, checks)
        while True:
            time.sleep(1)
            loop.refresh()
