"""The loop that the controllers share, on the official client.

One thread lists and watches. Workers ask the controller what to do with a request, and write the
answer, until nothing is left to do. Every write carries the resourceVersion that was read, so no
request is decided twice, whatever other replicas do.
"""

import argparse
import collections
import json
import logging
import random
import signal
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, Protocol
from urllib.parse import quote

import monitoring
import urllib3
from kubernetes import client, config, watch
from monitoring import log
from work_queue import Body, WorkQueue

from k8scerts import CertificateSigningRequest, K8sCertsError, PodCertificateRequest, apiserver

GROUP = "certificates.k8s.io"
WORKERS = 8
# All in seconds.
TIMEOUT = 30
RELIST = 300
LONGEST_RETRY = 15
TAKEOVER = 5  # how long another replica may be silent before we do its share


class Controller(Protocol):
    kind: type[CertificateSigningRequest | PodCertificateRequest]
    signer_name: str
    duties: tuple[apiserver.Duty, ...]  # the roles that it needs

    def refresh(self, now: datetime) -> None:
        """Called before the first request, and then every second."""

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
        self.api = client.ApiClient()
        self.login: dict[str, str] = {}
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
            logins = self.api.configuration.auth_settings().values()  # A token gets replaced.
            self.login = {login["key"]: login["value"] for login in logins}
            self.controller.refresh(now())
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
        fetch = client.CustomObjectsApi(self.api).list_cluster_custom_object
        where = GROUP, "v1", self.controller.kind.plural
        query = {"field_selector": f"spec.signerName={self.controller.signer_name}"}
        page = fetch(*where, **query, limit=500, _request_timeout=TIMEOUT)
        bodies = page["items"]
        while token := page["metadata"].get("continue"):
            page = fetch(*where, **query, limit=500, _continue=token, _request_timeout=TIMEOUT)
            bodies += page["items"]
        self.queue.keep_only(uids := {body["metadata"]["uid"] for body in bodies})
        self.written &= uids
        random.shuffle(bodies)  # Replicas that were not told of each other then seldom collide.
        for body in bodies:
            self.queue.remember(body)
            self.schedule(body["metadata"]["uid"])

        self.is_watching = True
        query["resource_version"] = page["metadata"]["resourceVersion"]
        limits = {"timeout_seconds": RELIST, "_request_timeout": RELIST + TIMEOUT}
        for event in watch.Watch().stream(fetch, *where, **query, **limits):
            body = event["raw_object"]
            uid = body["metadata"]["uid"]
            if event["type"] == "DELETED":
                self.queue.forget(uid)
                self.failures.pop(uid, None)
                self.written.discard(uid)
            elif self.queue.remember(body):
                if body.get("status") and uid not in self.written:
                    self.last_heard[self.owner(uid)] = time.monotonic()
                self.schedule(uid)

    def owner(self, uid: str) -> int:
        return zlib.crc32(uid.encode()) % self.replicas

    def schedule(self, uid: str) -> None:
        self.queue.schedule(uid, 0 if self.owner(uid) == self.replica else TAKEOVER)

    def work(self) -> None:
        while body := self.queue.take():
            uid = body["metadata"]["uid"]
            owner = self.owner(uid)
            try:
                if owner != self.replica and time.monotonic() - self.last_heard[owner] < TAKEOVER:
                    self.schedule(uid)  # Its owner is at work, and will get to it.
                else:
                    self.handle(body)
                    self.failures.pop(uid, None)
            except Exception as error:  # noqa: BLE001  # One request must not stop the others.
                self.report(f"{body['metadata']['name']!r} will be tried again", error)
                self.failures[uid] = min(self.failures[uid] + 1, 10)
                self.queue.schedule(uid, min(2 ** self.failures[uid] / 4, LONGEST_RETRY))
            finally:
                self.queue.done(uid)

    def handle(self, body: Body) -> None:
        """An approved request is signed at once, and does not wait behind the others."""
        request = self.controller.kind.from_dict(body)
        while (outcome := self.controller.decide(request, now())).changed:
            self.written.add(request.metadata.uid)
            self.queue.remember(body := self.write(outcome))
            monitoring.record(outcome)
            request = self.controller.kind.from_dict(body)

    def write(self, outcome: Any) -> Body:
        """Straight on the client's connections: its typed methods cost more than the signing."""
        request, meta = outcome.request, outcome.request.metadata
        scope = ["namespaces", meta.namespace] if request.namespaced else []
        parts = "apis", GROUP, "v1", *scope, request.plural, meta.name, outcome.subresource
        url = "/".join([self.api.configuration.host, *(quote(part, safe="") for part in parts)])
        data, headers = json.dumps(outcome.body), self.login | {"Content-Type": "application/json"}
        answer = self.api.rest_client.pool_manager.request(
            "PUT", url, body=data, headers=headers, timeout=TIMEOUT, retries=False
        )
        if answer.status != 200:
            refusal = client.ApiException(answer.status, answer.reason)
            refusal.body = answer.data
            raise refusal
        return json.loads(answer.data)

    def report(self, what: str, error: Exception) -> None:
        status = error.status if isinstance(error, client.ApiException) else None
        monitoring.ERRORS.labels(status or type(error).__name__).inc()
        if status == 403:
            name = self.controller.signer_name
            roles = (f"`k8scerts create role {d} --signer {name}`" for d in self.controller.duties)
            log.error("%s: %s; it needs the roles %s", what, explain(error), " and ".join(roles))
        elif status in (409, 410):  # Someone else was first, or the watch was too old.
            log.info("%s: %s", what, explain(error))
        elif status or isinstance(error, K8sCertsError | OSError | urllib3.exceptions.HTTPError):
            log.warning("%s: %s", what, explain(error))
        else:
            log.error("%s: %r", what, error, exc_info=error)


def explain(error: Exception) -> str:
    """The client's own text for a refusal is many lines of headers."""
    if not isinstance(error, client.ApiException):
        return str(error)
    message = error.reason
    with suppress(TypeError, ValueError, KeyError):
        message = json.loads(error.body)["message"]
    return f"the server answered {error.status}: {message!r}"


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


def connect() -> None:
    config.load_config()
    settings = client.Configuration.get_default_copy()
    settings.connection_pool_maxsize = WORKERS + 1
    client.Configuration.set_default(settings)


def run(controller: Controller, options: argparse.Namespace) -> None:
    """Run until SIGTERM or Ctrl-C. As PID 1, a process gets no signal that it does not handle."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    if not 0 <= options.replica < options.replicas:
        sys.exit("--replica counts from 0, and must be less than --replicas")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    connect()
    loop = Loop(controller, options.replica, options.replicas)
    monitoring.WAITING.set_function(lambda: len(loop.queue))
    with loop.running():
        checks = {
            "/healthz": lambda: all(one.is_alive() for one in (loop.watcher, *loop.workers)),
            "/readyz": lambda: loop.is_watching and loop.is_refreshed,
        }
        monitoring.listen(options.listen, checks)
        while True:
            time.sleep(1)
            loop.refresh()
