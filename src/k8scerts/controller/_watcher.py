"""Listing and watching the signer's requests."""

import asyncio
import random
import time

from k8scerts.controller._api import Api, path_of
from k8scerts.controller._backlog import Backlog
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import Controller

# Both in seconds.
_LONGEST_WAIT = 30
_HEALTHY_WATCH = 60  # A watch that has lasted this long ends a row of failures.


class Watcher:
    """Keeps a backlog up to date. To list again is its answer to every failure."""

    def __init__(
        self, controller: Controller, api: Api, backlog: Backlog, monitor: Monitor
    ) -> None:
        self._kind = controller.kind
        self._selector = f"spec.signerName={controller.signer_name}"
        self._api, self._backlog, self._monitor = api, backlog, monitor
        self.is_watching = False

    async def run(self) -> None:
        wait = 1
        while True:
            started_at = time.monotonic()
            try:
                await self._list_and_watch()
            except Exception as error:  # noqa: BLE001
                self.is_watching = False
                self._monitor.report("cannot list or watch", error)
            if self.is_watching or time.monotonic() - started_at > _HEALTHY_WATCH:
                wait = 1
            # With jitter, so that replicas do not all come back to a sick server at once.
            await asyncio.sleep(random.uniform(wait / 2, wait))
            wait = min(2 * wait, _LONGEST_WAIT)

    async def _list_and_watch(self) -> None:
        api_version = await self._api.served_version(self._kind)
        path = path_of(api_version, self._kind)
        since = await self._list(path, api_version)
        watch = self._api.watch(path, fieldSelector=self._selector, resourceVersion=since)
        async with watch as events:
            self.is_watching = True
            async for event in events:
                if event["type"] == "DELETED":
                    self._backlog.forget(event["object"]["metadata"]["uid"])
                else:
                    self._backlog.observe(event["object"])

    async def _list(self, path: str, api_version: str) -> str:
        """Give every request to the backlog, and return the resourceVersion of the list."""
        uids, since = set(), ""
        async for page in self._api.pages(path, fieldSelector=self._selector):
            since, items = page["metadata"]["resourceVersion"], page["items"] or []
            random.shuffle(items)  # Replicas that were not told of each other then seldom collide.
            for item in items:
                uids.add(item["metadata"]["uid"])
                self._backlog.observe(item | {"apiVersion": api_version})
        self._backlog.keep_only(uids)
        return since
