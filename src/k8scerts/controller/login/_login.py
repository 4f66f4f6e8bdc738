"""A login that follows its files, and renews its credentials.

Upstream: `DirectClientConfig.ClientConfig` in
staging/src/k8s.io/client-go/tools/clientcmd/client_config.go (Kubernetes), and
`HTTPWrappersForConfig` in transport/round_trippers.go, for which credentials are sent.
"""

import asyncio
import functools
import ssl
import time
from collections.abc import Iterator
from urllib.parse import SplitResult, quote

import attrs

from k8scerts._kubeconfig import CA, CERTIFICATE, KEY, NOT_IN_A_HEADER, Entry
from k8scerts.controller._calls import call
from k8scerts.controller._errors import LoginError, describe
from k8scerts.controller._log import log
from k8scerts.controller.login._credentials import Credentials, present, tls_context
from k8scerts.controller.login._exec import Exec
from k8scerts.controller.login._oidc import Oidc
from k8scerts.controller.login._proxies import Proxy, basic_login, http_url, proxy_for
from k8scerts.controller.login._settings import Chosen, Kubeconfig, Settings
from k8scerts.errors import ArgumentError
from k8scerts.models._internal import dig, items_at

# Both in seconds.
_CHECK_EVERY = 5
_LEAST_GAP = 1  # between two renewals, however many calls fail


@attrs.frozen(repr=False)
class Access:
    """All that one call needs to reach the server, recognize it, and say who we are."""

    url: str
    tls: ssl.SSLContext
    server_name: str | None
    proxy: Proxy | None
    headers: tuple[tuple[str, str], ...]


@attrs.frozen(repr=False)
class _Reading:
    """What the kubeconfig and the files that it names held at one time."""

    cluster: Entry
    user: Entry
    server: SplitResult
    proxy: Proxy | None
    anchors: bytes | None
    credentials: Credentials
    plugin: Exec | Oidc | None = attrs.field(eq=False)  # only if it is to be asked


class Login:
    """Gives the access for each call. It reads its files again every few seconds.

    If they become faulty, as they may be while they are replaced, the last good ones stay in use.

    Raises:
        ArgumentError: kubectl could not log in with these files.
    """

    def __init__(self, kubeconfig: Kubeconfig) -> None:
        # The same context must come back while nothing changes, or no connection is used again.
        self._context_for = functools.lru_cache(maxsize=2)(_context)
        try:
            self._settings = Settings(kubeconfig)
            self._reading = _read(*self._settings.read())
            self._access = self._access_by(self._reading)
        except LoginError as error:
            raise ArgumentError(f"cannot log in: {error}") from None
        self._granted: Credentials | None = None  # by the plugin
        self._failure: Exception | None = None
        self._file_fault = ""
        self._is_refused = False
        self._checked_at = float("-inf")
        self._lock = asyncio.Lock()

    async def access(self) -> Access:
        """Return the access as it is now. If a plugin fails, this raises."""
        async with self._lock:
            is_stale = self._is_refused or (self._granted and self._granted.has_expired)
            if time.monotonic() >= self._checked_at + (_LEAST_GAP if is_stale else _CHECK_EVERY):
                try:
                    await self._renew()
                    self._failure = None
                except Exception as error:  # noqa: BLE001  # Each call until the next try gets it.
                    self._failure = error
                self._checked_at = time.monotonic()
        if self._failure:
            raise LoginError(f"cannot log in: {describe(self._failure)}")
        return self._access

    def note_refusal(self, access: Access) -> None:
        """Have the credentials renewed, because the server has answered 401 to these."""
        if access == self._access:
            self._is_refused = True

    async def _renew(self) -> None:
        reading = await self._read_again()
        if reading != self._reading:
            self._reading, self._granted = reading, None
        if self._is_refused or (self._granted and self._granted.has_expired):
            self._is_refused, self._granted = False, None

        granted, plugin = self._granted, self._reading.plugin
        if plugin and not granted:
            granted = await plugin.fetch()
        self._access = self._access_by(self._reading, granted)
        self._granted = granted

    async def _read_again(self) -> _Reading:
        try:
            reading = await call("the kubeconfig", self._read_the_same_server)
        except Exception as error:  # noqa: BLE001
            if describe(error) != self._file_fault:
                self._file_fault = describe(error)
                log.warning("the last good login stays in use: %s", self._file_fault)
            return self._reading
        self._file_fault = ""
        return reading

    def _read_the_same_server(self) -> _Reading:
        reading = _read(*self._settings.read())
        if reading.server != self._reading.server:
            raise LoginError(f"{reading.cluster} has another server now; restart to use that")
        self._access_by(reading)  # This tries the files out.
        return reading

    def _access_by(self, reading: _Reading, granted: Credentials | None = None) -> Access:
        own, granted = reading.credentials, granted or Credentials()
        headers = list(_impersonation(reading.user))
        if authorization := own.authorization or granted.authorization:
            headers.append(("Authorization", authorization))
        for name, value in headers:
            if NOT_IN_A_HEADER.search(value):
                what = "token" if name == "Authorization" else f"value for {name}"
                raise LoginError(f"the {what} has a line break or a control character")
        if reading.proxy and reading.server.scheme == "http":  # There is no tunnel to put them on.
            headers += reading.proxy.headers.items()

        certified = own if own.chain else granted
        verify = not reading.cluster.has("insecure-skip-tls-verify")
        server, is_tls = reading.server, reading.server.scheme == "https"
        return Access(
            url=f"{server.scheme}://{server.netloc}{server.path.rstrip('/')}",
            tls=self._context_for(reading.anchors, verify, certified.chain, certified.key),
            server_name=(is_tls and reading.cluster.text("tls-server-name")) or None,
            proxy=reading.proxy,
            headers=tuple(headers),
        )


