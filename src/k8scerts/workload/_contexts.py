"""An SSLContext that lasts, though its files change.

OpenSSL cannot take an anchor out of a context. So the context that a library holds is a front: it
hands each connection to a hidden one, which is made for one version of the files. The front has no
key and trusts nobody. Nothing that a library does to it reaches a connection, and a library that
got past its methods could finish no handshake.
"""

import functools
import socket
import ssl
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias, cast

from k8scerts.errors import ArgumentError
from k8scerts.workload import _openssl as openssl
from k8scerts.workload._connections import CheckedObject, checked_socket
from k8scerts.workload._files import Files, Paths, PemFiles
from k8scerts.workload._log import Throttle

Check: TypeAlias = Callable[[bytes | None], None]


class _Recipe(NamedTuple):
    """All that a hidden context is made from. If any of it changes, we make another."""

    files: PemFiles
    alpn_protocols: tuple[str, ...]
    socket_class: type


class _Hidden(NamedTuple):
    """A hidden context, and what it was made from."""

    recipe: _Recipe
    context: ssl.SSLContext


def _ignore(*_arguments: object, **_options: object) -> None:
    """Do nothing. Only the files say whom we trust, and who we are."""


class Front:
    """What our contexts put in place of the methods of `ssl.SSLContext`."""

    def start(
        self, is_server: bool, paths: Paths, check: Check | None, dns_name: str | None
    ) -> None:
        """Set the front up, in place of an `__init__`.

        Args:
            check: Takes the peer's verified leaf, and raises `PeerError` unless it is allowed.
            dns_name: A name that the server's certificate must have.
        """
        self.check = check or _ignore
        self.throttle = Throttle()
        self._is_server = is_server
        self._dns_name = dns_name
        self._files = Files(paths, openssl.try_out)
        self._alpn_protocols: tuple[str, ...] = ()
        self._hidden: _Hidden | None = None

    # A library may call or set these. It gets no error, and nothing changes.
    load_cert_chain = load_default_certs = load_verify_locations = _ignore
    set_default_verify_paths = _ignore
    verify_mode = property(lambda _: ssl.CERT_REQUIRED, _ignore)
    # This tells urllib3 and the like that the context checks who the server is.
    check_hostname = property(lambda self: not self._is_server, _ignore)

    def set_alpn_protocols(self, alpn_protocols: Iterable[str]) -> None:
        self._alpn_protocols = tuple(alpn_protocols)

    def wrap_socket(
        self,
        sock: socket.socket,
        server_side: bool = False,
        do_handshake_on_connect: bool = True,
        suppress_ragged_eofs: bool = True,
        server_hostname: str | bytes | None = None,
        session: ssl.SSLSession | None = None,
    ) -> ssl.SSLSocket:
        """Wrap a socket with the current hidden context.

        `session` is ignored, because a resumed session would skip the check of the chain.
        """
        name = self._dns_name or server_hostname
        return self._current(server_side).wrap_socket(
            sock, server_side, do_handshake_on_connect, suppress_ragged_eofs, name
        )

    def wrap_bio(
        self,
        incoming: ssl.MemoryBIO,
        outgoing: ssl.MemoryBIO,
        server_side: bool = False,
        server_hostname: str | bytes | None = None,
        session: ssl.SSLSession | None = None,
    ) -> ssl.SSLObject:
        """Wrap two buffers with the current hidden context. `session` is ignored here too."""
        name = self._dns_name or server_hostname
        return self._current(server_side).wrap_bio(incoming, outgoing, server_side, name)

    def _current(self, server_side: bool) -> ssl.SSLContext:
        """Return the hidden context for the files as they are now. Make it if they are new."""
        if bool(server_side) != self._is_server:
            needed = "server_context" if server_side else "client_context"
            raise ArgumentError(f"this context is for the other side; use {needed}")
        recipe = _Recipe(self._files.get(), self._alpn_protocols, ssl.SSLSocket)
        hidden = self._hidden  # Another thread may replace it meanwhile.
        if not hidden or hidden.recipe != recipe:
            hidden = _Hidden(recipe, self._make_hidden(recipe))
            self._hidden = hidden
        return hidden.context

    def _make_hidden(self, recipe: _Recipe) -> ssl.SSLContext:
        base: type = openssl.context_class()
        context: Any = _subclass(base)(_protocol(self._is_server))
        context.front = self
        context.sslobject_class = CheckedObject
        context.sslsocket_class = checked_socket(recipe.socket_class)
        openssl.set_natively(
            context,
            minimum_version=ssl.TLSVersion.TLSv1_3,  # It has no renegotiation.
            check_hostname=bool(self._dns_name),
            verify_mode=ssl.CERT_REQUIRED,
            # An anchor need not be a root.
            verify_flags=context.verify_flags | ssl.VERIFY_X509_PARTIAL_CHAIN,
        )
        context.hostname_checks_common_name = False
        if self._is_server:
            context.num_tickets = 0  # so that no client can resume a session
        if recipe.alpn_protocols:
            context.set_alpn_protocols(recipe.alpn_protocols)
        openssl.load(context, recipe.files)
        return cast(ssl.SSLContext, context)


def new_context(
    paths: Paths, check: Check | None, *, is_server: bool, dns_name: str | None = None
) -> ssl.SSLContext:
    """Return a new front.

    Libraries test whether it is an `ssl.SSLContext`, and that name may have been patched. So the
    front's class is made from whatever class the name has now.
    """
    context: Any = _subclass(Front, ssl.SSLContext)(_protocol(is_server))
    openssl.set_natively(context, verify_mode=ssl.CERT_REQUIRED)
    context.start(is_server, paths, check, dns_name)
    return cast(ssl.SSLContext, context)


@functools.cache
def _subclass(*bases: type) -> type:
    """Return a class with these bases. The same bases always give the same class."""
    return type("SSLContext", bases, {})


def _protocol(is_server: bool) -> int:
    return ssl.PROTOCOL_TLS_SERVER if is_server else ssl.PROTOCOL_TLS_CLIENT
