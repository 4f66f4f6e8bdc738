"""A cluster behind HTTPS, for real clients."""

import base64
import json
import secrets
import ssl
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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
_REVIEW_PATHS = {f"apis/{AUTHORIZATION}/v1/{plural}" for plural in REVIEWS}


@attrs.frozen
class LoggedRequest:
    """A request that the server answered. See `Server.requests`.

    Attributes:
        username: Who made it. If it impersonated a user, this is that user.
        verb: The verb as RBAC names it, such as `list` or `patch`.
        resource: The resource as RBAC names it, such as `certificatesigningrequests/status`.
        name: The name in the URL. It is empty for a list or a create.
        code: The status code of the answer.
    """

    username: str
    verb: str
    resource: str
    name: str
    code: int


class _Failure(NamedTuple):
    """An error that a test has asked for, and that waits for a request that it fits."""

    code: int
    verb: str | None
    subresource: str | None

    def fits(self, call: Call) -> bool:
        if self.subresource is not None and self.subresource != call.subresource:
            return False
        if self.verb:
            return call.verb == self.verb
        if self.code == 409:  # A client expects a conflict only when it changes an object.
            return call.verb in ("update", "patch")
        return True


class Server:
    """An HTTPS server in front of a `Cluster`. Get one from `serve`.

    Attributes:
        cluster: The cluster behind the server. A test may call it directly at any time.
        url: The address of the server, such as `https://127.0.0.1:40123`.
        delay: How long each request to a stored kind waits before it is handled. You may set it.
    """

    def __init__(self, cluster: Cluster, folder: Path, real_time: bool) -> None:
        self.cluster = cluster
        self.delay = timedelta()
        self._api = cluster._api
        self._folder = folder
        self._tls = Tls(folder)
        # When the cluster's clock was last moved to follow the real one. None if it does not.
        self._last_tick = time.monotonic() if real_time else None
        self._tokens: dict[str, UserInfo] = {}
        self._failures: list[_Failure] = []
        self._crash: Exception | None = None
        self._log: list[LoggedRequest] = []
        self._watches = reads.Watches()
        self._closing = threading.Event()
        self._kinds = served_kinds(cluster.release)
        self._public = public_answers(cluster.release)
        self._discovery = discovery_answers(cluster.release)
        self._listener = Listener(
            self._context, lambda connection: Connection(connection, self._answer)
        )
        self.url = f"https://127.0.0.1:{self._listener.port}"

    @property
    def requests(self) -> tuple[LoggedRequest, ...]:
        """The requests to a stored kind so far, oldest first.

        It leaves out discovery, access reviews, and requests that failed to log in or had no route.
        """
        return tuple(self._log)

    def kubeconfig(self, user: UserInfo = ADMIN) -> dict[str, Any]:
        """Return a kubeconfig as a dict, with a new token that logs in as this user."""
        token = secrets.token_urlsafe()
        self._tokens[token] = expect(UserInfo, user, "user")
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
        """Write a kubeconfig for this user, and return its path, for kubectl or another process.

        The file is deleted when the server closes.
        """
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
            times: How many requests get the error.
            verb: If given, only requests with this verb get it.
            subresource: If given, only requests to this subresource get it.

        Raises:
            ArgumentError: `code` is not the status code of an error, or `verb` is not a verb.
        """
        if expect(int, code, "code") < 400 or code not in Connection.responses:
            raise ArgumentError(f"{code} is not the status code of an error")
        if verb is not None and verb not in get_args(_Verb):
            raise ArgumentError(f"{quote(verb)} is not a verb; {suggestion(verb, get_args(_Verb))}")
        expect(int, times, "times")
        with self._api.lock:
            self._failures += [_Failure(code, verb, subresource)] * times

    def expire_watches(self) -> None:
        """End every open watch with a 410, so that its client must list again.

        From now on, a watch or a page of a list from an older resourceVersion gets a 410 too.
        """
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
        """Authenticate a request, and return its answer or its refusal."""
        path = "/".join(request.path)
        try:
            if path in self._public and request.method == "GET":
                return self._public[path]
            self._keep_time()
            request = request._replace(user=self._caller(headers, certificate))
            if path in self._discovery and request.method == "GET":
                return self._discovery[path]
            if path in _REVIEW_PATHS:
                with self._api.lock:
                    return review_access(self._api, request)
            return self._handle(request, target_of(request))
        except ApiError as error:
            return refused(error)

    def _handle(self, request: HttpRequest, target: Target) -> Response:
        """Authorize, answer and log a request for a resource."""
        try:
            call = route(request, target, self._kinds)
        except ApiError:  # A 403 comes first, so that a 404 tells nothing to a user with no right.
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
            resource = call.kind.plural
            if call.subresource:
                resource += f"/{call.subresource}"
            username = request.user.username
            self._log.append(LoggedRequest(username, call.verb, resource, call.name, response.code))
        # Kubernetes sends each warning with the code 299 and no agent (RFC 7234, section 5.5).
        warnings = [("Warning", f"299 - {json.dumps(text)}") for text in call.warnings]
        return response._replace(headers=[*response.headers, *warnings])

    def _fail_if_asked(self, call: Call) -> None:
        """Raise the first failure that the test has asked for and that fits, and use it up."""
        for failure in self._failures:
            if failure.fits(call):
                self._failures.remove(failure)
                raise HttpError(failure.code, "the test asked for this failure")

    def _caller(self, headers: Message, certificate: bytes | None) -> UserInfo:
        """Return the user that a request acts as. A valid certificate comes before a token."""
        user = certificate_user(certificate, self.cluster) if certificate else None
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        if user is None and scheme.lower() == "bearer":
            user = self._tokens.get(token)
        if user is None:
            raise HttpError(
                401, "log in with a token from kubeconfig(), or a valid client certificate"
            )
        with self._api.lock:
            return impersonated(with_implied_group(user), headers, self._api.full_authorizer)

    def _keep_time(self) -> None:
        """Move the cluster's clock by the real time that has passed, if it follows real time."""
        with self._api.lock:
            if self._last_tick is None:
                return
            now = time.monotonic()
            elapsed = timedelta(seconds=now - self._last_tick)
            self._last_tick = now
            self.cluster.advance(elapsed)

    def _run(self, controllers: bool, signers: tuple[Signer, ...]) -> None:
        """Until the server closes, run the controllers after each write and each new second."""
        last_state = None
        while not self._closing.wait(_TICK_SECONDS):
            self._keep_time()
            state = (self.cluster.resource_version, whole_seconds(self.cluster.now))
            if state == last_state:
                continue
            last_state = state
            for signer in signers:
                self._attempt(partial(self.cluster.run_signers, signer))
            if controllers:
                self._attempt(self.cluster.run_approver)
                self._attempt(self.cluster.run_signers)
                self._attempt(self.cluster.run_cleaners)

    def _attempt(self, run_controller: Callable[[], object]) -> None:
        """Run a controller once. Keep the first unexpected error, for `serve` to raise."""
        try:
            run_controller()
        except (SigningError, ApiError):
            pass  # As in a real cluster, the next pass tries again.
        except Exception as error:  # noqa: BLE001  # A test's own policy may raise.
            if self._crash is None:
                self._crash = error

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

    The server has discovery, the kinds that the cluster stores, and access reviews. It speaks only
    JSON, and does not simulate server-side apply.

    Args:
        cluster: The cluster to serve. Its `release` decides which API versions are served.
        real_time: Let the cluster's clock run by itself. `advance` still moves it further.
        controllers: Let the built-in approver, signers and cleaners run by themselves.
        signers: Your own signers, to run by themselves too.

    Yields:
        The server, with its `url` and `kubeconfig()`.

    Raises:
        Exception: At the end of the block, the first one that a signer's policy raised.

    Examples:
        >>> from datetime import UTC, datetime
        >>> with serve(Cluster(now=datetime.now(UTC)), controllers=True) as server:
        ...     kubeconfig = server.kubeconfig()  # Give this to your client.
        >>> kubeconfig["clusters"][0]["cluster"]["server"]
        'https://127.0.0.1:...'
    """
    expect(Cluster, cluster, "cluster")
    own_signers = expect_all(Signer, signers, "signers")
    with tempfile.TemporaryDirectory(prefix="k8scerts-") as folder:
        server = Server(cluster, Path(folder), real_time)
        background = threading.Thread(
            target=server._run,
            args=(controllers, own_signers),
            name="k8scerts-controllers",
            daemon=True,
        )
        background.start()
        try:
            yield server
        finally:
            server._close()
            background.join()
            if server._crash:
                raise server._crash
