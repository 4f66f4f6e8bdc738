"""Calls to the API server, as JSON.

A client's typed methods would cost more than the signing, and know only one release's fields.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import quote

import aiohttp

from k8scerts import apiserver
from k8scerts.controller._calls import in_thread
from k8scerts.controller._login import Login
from k8scerts.models import Resource
from k8scerts.models._internal import GROUP

Json = dict[str, Any]

# All in seconds.
_TIMEOUT = 30
_WATCH_TIMEOUT = 300
_LONGEST_PAUSE = 60
_TOKEN_CHECK = 5

_PAGE_SIZE = 500


class RefusalError(Exception):
    """The server's answer to a call that failed, on one line."""

    def __init__(self, status: int, data: bytes) -> None:
        message = data[:200].decode(errors="replace")
        with suppress(TypeError, ValueError, KeyError):
            message = json.loads(data)["message"]
        super().__init__(f"the server answered {status}: {message!r}")
        self.status = status


def path_of(api_version: str, kind: type[Resource], *below: str, namespace: str = "") -> str:
    """Return the path of a kind's list, or of the object and subresource named in `below`."""
    parts = [kind.plural, *below]
    if namespace:
        parts = ["namespaces", namespace, *parts]
    return "/".join(["/apis", api_version, *(quote(part, safe="") for part in parts)])


class Api:
    """The connection for all that a controller does, so a `Retry-After` holds for all of it."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._options: dict[str, Any] = {
            "proxy": login.proxy,
            "server_hostname": login.settings.tls_server_name,
            "allow_redirects": False,
        }
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=login.tls),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT),
            headers={"User-Agent": "k8scerts", "Accept": "application/json"},
        )
        self._token_lock = asyncio.Lock()
        self._token_headers: dict[str, str] = {}
        self._token_checked_at = self._paused_until = float("-inf")

    async def close(self) -> None:
        await self._session.close()

    async def call(self, method: str, path: str, body: Json | None = None, **query: str) -> Json:
        async with await self._send(method, path, body, query) as answer:
            result: Json = json.loads(await answer.read())
        return result

    async def pages(self, path: str, **query: str) -> AsyncIterator[Json]:
        query["limit"] = str(_PAGE_SIZE)
        while True:
            page = await self.call("GET", path, None, **query)
            yield page
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    @asynccontextmanager
    async def watch(self, path: str, **query: str) -> AsyncIterator[AsyncIterator[Json]]:
        """Open a watch, and give its events. The server ends it after a few minutes."""
        query |= {"watch": "true", "timeoutSeconds": str(_WATCH_TIMEOUT)}
        timeout = aiohttp.ClientTimeout(total=_WATCH_TIMEOUT + _TIMEOUT, connect=_TIMEOUT)
        async with await self._send("GET", path, None, query, timeout=timeout) as answer:
            yield _events(answer)

    async def served_version(self, kind: type[Resource]) -> str:
        """Return the best version of a kind. Ask at each list, for the cluster may be upgraded."""
        group = await self.call("GET", f"/apis/{GROUP}")
        paths = [f"/apis/{version['groupVersion']}" for version in group["versions"]]
        return apiserver.served_version(kind, [await self.call("GET", path) for path in paths])

    async def _send(
        self, method: str, path: str, body: Json | None, query: dict[str, str], **options: Any
    ) -> aiohttp.ClientResponse:
        # Another call may lengthen the pause while this one waits.
        while (pause := self._paused_until - time.monotonic()) > 0:
            await asyncio.sleep(pause)

        headers, data = await self._headers(), None
        if body is not None:
            media_type = "application/merge-patch+json" if method == "PATCH" else "application/json"
            headers = headers | {"Content-Type": media_type}
            data = json.dumps(body).encode()
        answer = await self._session.request(
            method,
            self._login.url + path,
            params=query,
            data=data,
            headers=headers,
            **self._options,
            **options,
        )
        if answer.status < 300:
            return answer

        seconds = answer.headers.get("Retry-After", "")
        if seconds.isdecimal():
            until = time.monotonic() + min(float(seconds), _LONGEST_PAUSE)
            self._paused_until = max(self._paused_until, until)
        async with answer:
            raise RefusalError(answer.status, await answer.read())

    async def _headers(self) -> dict[str, str]:
        """Return the token's headers. It gets replaced, but to ask at every call would be slow."""
        async with self._token_lock:
            if time.monotonic() >= self._token_checked_at + _TOKEN_CHECK:
                self._token_headers = await in_thread(self._login.headers)
                self._token_checked_at = time.monotonic()
        return self._token_headers


async def _events(answer: aiohttp.ClientResponse) -> AsyncIterator[Json]:
    # aiohttp's own reader of lines refuses a long one, and an object may have over a megabyte.
    unfinished = b""
    async for chunk in answer.content.iter_any():
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        for line in lines:
            event = json.loads(line)
            if event["type"] == "ERROR":
                status = event["object"]
                raise RefusalError(status["code"], json.dumps(status).encode())
            yield event
