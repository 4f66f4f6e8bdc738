"""Logging in as kubectl does. The official client reads the kubeconfig and refreshes tokens."""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import attrs
from kubernetes import client, config
from requests.utils import should_bypass_proxies

from k8scerts._common.text import printable
from k8scerts.errors import ArgumentError

Kubeconfig: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None

_USUAL_KUBECONFIG = "~/.kube/config"


@attrs.frozen
class Login:
    """How to reach the API server, recognize it, and tell it who we are."""

    settings: client.Configuration
    tls: ssl.SSLContext

    @property
    def url(self) -> str:
        return str(self.settings.host)

    @property
    def proxy(self) -> str | None:
        if should_bypass_proxies(self.url, no_proxy=self.settings.no_proxy or ""):
            return None
        return self.settings.proxy or None

    def headers(self) -> dict[str, str]:
        """Return the headers that carry the token. To refresh it may run a program."""
        logins: Mapping[str, Any] = self.settings.auth_settings()
        return {login["key"]: login["value"] for login in logins.values() if login["value"]}


def log_in(kubeconfig: Kubeconfig) -> Login:
    """Read the kubeconfig. With None, take kubectl's, or else the pod's service account."""
    settings = client.Configuration()
    try:
        _load(kubeconfig, settings)
        return Login(settings, _tls_context(settings))
    except Exception as error:  # noqa: BLE001  # A faulty file raises all sorts of things.
        # A YAML error goes on to quote the file, which holds keys.
        cause = printable(str(error).partition("\n")[0])
        raise ArgumentError(
            f"cannot log in with a kubeconfig or as a pod: {cause or type(error).__name__}"
        ) from None


def _load(kubeconfig: Kubeconfig, settings: client.Configuration) -> None:
    if isinstance(kubeconfig, Mapping):
        config.load_kube_config_from_dict(dict(kubeconfig), client_configuration=settings)
        return
    # The client's own `load_config` takes a list of files for one file that is missing.
    files = os.fspath(kubeconfig or os.getenv("KUBECONFIG", ""))
    if files or Path(_USUAL_KUBECONFIG).expanduser().exists():
        config.load_kube_config(files or _USUAL_KUBECONFIG, client_configuration=settings)
    else:
        config.load_incluster_config(client_configuration=settings)


def _tls_context(settings: client.Configuration) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=settings.ssl_ca_cert)
    # Go needs no key identifiers, which the CAs of older clusters lack, and it takes an
    # intermediate as an anchor. The chain, the dates and the server's name are still checked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not settings.verify_ssl:  # The kubeconfig has insecure-skip-tls-verify.
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.cert_file:
        context.load_cert_chain(settings.cert_file, settings.key_file)
    return context
