"""Calling the controller's `refresh` every second, and knowing whether it may decide."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime

from k8scerts.controller._backlog import Backlog
from k8scerts.controller._calls import call
from k8scerts.controller._errors import CallError
from k8scerts.controller._protocols import Controller
from k8scerts.controller._services import Services

REFRESH_SECONDS = 1


class Refresher:
    """Keeps a controller up to date."""

    def __init__(
        self,
        controller: Controller,
        services: Services,
        backlog: Backlog,
        clock: Callable[[], datetime],
    ) -> None:
        self._controller, self._services = controller, services
        self._backlog, self._clock = backlog, clock
        self._began_at: float | None = None  # of the last refresh, unless it failed
        self._has_ended = asyncio.Event()

    @property
    def is_current(self) -> bool:
        """Whether the last refresh succeeded, and began after the server's last `Retry-After`.

        During that pause a refresh cannot read from the server, so it may have missed a change.
        """
        return self._began_at is not None and self._began_at >= self._services.api.paused_until

    async def wait_until_current(self) -> None:
        while not self.is_current:
            self._has_ended.clear()
            await self._has_ended.wait()

    async def run(self) -> None:
        while True:
            await self._refresh()
            self._has_ended.set()
            await asyncio.sleep(REFRESH_SECONDS)

    async def _refresh(self) -> None:
        services, began_at = self._services, time.monotonic()
        try:
            has_news = await call("refresh", self._controller.refresh, self._clock(), deadlines=2)
        except Exception as error:  # noqa: BLE001
            if isinstance(error, CallError) and isinstance(error.__cause__, SystemExit):
                raise error.__cause__ from None  # The controller means to end the program.
            self._began_at = None
            services.monitor.report("cannot refresh", error)
            return
        self._began_at = began_at
        if has_news or services.has_news:
            services.has_news = False
            self._backlog.retry_all()
