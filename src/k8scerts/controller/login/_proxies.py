"""Which proxy a call goes through.

Upstream: `Config.ProxyFunc` in golang.org/x/net/http/httpproxy/proxy.go (Go).
"""

import base64
import ipaddress
import os
import re
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from k8scerts.controller._errors import LoginError

_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>.*)\]|(?P<host>[^:]*)):(?P<port>[0-9]+)")
_USUAL_PORTS = {"http": 80, "https": 443}


class Proxy(NamedTuple):
    """A proxy. Its password is in `headers`, because aiohttp puts the URL in its errors."""

    url: str
    headers: dict[str, str]


def http_url(text: str, what: str) -> SplitResult:
    """Return the parts of an http:// or https:// URL. An error never shows the text."""
    with suppress(ValueError):
        url = urlsplit(text)
        if url.scheme in _USUAL_PORTS and url.hostname and url.port != 0:
            return url
        if url.scheme.startswith("socks"):
            raise LoginError(f"{what} is a SOCKS proxy, and only HTTP proxies are supported")
    raise LoginError(f"{what} is not a URL such as https://HOST:PORT")


def proxy_for(server: SplitResult, proxy_url: str = "") -> Proxy | None:
    """Return the kubeconfig's proxy, or else the one that the environment has for this server."""
    if proxy_url:
        return _proxy(http_url(proxy_url, "proxy-url"))
    variable = f"{server.scheme.upper()}_PROXY"
    text = _setting(variable)
    if not text or _goes_directly(
        server.hostname or "", server.port or _USUAL_PORTS[server.scheme]
    ):
        return None
    return _proxy(http_url(text if "://" in text else f"http://{text}", variable))


def _proxy(url: SplitResult) -> Proxy:
    headers = {}
    if url.username is not None:
        login = basic_login(unquote(url.username), unquote(url.password or ""))
        headers["Proxy-Authorization"] = login
    return Proxy(f"{url.scheme}://{url.netloc.rpartition('@')[2]}", headers)


def basic_login(username: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def _setting(name: str) -> str:
    return os.getenv(name) or os.getenv(name.lower(), "")


def _goes_directly(host: str, port: int) -> bool:
    exceptions = ["127.0.0.0/8", "::1", *_setting("NO_PROXY").lower().split(",")]
    return host == "localhost" or any(_covers(text.strip(), host, port) for text in exceptions)


def _covers(exception: str, host: str, port: int) -> bool:
    """Return whether one item of NO_PROXY covers the server."""
    if exception == "*":
        return True
    if match := _HOST_AND_PORT.fullmatch(exception):
        if int(match["port"]) != port:
            return False
        exception = match["ipv6"] or match["host"]

    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        # `corp.example` covers itself and the names below it. `.corp.example` covers only those.
        domain = exception.removeprefix("*") if exception.startswith("*.") else exception
        return bool(domain) and (host == domain or host.endswith(f".{domain.removeprefix('.')}"))
    with suppress(ValueError):
        return address in ipaddress.ip_network(exception, strict=False)
    return False