def _context(anchors: bytes | None, verify: bool, chain: bytes, key: bytes) -> ssl.SSLContext:
    context = tls_context(anchors, verify=verify)
    if chain:
        present(context, chain, key)
    return context


def _read(cluster: Chosen, user: Chosen) -> _Reading:
    """Read the files that the two entries name, and check all that needs no server."""
    text = cluster.entry.text("server")
    if not text:
        raise cluster.fault("it has no server")
    server = http_url(text if "://" in text else f"http://{text}", f"the server of {cluster.entry}")
    if "@" in server.netloc:
        raise cluster.fault("its server has a user name; put the login into the user's entry")
    proxy = proxy_for(server, cluster.entry.text("proxy-url"))

    anchors, credentials, plugin = None, Credentials(), None
    if server.scheme == "https":  # Otherwise anyone on the way could read what is sent.
        anchors = cluster.content(CA) if cluster.entry.has(CA) else None
        credentials = _own_credentials(user)
        plugin = _plugin(cluster, user, credentials)
        if credentials == Credentials() and not plugin:
            cause = "it has no credentials" if user.entry.settings else "it is missing or empty"
            raise user.fault(f"{cause}, and a controller does not run as anonymous")
    return _Reading(cluster.entry, user.entry, server, proxy, anchors, credentials, plugin)


def _own_credentials(user: Chosen) -> Credentials:
    """Return what the user has without asking a plugin."""
    entry, authorization = user.entry, ""
    if token := _token(user):
        authorization = f"Bearer {token}"
    if entry.text("username"):
        if token:
            raise user.fault("it has both a token and a username")
        authorization = basic_login(entry.text("username"), entry.text("password"))

    if not entry.has(CERTIFICATE):
        return Credentials(authorization=authorization)
    chain, key = user.content(CERTIFICATE), user.content(KEY)
    if not chain or not key:
        raise user.fault(f"its {KEY if chain else CERTIFICATE} is missing or empty")
    return Credentials(authorization=authorization, chain=chain, key=key)


def _token(user: Chosen) -> str:
    """Return the token. The file wins, and an embedded token stands in if the file is unusable."""
    embedded, file = user.entry.text("token"), user.entry.text("tokenFile")
    if not file:
        return embedded
    try:
        token = user.read("tokenFile", file).decode(errors="replace").strip() or embedded
    except LoginError:
        if not embedded:
            raise
        return embedded
    if not token:
        raise user.fault("its tokenFile is empty")
    return token


def _plugin(cluster: Chosen, user: Chosen, own: Credentials) -> Exec | Oidc | None:
    """Return the plugin to ask. One that is not needed must have sound settings all the same."""
    if user.entry.has("exec"):
        program = Exec(cluster, user)
        return None if own.authorization or own.chain else program
    if user.entry.has("auth-provider"):
        provider = Oidc(user)
        return None if own.authorization else provider
    return None


def _impersonation(user: Entry) -> Iterator[tuple[str, str]]:
    for field, header in (("as", "Impersonate-User"), ("as-uid", "Impersonate-Uid")):
        if user.text(field):
            yield header, user.text(field)
    for group in items_at(user.settings, "as-groups"):
        yield "Impersonate-Group", group or ""
    for key, values in (dig(user.settings, "as-user-extra") or {}).items():
        for value in values or ():
            yield f"Impersonate-Extra-{quote(key, safe='')}", value or ""
