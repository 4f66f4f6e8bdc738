"""Calls to the API server, as JSON, on the official client's login. user_certificate.py uses it.

The client's typed methods know only one release's fields.
"""

import json
import os
import ssl
import time
from contextlib import suppress
from typing import Any, Self
from urllib.parse import quote, urlsplit

from kubernetes import client, config

from k8scerts import Resource

Body = dict[str, Any]

USUAL_KUBECONFIG = "~/.kube/config"
# Both in seconds.
TIMEOUT = 30
LONGEST_PAUSE = 60


class RefusalError(Exception):
    """The server's answer, on one line."""

    def __init__(self, status: int, data: bytes) -> None:
        message = data[:200].decode(errors="replace")
        with suppress(TypeError, ValueError, KeyError):
            message = json.loads(data)["message"]
        super().__init__(f"the server answered {status}: {message!r}")
        self.status = status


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
    """Take an intermediate as the cluster's CA, and a CA with no key identifiers.

    The chain, the dates and the server's name are still checked.
    """
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def path(api_version: str, kind: type[Resource], *parts: str, namespace: str = "") -> str:
    scope = ["namespaces", namespace] if namespace else []
    below = (quote(part, safe="") for part in (*scope, kind.plural, *parts))
    return "/".join(["/apis", api_version, *below])


def path_of(obj: Resource, *below: str) -> str:
    meta = obj.metadata
    return path(obj.api_version, type(obj), meta.name, *below, namespace=meta.namespace)


class Api:
    def __init__(self) -> None:
        self.settings = settings = client.Configuration.get_default_copy()
        pools = client.rest.RESTClientObject(settings).pool_manager
        context = as_go_verifies(ssl.create_default_context(cafile=settings.ssl_ca_cert))
        context.check_hostname = settings.verify_ssl
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
        pools.connection_pool_kw.update(
            ssl_context=context, ca_certs=None, cert_file=None, key_file=None
        )
        self._pool = pools.connection_from_url(settings.host)
        self._prefix = urlsplit(settings.host).path.rstrip("/")
        self._paused_until = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def call(self, method: str, path: str, body: Body | None = None) -> Body:
        time.sleep(max(self._paused_until - time.monotonic(), 0))
        logins = self.settings.auth_settings().values()
        headers = {login["key"]: login["value"] for login in logins}
        answer = self._pool.urlopen(
            method,
            self._prefix + path,
            body=None if body is None else json.dumps(body).encode(),
            headers=headers | {"Content-Type": "application/json"},
            retries=False,
            redirect=False,
            timeout=TIMEOUT,
        )
        if answer.status < 300:
            return json.loads(answer.data)
        if (seconds := answer.headers.get("Retry-After", "")).isdecimal():
            self._paused_until = time.monotonic() + min(int(seconds), LONGEST_PAUSE)
        raise RefusalError(answer.status, answer.data)
