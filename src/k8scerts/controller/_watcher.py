"""Listing and watching the signer's requests.

A watch is short, and the next goes on from the last version that it showed. Only a failure, or a
sign that the server's versions have gone back, leads to a new list.
"""

import asyncio
import random
from contextlib import aclosing

import aiohttp

from k8scerts.controller._api import WATCH_SECONDS, Api, path_of
from k8scerts.controller._backlog import Backlog
from k8scerts.controller._errors import DeadlineError, RefusalError
from k8scerts.controller._log import log
from k8scerts.controller._monitor import Monitor
from k8scerts.controller._protocols import Controller
from k8scerts.controller._streams import Json
from k8scerts.models import PodCertificateRequest

# All in seconds.
_LONGEST_WAIT = 30
_SHORTEST_WATCH = 1  # Two in a row that end sooner are a failure, or we would spin.
_LIST_EVERY = 3600  # in case the versions have gone back, and nothing has shown it


class Watcher:
    """Keeps a backlog up to date.

    Attributes:
        is_watching: Whether the backlog is what the server has.
    """

    def __init__(
        self, controller: Controller, api: Api, backlog: Backlog, monitor: Monitor
    ) -> None:
        self._kind = controller.kind
        self._selector = f"spec.signerName={controller.signer_name}"
        self._api, self._backlog, self._monitor = api, backlog, monitor
        self._api_version = self._since = ""
        self._wait = 1
        self.is_watching = False

    async def run(self) -> None:
        while True:
            try:
                await self._list()
                await self._watch_until_in_doubt()
            except Exception as error:  # noqa: BLE001
                self.is_watching = False
                self._monitor.report("cannot list or watch", error)
                if isinstance(error, DeadlineError):
                    await self._api.reconnect()
                # With jitter, so that replicas do not all come back to a sick server at once.
                await asyncio.sleep(random.uniform(self._wait / 2, self._wait))
                self._wait = min(2 * self._wait, _LONGEST_WAIT)

    async def _list(self) -> None:
        self._api_version = api_version = await self._api.served_version(self._kind)
        metadata: Json = {}
        path = path_of(api_version, self._kind)
        async with aclosing(self._api.items(path, metadata, fieldSelector=self._selector)) as items:
            await self._backlog.replace_all(api_version, items)
        self._since = metadata["resourceVersion"]

    async def _watch_until_in_doubt(self) -> None:
        clock = asyncio.get_running_loop().time
        list_at, was_short = clock() + _LIST_EVERY, False
        while clock() < list_at and not self._backlog.is_suspect:
            opened_at = clock()
            try:
                was_cut = await self._watch()
            finally:
                lasted = clock() - opened_at
                if self.is_watching and lasted >= _SHORTEST_WATCH:
                    self._wait = 1
            if was_short and lasted < _SHORTEST_WATCH:
                raise ConnectionError("each watch ends as soon as it has begun")
            was_short = lasted < _SHORTEST_WATCH
            # If it did not run its course, the server may have been replaced, or etcd restored.
            if (was_cut or lasted < WATCH_SECONDS - 1) and not await self._has_our_version():
                return

    async def _watch(self) -> bool:
        """Follow one watch to its end, and return whether something on the way has cut it."""
        async with self._api.watch(
            path_of(self._api_version, self._kind),
            fieldSelector=self._selector,
            resourceVersion=self._since,
            allowWatchBookmarks="true",  # They keep `_since` from growing too old to go on from.
        ) as events:
            self.is_watching = True
            try:
                async for event in events:
                    self._take(event["type"], event["object"])
            except (aiohttp.ClientError, ConnectionError) as error:
                log.debug("the watch was cut: %s", type(error).__name__)
                return True
        return False

    def _take(self, kind: str, body: Json) -> None:
        if kind == "DELETED":
            self._backlog.observe_deletion(body)
        elif kind != "BOOKMARK":
            self._backlog.observe(body)
        self._since = body["metadata"]["resourceVersion"]

    async def _has_our_version(self) -> bool:
        """Return whether the server has reached the version that we would go on from.

        A watch from a version in the future gets no error, and no events. A get is refused, and a
        get of a name that nothing has is cheap.
        """
        namespace = "default" if self._kind is PodCertificateRequest else ""
        path = path_of(self._api_version, self._kind, "k8scerts-probe", namespace=namespace)
        try:
            await self._api.call("get", path, resourceVersion=self._since)
        except RefusalError as error:
            return error.status in (403, 404)  # A role with no `get` cannot tell.
        return True
