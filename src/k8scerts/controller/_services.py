"""What a loop lends to the shipped controllers.

It is in a context variable, so it reaches one that a user has wrapped in a controller of their own.
"""

import asyncio
import contextvars
from collections.abc import Coroutine
from typing import Any, TypeVar

from k8scerts.controller._api import Api
from k8scerts.controller._errors import RefusalError
from k8scerts.controller._failures import FailureLog
from k8scerts.controller._log import log
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import Controller
from k8scerts.controller._rights import advice
from k8scerts.errors import ArgumentError

T = TypeVar("T")


class Services:
    """The connection and the monitor of one run of a loop, and the tasks that end with that run.

    Attributes:
        has_news: A shipped controller sets this when its policy or its CA has changed. Its
            `refresh` returns that too, but a wrapper may not pass it on.
    """

    def __init__(self, controller: Controller, api: Api) -> None:
        self._controller, self.api = controller, api
        self.monitor = Monitor(FailureLog(lambda *facts: self.start(self._explain(*facts))))
        self.event_loop = asyncio.get_running_loop()
        self.tasks: set[asyncio.Task[Any]] = set()
        self.has_news = False

    def start(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(coroutine)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task

    async def stop(self) -> None:
        """End the tasks and the connection."""
        for task in self.tasks:
            task.cancel()
        # This comes before they wake. Each would close its connection politely, and the event loop
        # might end while that waits for the server.
        await self.api.close()
        if self.tasks:
            await asyncio.wait(self.tasks, timeout=1)

    async def _explain(self, line: str, refusal: RefusalError) -> None:
        try:
            line += f"; {await advice(refusal, self._controller, self.api)}"
        finally:
            log.error("%s", line)


current_services: contextvars.ContextVar[Services] = contextvars.ContextVar("services")


def services() -> Services:
    """Return those of the loop that has made this call."""
    lent = current_services.get(None)
    if not lent or lent.event_loop is not asyncio.get_running_loop():
        raise ArgumentError(
            "this needs the connection of a controller.Loop; give the controller to one, or await "
            "this in the refresh of a controller that one runs"
        )
    return lent
