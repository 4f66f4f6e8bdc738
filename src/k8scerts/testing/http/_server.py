"""A cluster behind HTTPS, for real clients."""

import base64
import json
import secrets
import ssl
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.message import Message
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import attrs

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import quote, suggestion
from k8scerts._common.time import whole_seconds
from k8scerts.apiserver._internal import require
from k8scerts.errors import ApiError, ArgumentError, InternalError, SigningError
from k8scerts.models import Subresource, UserInfo
from k8scerts.signing import Signer
from k8scerts.testing._cluster import Cluster
from k8scerts.testing._users import ADMIN
from k8scerts.testing.http import _reads as reads
from k8scerts.testing.http._callers import impersonated, with_implied_group
from k8scerts.testing.http._connection import Connection
from k8scerts.testing.http._discovery import (
    AUTHORIZATION,
    REVIEWS,
    discovery_answers,
    public_answers,
    served_kinds,
)
from k8scerts.testing.http._dispatch import perform
from k8scerts.testing.http._listener import Listener
from k8scerts.testing.http._messages import HttpError, HttpRequest, Response, refused
from k8scerts.testing.http._reviews import review_access
from k8scerts.testing.http._routes import Call, Target, route, target_of
from k8scerts.testing.http._tls import Tls, certificate_user

_Verb = Literal["create", "delete", "deletecollection", "get", "list", "patch", "update", "watch"]

_TICK_SECONDS = 0.02


@attrs.frozen
class LoggedRequest:
    """A request to a kind that the cluster stores, and the status code of its answer.

    `resource` is as RBAC names it, such as `certificatesigningrequests/status`.
    """

    username: str
    verb: str
    resource: str
    name: str
    code: int


class _Failure(NamedTuple):
    code: int
    verb: str | None
    subresource: str | None

    def fits(self, call: Call) -> bool:
        is_write = call.verb in ("update", "patch")
        has_verb = call.verb == self.verb if self.verb else is_write or self.code != 409
        return has_verb and self.subresource in (None, call.subresource)


