"""Running a controller inside an asyncio program."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self, TypeVar

from k8scerts._common.arguments import expect, positive
from k8scerts.controller._api import Api
from k8scerts.controller._backlog import Backlog
from k8scerts.controller._calls import DEADLINE, MOST_LEFT_BEHIND, Calls, call, current_calls
from k8scerts.controller._errors import CallError, DeadlineError
from k8scerts.controller._log import log
from k8scerts.controller._probes import probes, read_address
from k8scerts.controller._protocols import Controller
from k8scerts.controller._refresher import Refresher
from k8scerts.controller._services import Services, current_services
from k8scerts.controller._watcher import Watcher
from k8scerts.controller._workers import Workers
from k8scerts.controller.login._login import Login
from k8scerts.controller.login._settings import Kubeconfig
from k8scerts.errors import ArgumentError

T = TypeVar("T")


def _real_time() -> datetime:
    return datetime.now(UTC)


class Loop:
    """Runs a controller against a cluster, as part of your own asyncio program or test.

    Make a task of `run()`, or use `async with` to run it for the length of a block. It handles no
    signal, and does not configure logging. For a whole program, use `controller.run`.

    Args:
        controller: What decides on the requests.
        kubeconfig: A path, or a kubeconfig as a dict. By default it logs in as kubectl does, or
            else with the pod's service account.
        replica: Which replica this is, from 0.
        replicas: How many replicas share the work. Each takes over the share of a silent one.
        listen: `HOST:PORT` for /healthz, /readyz and /metrics. Write an IPv6 host in brackets, or
            leave the host out for every address. By default nothing is served.
        clock: Gives the time. In a test, pass `lambda: cluster.now`.
        patch: Send decisions as merge patches, for a role that has `patch` and not `update`.
        deadline: How long a policy, a signing step, a store or a login plugin may take. A
            controller's `decide` and `refresh` may take twice as long.

    Attributes:
        url: Where the probes and metrics are, once it has started.

    Raises:
        ArgumentError: An argument is wrong. At the start, it is also raised if there is no
            kubeconfig to log in with, or if `listen` cannot be used.
    """

    def __init__(
        self,
        controller: Controller,
        *,
        kubeconfig: Kubeconfig = None,
        replica: int = 0,
        replicas: int = 1,
        listen: str | None = None,
        clock: Callable[[], datetime] = _real_time,
        patch: bool = False,
        deadline: timedelta = DEADLINE,
    ) -> None:
        if not isinstance(controller, Controller):
            raise ArgumentError("a controller has kind, signer_name, duties, refresh and decide")
        if not 0 <= expect(int, replica, "replica") < expect(int, replicas, "replicas"):
            raise ArgumentError("replica counts from 0, and must be less than replicas")
        self._controller, self._kubeconfig = controller, kubeconfig
        self._replica, self._replicas = replica, replicas
        self._address = None if listen is None else read_address(expect(str, listen, "listen"))
        self._clock, self._patch, self._deadline = clock, patch, positive(deadline)
        self.url: str | None = None
        self._calls = Calls()
        self._parts: _Parts | None = None

    @property
    def is_ready(self) -> bool:
        """Whether a new request would be answered now. /readyz says the same."""
        return not self._why_not_ready()

    async def run(self) -> None:
        """Run until the task is cancelled. It then finishes the writes that it has begun."""
        await self._run(asyncio.Event())

    async def __aenter__(self) -> Self:
        started = asyncio.Event()
        self._task = asyncio.create_task(self._run(started))
        self._task.add_done_callback(lambda _: started.set())
        try:
            await started.wait()
        except asyncio.CancelledError:
            self._task.cancel()
            raise
        if self._task.done():
            self._task.result()  # This raises what kept it from starting.
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        with suppress(asyncio.CancelledError):
            self._task.result()

    def _why_not_ready(self) -> str:
        return self._parts.obstacle if self._parts else "it is not running"

    async def _run(self, started: asyncio.Event) -> None:
        calls = self._calls = Calls(self._deadline.total_seconds())
        async with AsyncExitStack() as stack:
            stack.enter_context(_setting(current_calls, calls))
            stack.push_async_callback(calls.settle)
            api = Api(await self._log_in())
            stack.push_async_callback(api.close)
            services = Services(self._controller, api)
            stack.enter_context(_setting(current_services, services))
            parts = self._make_parts(services, calls)

            if self._address:
                server = probes(
                    self._address, services.monitor, lambda: parts.ailment, self._why_not_ready
                )
                self.url = await stack.enter_async_context(server)
                log.info("metrics and health are at %s", self.url)
            started.set()
            await self._work(parts, services)

    async def _log_in(self) -> Login:
        try:
            return await call("the kubeconfig", Login, self._kubeconfig)
        except DeadlineError as error:
            raise ArgumentError(f"cannot log in: {error}") from None

    def _make_parts(self, services: Services, calls: Calls) -> "_Parts":
        controller, monitor, clock = self._controller, services.monitor, self._clock
        backlog = Backlog(controller, monitor, self._replica, self._replicas)
        watcher = Watcher(controller, services.api, backlog, monitor)
        refresher = Refresher(controller, services, backlog, clock)
        workers = Workers(controller, services, backlog, refresher, clock=clock, patch=self._patch)
        monitor.add_gauge(
            "k8scerts_requests_waiting",
            "Requests in the work queue.",
            lambda: backlog.queue_length() if watcher.is_watching else None,
        )
        monitor.add_gauge(
            "k8scerts_oldest_pending_seconds",
            "The age of the oldest request with no answer.",
            lambda: backlog.oldest_wait(clock()) if watcher.is_watching else None,
        )
        monitor.add_gauge(
            "k8scerts_calls_left_behind",
            "Calls that were given up, and have still not returned.",
            lambda: len(calls.left_behind),
        )
        return _Parts(calls, backlog, watcher, refresher, workers)

    async def _work(self, parts: "_Parts", services: Services) -> None:
        self._parts = parts
        tasks = [
            services.start(part.run()) for part in (parts.refresher, parts.watcher, parts.workers)
        ]
        try:
            # None of them ends, unless it has a bug. Then the whole loop must be seen to stop.
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        except CallError as error:  # Only a SystemExit from `refresh` gets this far.
            raise (error.__cause__ or error) from None
        finally:
            self._parts = None
            try:
                await parts.workers.finish()
            finally:
                parts.backlog.forget_all()
                await services.stop()


class _Parts(NamedTuple):
    """What one run of a loop is made of."""

    calls: Calls
    backlog: Backlog
    watcher: Watcher
    refresher: Refresher
    workers: Workers

    @property
    def ailment(self) -> str:
        """Why only a restart can help, or "" if none is needed."""
        return f"{MOST_LEFT_BEHIND} calls have never returned" if self.calls.is_exhausted else ""

    @property
    def obstacle(self) -> str:
        """Why a new request would get no answer, or "" if it would get one."""
        if not self.watcher.is_watching:
            return "it cannot see the requests"
        if not self.refresher.is_current:
            return "it waits for a refresh that succeeds"
        return self.ailment or self.workers.obstacle


@contextmanager
def _setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
