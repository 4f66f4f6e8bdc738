"""Connections that check their peer before they carry a byte."""

import functools
import socket
import ssl
from contextlib import suppress
from typing import Any

from k8scerts._common.arguments import wrong_type
from k8scerts._common.text import printable
from k8scerts.requesting import SpiffeID
from k8scerts.workload._peers import PeerError, spiffe_id

# These are not logged. The first two mean that the handshake is not finished yet. The others mean
# that the peer has left, as a TCP probe does.
_NO_REFUSALS = (
    ssl.SSLWantReadError,
    ssl.SSLWantWriteError,
    ssl.SSLEOFError,
    ssl.SSLSyscallError,
    ssl.SSLZeroReturnError,
)


class _Checked:
    """What our `SSLObject` and our `SSLSocket` add to Python's.

    OpenSSL would finish a delayed handshake inside a read or a write, and we would not know. So
    each of those methods finishes it first.
    """

    context: Any  # made by a `Front`
    _is_allowed = False

    def do_handshake(self: Any, *arguments: Any, **options: Any) -> None:
        """Do the handshake, and then check who the peer is. Log why if either fails."""
        front = self.context.front
        try:
            super().do_handshake(*arguments, **options)  # type: ignore[misc]
            front.check(self.getpeercert(binary_form=True))
        except _NO_REFUSALS:
            raise
        except ssl.SSLError as error:
            # Most servers drop a failed handshake without a word.
            role = "client" if self.server_side else "server"
            cause = f"the handshake with a {role} failed: {_cause_of(error)}"
            front.throttle.warn(cause, self._where())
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

    def _where(self) -> str:
        """Return the peer's address for the log. Only a socket knows it."""
        return ""


class _CheckedSocket(_Checked):
    """What only a socket needs, beyond `_Checked`."""

    def send(self, *arguments: Any, **options: Any) -> Any:
        self._finish_handshake()
        return super().send(*arguments, **options)  # type: ignore[misc]

    def accept(self: Any) -> tuple[ssl.SSLSocket, Any]:
        """Accept a connection, and have the front wrap it.

        The listening socket's own context has the files as they were when the server started.
        """
        plain, address = socket.socket.accept(self)
        secure = self.context.front.wrap_socket(
            plain,
            server_side=True,
            do_handshake_on_connect=self.do_handshake_on_connect,
            suppress_ragged_eofs=self.suppress_ragged_eofs,
        )
        return secure, address

    def _where(self: Any) -> str:
        with suppress(OSError, IndexError):
            return f" (its address is {self.getpeername()[0]})"
        return ""


class CheckedObject(_Checked, ssl.SSLObject):
    """An `SSLObject`, as asyncio uses it, that checks its peer."""


@functools.cache
def checked_socket(base: type) -> type[ssl.SSLSocket]:
    """Return our subclass of `ssl.SSLSocket`, which gevent may replace at any time."""
    return type("CheckedSocket", (_CheckedSocket, base), {})


def _cause_of(error: ssl.SSLError) -> str:
    """Return why a handshake failed, in words for the log."""
    if isinstance(error, PeerError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate does not verify: {printable(error.verify_message)}"
    reason = getattr(error, "reason", None) or str(error)  # such as WRONG_VERSION_NUMBER
    return reason.replace("_", " ").lower()


def peer(connection: object) -> SpiffeID:
    """Return who is at the other end of a connection that an `Identity` has allowed.

    Args:
        connection: An `SSLSocket` or an `SSLObject`. It may also be anything whose `get_extra_info`
            gives one: asyncio's transport or stream writer, or aiohttp's request.

    Returns:
        The peer's ID. It is equal to its own text, and `matches` tests it against a pattern.

    Raises:
        ArgumentError: The connection is not from an `Identity`, so its peer may be unchecked.
        PeerError: It has not been allowed, or the peer has a DNS name and no SPIFFE ID.
    """
    secure: Any = connection
    if extra_info := getattr(connection, "get_extra_info", None):
        secure = extra_info("ssl_object")
    if not isinstance(secure, _Checked):
        raise wrong_type("connection", "an open connection from a context of an Identity", secure)
    if not secure._is_allowed:
        raise PeerError("the handshake has not succeeded")
    return spiffe_id(secure.getpeercert(binary_form=True))  # type: ignore[attr-defined]
