"""An SSLContext that lasts, though its files change.

OpenSSL cannot take an anchor out of a context. So the context that a library holds is a front: it
hands each connection to a hidden one, which is made for one version of the files. The front has no
key and trusts nobody. Nothing that a library does to it reaches a connection, and a library that
got past its methods could finish no handshake.
"""

import socket
import ssl
from collections.abc import Callable, Iterable
from typing import Any, Self, cast

from k8scerts._common.arguments import wrong_type
from k8scerts.errors import ArgumentError
from k8scerts.requesting import SpiffeID
from k8scerts.workload._files import Contents, Latest, Paths, log, pem_files
from k8scerts.workload._peers import PeerError, spiffe_id


class _Checked:
    """OpenSSL would finish a delayed handshake inside a read or a write, and we would not know."""

    _is_allowed = False

    def do_handshake(self: Any, *arguments: Any, **options: Any) -> None:
        super().do_handshake(*arguments, **options)  # type: ignore[misc]
        try:
            self.context.front.check(self.getpeercert(binary_form=True))
        except PeerError as refusal:
            if self.server_side:  # Most servers drop a failed handshake without a word.
                log.warning("refused a connection: %s", refusal)
            raise
        self._is_allowed = True

    def read(self, *arguments: Any, **options: Any) -> Any:
        self._finish_handshake()
        return super().read(*arguments, **options)  # type: ignore[misc]

    def write(self, data: Any) -> Any:
        self._finish_handshake()
        return super().write(data)  # type: ignore[misc]

    def _finish_handshake(self) -> None:
        if not self._is_allowed:
            self.do_handshake()


class _Object(_Checked, ssl.SSLObject):
    pass


class _Socket(_Checked, ssl.SSLSocket):
    do_handshake_on_connect: bool
    suppress_ragged_eofs: bool

    def send(self, data: Any, flags: int = 0) -> int:
        self._finish_handshake()
        return super().send(data, flags)

    def accept(self) -> tuple[ssl.SSLSocket, Any]:
        """A listening socket is older than the files."""
        plain, address = socket.socket.accept(self)
        front = cast(_Version, self.context).front
        options = self.do_handshake_on_connect, self.suppress_ragged_eofs
        return front.wrap_socket(plain, True, *options), address


class _Version(ssl.SSLContext):
    sslobject_class, sslsocket_class = _Object, _Socket
    front: "Front"
    alpn_protocols: tuple[str, ...] = ()


def _ignore(*_arguments: object, **_options: object) -> None:
    """The files alone say whom we trust, and who we are."""


class Front(ssl.SSLContext):
    def __new__(cls, protocol: int, *_arguments: object) -> Self:
        front = super().__new__(cls, protocol)
        ssl.SSLContext.verify_mode.__set__(front, ssl.CERT_REQUIRED)  # type: ignore[attr-defined]
        return front

    def __init__(
        self,
        protocol: int,
        paths: Paths,
        check: Callable[[bytes | None], None] | None,
        dns_name: str | None = None,
    ) -> None:
        self.check = check or _ignore
        self._paths, self._dns_name = paths, dns_name
        self._is_server = protocol == ssl.PROTOCOL_TLS_SERVER
        self._alpn_protocols: tuple[str, ...] = ()
        self._latest = Latest(paths, self._load)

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
        """The session is dropped: to resume one would skip the check of the chain."""
        options = do_handshake_on_connect, suppress_ragged_eofs, self._dns_name or server_hostname
        return self._version(server_side).wrap_socket(sock, server_side, *options)

    def wrap_bio(
        self,
        incoming: ssl.MemoryBIO,
        outgoing: ssl.MemoryBIO,
        server_side: bool = False,
        server_hostname: str | bytes | None = None,
        session: ssl.SSLSession | None = None,
    ) -> ssl.SSLObject:
        name = self._dns_name or server_hostname
        return self._version(server_side).wrap_bio(incoming, outgoing, server_side, name)

    def _version(self, server_side: bool) -> _Version:
        if bool(server_side) != self._is_server:
            needed = "server_context" if server_side else "client_context"
            raise ArgumentError(f"this context is for the other side; use {needed}")
        version = self._latest.get()
        if version.alpn_protocols != (wanted := self._alpn_protocols):
            version.set_alpn_protocols(wanted)
            version.alpn_protocols = wanted
        return version

    def _load(self, contents: Contents) -> _Version:
        version = _Version(self.protocol)
        version.front = self
        version.minimum_version = ssl.TLSVersion.TLSv1_3  # It has no renegotiation.
        version.check_hostname = bool(self._dns_name)
        version.hostname_checks_common_name = False
        version.verify_mode = ssl.CERT_REQUIRED
        version.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # An anchor need not be a root.
        version.load_verify_locations(cadata=pem_files(self._paths, contents).trust.decode())
        if self._paths.chain:
            # With no password, OpenSSL would ask for one on the terminal.
            version.load_cert_chain(self._paths.chain, self._paths.key, password=b"")
        if self._is_server:
            version.num_tickets = 0
        return version


def peer(connection: object) -> SpiffeID:
    """Who is at the other end of a connection that an `Identity` has allowed.

    Args:
        connection: An `SSLSocket` or `SSLObject`, or what has one as its extra info: asyncio's
            transport or stream writer, or aiohttp's request.

    Raises:
        ArgumentError: The connection is not from an `Identity`, so nobody may have checked it.
        PeerError: It has not been allowed, or the peer has a DNS name and no SPIFFE ID.
    """
    extra_info = getattr(connection, "get_extra_info", None)
    secure = extra_info("ssl_object") if extra_info else connection
    if not isinstance(secure, _Object | _Socket):
        raise wrong_type("connection", "an open connection from a context of an Identity", secure)
    if not secure._is_allowed:
        raise PeerError("the handshake has not succeeded")
    return spiffe_id(secure.getpeercert(binary_form=True))
