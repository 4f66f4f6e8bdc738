"""Calls to the API server, as JSON, on the official client's login and connections.

The client's typed methods would cost more than the signing, and know only one release's fields.
"""

import json
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, urlencode, urlsplit

import urllib3
from kubernetes import client, config

from k8scerts import Resource, apiserver

Body = dict[str, Any]

GROUP = "certificates.k8s.io"
USUAL_KUBECONFIG = "~/.kube/config"
# All in seconds.
TIMEOUT = 30
WATCH_TIMEOUT = 300
LONGEST_PAUSE = 60


class RefusalError(Exception):
    """The server's answer, on one line."""

    def __init__(self, status: int, data: bytes) -> None:
        message = data[:200].decode(errors="replace")
        with suppress(TypeError, ValueError, KeyError):
            message = json.loads(data)["message"]
        super().__init__(f"the server answered {status}: {message!r}")
        self.status = status


def log_in() -> None:
    """As kubectl does. The client's `load_config` takes several files for one that is missing."""
    if os.getenv("KUBECONFIG") or Path(USUAL_KUBECONFIG).expanduser().exists():
        load_kubeconfig()
    else:
        config.load_incluster_config()


def load_kubeconfig() -> None:
    files, settings = os.getenv("KUBECONFIG") or USUAL_KUBECONFIG, client.Configuration()
    config.load_kube_config(files, client_configuration=settings)
    settings.proxy = proxy_url(files) or settings.proxy
    client.Configuration.set_default(settings)


def proxy_url(files: str) -> str | None:
    """That of the current context's cluster. Client 35 ignores it."""
    merged = config.kube_config.KubeConfigMerger(files).config
    context = merged["contexts"].get_with_name(merged["current-context"])["context"]
    return merged["clusters"].get_with_name(context["cluster"])["cluster"].safe_get("proxy-url")


def as_go_verifies(context: ssl.SSLContext) -> ssl.SSLContext:
    """Python 3.13 demands key identifiers, which the CAs of older clusters lack.

    The chain, the dates and the server's name are still checked.
    """
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def path(api_version: str, kind: type[Resource], *parts: str, namespace: str = "") -> str:
    scope = ["namespaces", namespace] if namespace else []
    below = (quote(part, safe="") for part in (*scope, kind.plural, *parts))
    return "/".join(["/apis", api_version, *below])


def path_of(obj: Resource, *below: str) -> str:
    meta = obj.metadata
    return path(obj.api_version, type(obj), meta.name, *below, namespace=meta.namespace)


class Api:
    """Threads may share one."""

    def __init__(self, connections: int = 1) -> None:
        self.settings = settings = client.Configuration.get_default_copy()
        pools = client.rest.RESTClientObject(settings).pool_manager
        context = as_go_verifies(ssl.create_default_context(cafile=settings.ssl_ca_cert))
        context.check_hostname = settings.verify_ssl
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
        pools.connection_pool_kw.update(
            ssl_context=context, ca_certs=None, cert_file=None, key_file=None, maxsize=connections
        )
        self._pool = pools.connection_from_url(settings.host)
        self._prefix = urlsplit(settings.host).path.rstrip("/")
        self._headers: dict[str, str] = {}
        self._headers_expire_at = self._paused_until = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def call(self, method: str, path: str, body: Body | None = None, **query: object) -> Body:
        return json.loads(self._send(method, path, body, query, timeout=TIMEOUT).data)

    def pages(self, path: str, **query: object) -> Iterator[Body]:
        yield (page := self.call("GET", path, limit=500, **query))
        while token := page["metadata"].get("continue"):
            yield (page := self.call("GET", path, limit=500, **query, **{"continue": token}))

    def watch(self, path: str, **query: object) -> Iterator[Body]:
        query |= {"watch": "true", "timeoutSeconds": WATCH_TIMEOUT}
        options = {"timeout": WATCH_TIMEOUT + TIMEOUT, "preload_content": False}
        with self._send("GET", path, None, query, **options) as lines:
            for event in map(json.loads, lines):
                if event["type"] == "ERROR":
                    status = event["object"]
                    raise RefusalError(status["code"], json.dumps(status).encode())
                yield event

    def served_version(self, kind: type[Resource]) -> str:
        """Ask each time that you list, since the cluster may have been upgraded."""
        versions = (one["groupVersion"] for one in self.call("GET", f"/apis/{GROUP}")["versions"])
        return apiserver.served_version(kind, [self.call("GET", f"/apis/{v}") for v in versions])

    def _send(
        self, method: str, path: str, body: Body | None, query: Body, **options: Any
    ) -> urllib3.BaseHTTPResponse:
        if (pause := self._paused_until - time.monotonic()) > 0:
            time.sleep(pause)
        url = self._prefix + path + (f"?{urlencode(query)}" if query else "")
        data = None if body is None else json.dumps(body).encode()
        answer = self._pool.urlopen(
            method, url, body=data, headers=self._login(), retries=False, redirect=False, **options
        )
        if answer.status < 300:
            return answer
        if (seconds := answer.headers.get("Retry-After", "")).isdecimal():
            self._paused_until = time.monotonic() + min(int(seconds), LONGEST_PAUSE)
        raise RefusalError(answer.status, answer.data)

    def _login(self) -> dict[str, str]:
        """A token gets replaced, but it is slow to ask for it at every call."""
        if time.monotonic() >= self._headers_expire_at:
            logins = {one["key"]: one["value"] for one in self.settings.auth_settings().values()}
            self._headers = logins | {"Content-Type": "application/json"}
            self._headers_expire_at = time.monotonic() + 1
        return self._headers