class Server:
    """What `serve` gives.

    Attributes:
        cluster: The cluster behind it. A test may call it directly at any time.
        url: Such as `https://127.0.0.1:40123`.
        delay: How long each request to a stored kind waits before it is handled.
    """

    def __init__(self, cluster: Cluster, folder: Path, real_time: bool) -> None:
        self.cluster, self.delay = cluster, timedelta()
        self._api = cluster._api
        self._folder, self._tls = folder, Tls(folder)
        self._clock = time.monotonic() if real_time else None  # when the cluster's was last set
        self._tokens: dict[str, UserInfo] = {}
        self._failures: list[_Failure] = []
        self._crash: Exception | None = None
        self._log: list[LoggedRequest] = []
        self._watches, self._closing = reads.Watches(), threading.Event()
        self._kinds = served_kinds(cluster.release)
        self._public = public_answers(cluster.release)
        self._discovery = discovery_answers(cluster.release)
        self._listener = Listener(
            self._context, lambda connection: Connection(connection, self._answer)
        )
        self.url = f"https://127.0.0.1:{self._listener.port}"

    @property
    def requests(self) -> tuple[LoggedRequest, ...]:
        """Every request to a stored kind so far, oldest first."""
        return tuple(self._log)

    def kubeconfig(self, user: UserInfo = ADMIN) -> dict[str, Any]:
        """A kubeconfig, as a dict, with a new token that logs in as this user."""
        self._tokens[token := secrets.token_urlsafe()] = expect(UserInfo, user, "user")
        authority = base64.b64encode(self._tls.ca.pem.encode()).decode()
        return {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [
                {
                    "name": "test",
                    "cluster": {"server": self.url, "certificate-authority-data": authority},
                }
            ],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [
                {
                    "name": "test",
                    "context": {"cluster": "test", "user": "test", "namespace": "default"},
                }
            ],
            "current-context": "test",
        }

    def kubeconfig_file(self, user: UserInfo = ADMIN) -> Path:
        """The same in a file, for kubectl or another process. It goes when the server closes."""
        path = self._folder / f"kubeconfig-{secrets.token_hex(4)}"
        path.write_text(json.dumps(self.kubeconfig(user)))
        return path

    def fail(
        self,
        code: int,
        *,
        times: int = 1,
        verb: _Verb | None = None,
        subresource: Subresource | None = None,
    ) -> None:
        """Answer the next requests to a stored kind with an error.

        Args:
            code: Such as 429 or 500. A 409 waits for an update or a patch, unless `verb` is given.
            times: How many requests get it.
            verb: Only requests with this verb.
            subresource: Only requests to this subresource.
        """
        if expect(int, code, "code") < 400 or code not in Connection.responses:
            raise ArgumentError(f"{code} is not the status code of an error")
        if verb is not None and verb not in get_args(_Verb):
            raise ArgumentError(f"{quote(verb)} is not a verb; {suggestion(verb, get_args(_Verb))}")
        with self._api.lock:
            self._failures += [_Failure(code, verb, subresource)] * expect(int, times, "times")

    def expire_watches(self) -> None:
        """End every open watch with 410. So does any later watch or page from an older version."""
        with self._api.lock:
            self._watches.oldest_version = self._api.store.version
            self._watches.expiries += 1
            self._api.lock.notify_all()

    def _context(self) -> ssl.SSLContext:
        with self._api.lock:
            return self._tls.context(self.cluster.ca)

    def _answer(
        self, request: HttpRequest, headers: Message, certificate: bytes | None
    ) -> Response:
        path = "/".join(request.path)
        try:
            if path in self._public and request.method == "GET":
                return self._public[path]
            self._keep_time()
            request = request._replace(user=self._caller(headers, certificate))
            if path in self._discovery and request.method == "GET":
                return self._discovery[path]
            if path in (f"apis/{AUTHORIZATION}/v1/{plural}" for plural in REVIEWS):
                with self._api.lock:
                    return review_access(self._api, request)
            return self._handle(request, target_of(request))
        except ApiError as error:
            return refused(error)

    def _handle(self, request: HttpRequest, target: Target) -> Response:
        try:
            call = route(request, target, self._kinds)
        except ApiError:  # Whoever has no right to a path does not learn whether it exists.
            with self._api.lock:
                require(self._api.full_authorizer, target.review(request))
            raise
        self._closing.wait(self.delay.total_seconds())
        with self._api.lock:
            try:
                self._fail_if_asked(call)
                require(self._api.full_authorizer, target.review(request))
                response = perform(self._api, call, self._watches)
            except ApiError as error:
                response = refused(error)
            except Exception as error:  # noqa: BLE001  # A test's own authorizer may raise.
                response = refused(InternalError(f"the server failed: {error!r}"))
            resource = "/".join(filter(None, [call.kind.plural, call.subresource]))
            username = request.user.username
            self._log.append(LoggedRequest(username, call.verb, resource, call.name, response.code))
        warnings = [("Warning", f"299 - {json.dumps(text)}") for text in call.warnings]
        return response._replace(headers=[*response.headers, *warnings])

    def _fail_if_asked(self, call: Call) -> None:
        if failure := next((one for one in self._failures if one.fits(call)), None):
            self._failures.remove(failure)
            raise HttpError(failure.code, "the test asked for this failure")

    def _caller(self, headers: Message, certificate: bytes | None) -> UserInfo:
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        user = certificate_user(certificate, self.cluster) if certificate else None
        if not (user := user or (self._tokens.get(token) if scheme.lower() == "bearer" else None)):
            raise HttpError(
                401, "log in with a token from kubeconfig(), or a valid client certificate"
            )
        with self._api.lock:
            return impersonated(with_implied_group(user), headers, self._api.full_authorizer)

    def _keep_time(self) -> None:
        with self._api.lock:
            if self._clock is not None:
                last, self._clock = self._clock, time.monotonic()
                self.cluster.advance(timedelta(seconds=self._clock - last))

    def _run(self, controllers: bool, signers: tuple[Signer, ...]) -> None:
        seen = None
        while not self._closing.wait(_TICK_SECONDS):
            self._keep_time()
            if seen == (seen := (self.cluster.resource_version, whole_seconds(self.cluster.now))):
                continue
            passes: list[Callable[[], object]] = [
                partial(self.cluster.run_signers, one) for one in signers
            ]
            if controllers:
                passes += [
                    self.cluster.run_approver,
                    self.cluster.run_signers,
                    self.cluster.run_cleaners,
                ]
            for one_pass in passes:
                try:
                    with suppress(SigningError, ApiError):  # As in a cluster, it is tried again.
                        one_pass()
                except Exception as error:  # noqa: BLE001  # A test's own policy may raise.
                    self._crash = self._crash or error

    def _close(self) -> None:
        self._closing.set()
        with self._api.lock:
            self._watches.is_closing = True
            self._api.lock.notify_all()
        self._listener.close()


@contextmanager
def serve(
    cluster: Cluster,
    *,
    real_time: bool = False,
    controllers: bool = False,
    signers: Iterable[Signer] = (),
) -> Iterator[Server]:
    """Serve a cluster over HTTPS on loopback, until the `with` block ends.

    It has the kinds that the cluster stores, and access reviews.

    Args:
        cluster: Its `release` decides which API versions are served.
        real_time: Let the cluster's clock run by itself. `advance` still moves it further.
        controllers: Let the built-in approver, signers and cleaners run by themselves.
        signers: Your own signers, to run by themselves too.

    Yields:
        The server, with its `url` and `kubeconfig()`.

    Raises:
        Exception: At the end of the block, the first one that a signer's policy raised.
    """
    expect(Cluster, cluster, "cluster")
    own = expect_all(Signer, signers, "signers")
    with tempfile.TemporaryDirectory(prefix="k8scerts-") as folder:
        server = Server(cluster, Path(folder), real_time)
        background = threading.Thread(
            target=server._run, args=(controllers, own), name="k8scerts-controllers", daemon=True
        )
        background.start()
        try:
            yield server
        finally:
            server._close()
            background.join()
            if server._crash:
                raise server._crash
