"""Calls to the API server, as JSON.

A client's typed methods would cost more than the signing, and know only one release's fields.
"""

import asyncio
import json
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from io import BytesIO
from urllib.parse import quote

import aiohttp

from k8scerts import apiserver
from k8scerts.controller._errors import DeadlineError, NotYetError, RefusalError
from k8scerts.controller._streams import Json, Stream
from k8scerts.controller.login._login import Access, Login
from k8scerts.models import Resource
from k8scerts.models._internal import GROUP

# All in seconds. HTTP/1.1 has no ping, so the end of a short watch is our sign of life.
WATCH_SECONDS = 30
_SILENCE = WATCH_SECONDS + 10
_TIMEOUT = 30
_CONNECT_TIMEOUT = 10
_LONGEST_PAUSE = 60

_PAGE_SIZE = 500
_LARGEST_PLAIN_BODY = 2**20  # aiohttp warns of a larger one, unless it is a stream.
_METHODS = {"create": "POST", "update": "PUT", "patch": "PATCH", "delete": "DELETE"}


def path_of(api_version: str, kind: type[Resource], *below: str, namespace: str = "") -> str:
    """Return the path of a kind's list, or of the object and subresource named in `below`."""
    parts = [kind.plural, *below]
    if namespace:
        parts = ["namespaces", namespace, *parts]
    return "/".join(["/apis", api_version, *(quote(part, safe="") for part in parts)])


class Api:
    """The connection for all that a controller does, so a `Retry-After` holds for all of it.

    Attributes:
        paused_until: The end of the last `Retry-After`, by the monotonic clock.
    """

    def __init__(self, login: Login) -> None:
        self._login, self._session = login, _new_session()
        self.paused_until = -math.inf

    async def close(self) -> None:
        await self._session.close()

    async def reconnect(self) -> None:
        """End every connection. If one has gone silent, so have the others, most likely."""
        old, self._session = self._session, _new_session()
        await old.close()

    async def call(
        self, verb: str, path: str, body: Json | None = None, by: float = math.inf, **query: str
    ) -> Json:
        """Return the answer to one call.

        Args:
            verb: RBAC's word for it, such as `get` or `update`.
            by: If it cannot be sent by this time of the monotonic clock, raise `NotYetError`.
        """
        async with self._open(verb, path, query, body, by) as answer, _in_time():
            result: Json = json.loads(await answer.read())
        return result

    async def items(self, path: str, metadata: Json, **query: str) -> AsyncGenerator[Json, None]:
        """Yield each object of a list, page after page, and fill in the list's `metadata`."""
        query["limit"] = str(_PAGE_SIZE)
        while True:
            rest: Json = {}
            async with self._open("list", path, query) as answer:
                async for item in Stream(answer, _TIMEOUT).items(rest):
                    yield item
            metadata.update(rest["metadata"])
            query["continue"] = rest["metadata"].get("continue")
            if not query["continue"]:
                return

    @asynccontextmanager
    async def watch(self, path: str, **query: str) -> AsyncIterator[AsyncIterator[Json]]:
        """Open a watch, and give its events. The server ends it after `WATCH_SECONDS`."""
        query |= {"watch": "true", "timeoutSeconds": str(WATCH_SECONDS)}
        async with self._open("watch", path, query) as answer:
            yield _without_errors(Stream(answer, _SILENCE).events())

    async def served_version(self, kind: type[Resource]) -> str:
        """Return the best version of a kind. Ask at each list, for the cluster may be upgraded."""
        group = await self.call("get", f"/apis/{GROUP}")
        paths = [f"/apis/{version['groupVersion']}" for version in group["versions"]]
        return apiserver.served_version(kind, [await self.call("get", path) for path in paths])

    @asynccontextmanager
    async def _open(
        self,
        verb: str,
        path: str,
        query: dict[str, str],
        body: Json | None = None,
        by: float = math.inf,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Give the answer if it is a success, and else raise `RefusalError`."""
        access = await self._turn(by)
        answer = await self._send(access, verb, path, query, body)
        if answer.status == 401:
            self._login.note_refusal(access)
            _finish(answer)
            if (renewed := await self._turn(by)) == access:
                raise RefusalError(401, b"it does not accept these credentials", verb, path)
            answer = await self._send(renewed, verb, path, query, body)

        try:
            if answer.status >= 300:
                self._pause_if_told(answer)
                async with _in_time():
                    raise RefusalError(answer.status, await answer.read(), verb, path)
            yield answer
        finally:
            _finish(answer)

    async def _turn(self, by: float) -> Access:
        """Wait until a call may be sent, and return the access for it."""
        while True:
            access, now = await self._login.access(), time.monotonic()
            is_paused = now < self.paused_until
            # Not even a short pause is waited out, for the caller's own checks are paused too.
            if now > by or (is_paused and by < math.inf):
                raise NotYetError
            if not is_paused:
                return access
            await asyncio.sleep(self.paused_until - now)  # Another call may lengthen it meanwhile.

    async def _send(
        self, access: Access, verb: str, path: str, query: dict[str, str], body: Json | None
    ) -> aiohttp.ClientResponse:
        headers, data = list(access.headers), None
        if body is not None:
            media_type = "application/merge-patch+json" if verb == "patch" else "application/json"
            headers.append(("Content-Type", media_type))
            encoded = json.dumps(body).encode()
            data = BytesIO(encoded) if len(encoded) > _LARGEST_PLAIN_BODY else encoded
        async with _in_time():
            return await self._session.request(
                _METHODS.get(verb, "GET"),
                access.url + path,
                params=query,
                data=data,
                headers=headers,
                ssl=access.tls,
                server_hostname=access.server_name,
                proxy=access.proxy.url if access.proxy else None,
                proxy_headers=access.proxy.headers if access.proxy else None,
                allow_redirects=False,
            )

    def _pause_if_told(self, answer: aiohttp.ClientResponse) -> None:
        seconds = answer.headers.get("Retry-After", "")
        if seconds.isdecimal():
            until = time.monotonic() + min(float(seconds), _LONGEST_PAUSE)
            self.paused_until = max(self.paused_until, until)


def _finish(answer: aiohttp.ClientResponse) -> None:
    """Let go of an answer. If it is unfinished, do not wait for the server to say goodbye."""
    if answer.connection and answer.connection.transport and not answer.content.is_eof():
        answer.connection.transport.abort()
    answer.release()


def _new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=None, connect=_CONNECT_TIMEOUT),
        headers={
            "User-Agent": "k8scerts",
            "Accept": "application/json",
            "Accept-Encoding": "identity",  # One compressed chunk could hold hundreds of objects.
        },
    )


@asynccontextmanager
async def _in_time() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(_TIMEOUT):
            yield
    except TimeoutError:
        raise DeadlineError("the server gave no answer in time") from None


async def _without_errors(events: AsyncIterator[Json]) -> AsyncIterator[Json]:
    async for event in events:
        if event["type"] == "ERROR":
            status = event["object"]
            raise RefusalError(status["code"], json.dumps(status).encode())
        yield event
