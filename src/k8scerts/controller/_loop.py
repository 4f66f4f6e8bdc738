"""Running a controller inside an asyncio program."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime
from typing import Self

from k8scerts._common.arguments import expect
from k8scerts.controller._api import Api
from k8scerts.controller._backlog import Backlog
from k8scerts.controller._calls import call, in_thread
from k8scerts.controller._login import Kubeconfig, log_in
from k8scerts.controller._monitor import Monitor, log
from k8scerts.controller._probes import probes, read_address
from k8scerts.controller._protocols import Controller
from k8scerts.controller._shipped import ShippedController
from k8scerts.controller._watcher import Watcher
from k8scerts.controller._workers import Workers
from k8scerts.errors import ArgumentError

_REFRESH_SECONDS = 1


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
    ) -> None:
        if not isinstance(controller, Controller):
            raise ArgumentError("a controller has kind, signer_name, duties, refresh and decide")
        if not 0 <= expect(int, replica, "replica") < expect(int, replicas, "replicas"):
            raise ArgumentError("replica counts from 0, and must be less than replicas")
        self._controller, self._kubeconfig = controller, kubeconfig
        self._replica, self._replicas = replica, replicas
        self._address = None if listen is None else read_address(expect(str, listen, "listen"))
        self._clock, self._patch = clock, patch
        self.url: str | None = None
        self._watcher: Watcher | None = None
        self._refreshed = asyncio.Event()

    @property
    def is_ready(self) -> bool:
        """Whether it watches the requests and can decide on them. /readyz says the same."""
        return bool(self._watcher and self._watcher.is_watching and self._refreshed.is_set())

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

    async def _run(self, started: asyncio.Event) -> None:
        controller, monitor = self._controller, Monitor(self._controller)
        backlog = Backlog(controller, self._replica, self._replicas)
        monitor.waiting.set_function(backlog.queue_length)
        monitor.oldest_wait.set_function(lambda: backlog.oldest_wait(self._clock()))

        async with AsyncExitStack() as stack:
            stack.callback(backlog.keep_only, ())  # This cancels its timers.
            login = await in_thread(log_in, self._kubeconfig)
            if self._address:
                server = probes(self._address, monitor, lambda: self.is_ready)
                self.url = await stack.enter_async_context(server)
                log.info("metrics and health are at %s", self.url)
            started.set()
            await self._work(Api(login), backlog, monitor)

    async def _work(self, api: Api, backlog: Backlog, monitor: Monitor) -> None:
        controller = self._controller
        if isinstance(controller, ShippedController):
            controller._connect(api, monitor)
        workers = Workers(controller, api, backlog, monitor, clock=self._clock, patch=self._patch)
        self._watcher = Watcher(controller, api, backlog, monitor)
        self._refreshed = asyncio.Event()
        tasks = [
            asyncio.create_task(self._keep_refreshing(backlog, monitor)),
            asyncio.create_task(self._watcher.run()),
            asyncio.create_task(workers.run(while_set=self._refreshed)),
        ]
        try:
            # None of them ends, unless it has a bug. Then the whole loop must be seen to stop.
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()
        finally:
            self._watcher = None
            try:
                await workers.finish()
            finally:
                for task in tasks:
                    task.cancel()
                # This comes before they wake. Each would close its connection politely, and the
                # event loop might end while that waits for the server.
                await api.close()
                await asyncio.wait(tasks)

    async def _keep_refreshing(self, backlog: Backlog, monitor: Monitor) -> None:
        task = asyncio.current_task()
        assert task  # This runs as one.
        while True:
            try:
                if await call(self._controller.refresh, self._clock()):
                    backlog.retry_all()
                self._refreshed.set()
            # A user's coroutine may end in a CancelledError that is not ours, or swallow ours.
            except (Exception, asyncio.CancelledError) as error:  # noqa: BLE001
                self._refreshed.clear()
                if not task.cancelling():
                    monitor.report("cannot refresh", error)
            if task.cancelling():
                return
            await asyncio.sleep(_REFRESH_SECONDS)
