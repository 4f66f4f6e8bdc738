"""The HTTP server for /healthz, /readyz and /metrics."""

import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from k8scerts._common.text import quote
from k8scerts.controller._monitor import Monitor
from k8scerts.errors import ArgumentError

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:\[\]]*)):(?P<port>[0-9]{1,5})")


class Address(NamedTuple):
    host: str | None  # None is every address, of both IPv4 and IPv6
    port: int


def read_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["port"]) > 65535:
        raise ArgumentError(
            f"{quote(text)} is not HOST:PORT; write 127.0.0.1:8080, [::1]:8080, or :8080 for all"
        )
    return Address(match["ipv6"] or match["host"] or None, int(match["port"]))


@asynccontextmanager
async def probes(
    address: Address,
    monitor: Monitor,
    why_not_healthy: Callable[[], str],
    why_not_ready: Callable[[], str],
) -> AsyncIterator[str]:
    """Serve until the block ends, and give the URL. A probe passes if its function returns ""."""

    async def health(_: web.Request) -> web.Response:
        # If any part of the loop dies, this server ends with it.
        return _verdict(why_not_healthy())

    async def readiness(_: web.Request) -> web.Response:
        return _verdict(why_not_ready())

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_LATEST}
        return web.Response(body=generate_latest(monitor), headers=headers)

    application = web.Application()
    application.router.add_get("/healthz", health)
    application.router.add_get("/readyz", readiness)
    application.router.add_get("/metrics", metrics)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address.host, address.port).start()
        except (OSError, UnicodeError) as error:
            where = f"port {address.port} of {quote(address.host or 'every address')}"
            raise ArgumentError(f"cannot listen on {where}: {error}") from None
        host, port, *_ = runner.addresses[0]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        await runner.cleanup()


def _verdict(fault: str) -> web.Response:
    if fault:
        return web.Response(status=503, text=f"{fault}; the log says more\n")
    return web.Response()
