"""Calling the controller's `refresh` every second, and knowing whether it may decide."""

import asyncio
import math
import time
from collections.abc import Callable
from datetime import datetime

from k8scerts.controller._backlog import Backlog
from k8scerts.controller._calls import call
from k8scerts.controller._errors import CallError
from k8scerts.controller._protocols import Controller
from k8scerts.controller._services import Services

REFRESH_SECONDS = 1
_OVERDUE_SECONDS = 10
# A refresh that has news this often in a row has it always, and must not hold up slow answers.
_LONGEST_ROW_OF_NEWS = 10


class Refresher:
    """Keeps a controller up to date.

    Attributes:
        changes: It grows whenever an answer that is under way may have become wrong.
    """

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
        self._overdue_at = math.inf  # for the refresh that is running
        self._has_ended = asyncio.Event()
        self.changes = self._news_in_a_row = 0

    @property
    def is_current(self) -> bool:
        """Whether the last refresh succeeded, and no change can have been missed since.

        One may have been if a refresh hangs, or has had to wait out the server's `Retry-After`.
        """
        if self._began_at is None or self._overdue_at <= time.monotonic():
            return False
        return self._began_at >= self._services.api.paused_until

    async def wait_until_current(self) -> None:
        while not self.is_current:
            self._has_ended.clear()
            await self._has_ended.wait()

    async def run(self) -> None:
        while True:
            self._overdue_at = time.monotonic() + _OVERDUE_SECONDS
            await self._refresh()
            self._overdue_at = math.inf
            self._has_ended.set()
            await asyncio.sleep(REFRESH_SECONDS)

    async def _refresh(self) -> None:
        services, began_at = self._services, time.monotonic()
        try:
            has_news = await call("refresh", self._controller.refresh, self._clock(), deadlines=2)
        except Exception as error:
            if isinstance(error, CallError) and isinstance(error.__cause__, SystemExit):
                raise  # The controller means to end the program.
            self._began_at = None
            self.changes += 1
            services.monitor.report("cannot refresh", error)
            return
        self._began_at = began_at
        self._news_in_a_row = self._news_in_a_row + 1 if has_news else 0
        if has_news or services.has_news:
            self._backlog.retry_all()
        if services.has_news or 0 < self._news_in_a_row <= _LONGEST_ROW_OF_NEWS:
            self.changes += 1
        services.has_news = False
