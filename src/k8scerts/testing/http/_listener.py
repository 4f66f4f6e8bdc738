"""The server's socket on loopback, and a thread for each connection."""

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress


class Listener:
    """Accepts TLS connections on a free port, from when it is made until it is closed.

    Args:
        context: Returns the TLS context for a new connection.
        serve: Is called with each connection, in a thread of its own.
    """

    def __init__(
        self, context: Callable[[], ssl.SSLContext], serve: Callable[[ssl.SSLSocket], object]
    ) -> None:
        self._context = context
        self._serve = serve
        self._socket = socket.create_server(("127.0.0.1", 0), backlog=512)
        _, port = self._socket.getsockname()
        self.port: int = port
        self._is_closing = False
        # TLS takes over the socket that it wraps. So we keep a duplicate, to hang up with.
        self._open: dict[threading.Thread, socket.socket] = {}
        self._acceptor = threading.Thread(
            target=self._accept, name="k8scerts-listener", daemon=True
        )
        self._acceptor.start()

    def close(self) -> None:
        """Stop accepting, end every connection, and wait until all the threads have ended."""
        self._is_closing = True
        socket.create_connection(("127.0.0.1", self.port)).close()  # It wakes the acceptor.
        self._acceptor.join()
        self._socket.close()
        for thread, handle in self._open.items():
            _hang_up(handle)
            thread.join()
            handle.close()

    def _accept(self) -> None:
        while not self._is_closing:
            try:
                plain, _ = self._socket.accept()
            except ConnectionError:
                continue
            self._close_ended()
            handle = plain.dup()
            thread = threading.Thread(
                target=self._talk, args=(plain, handle), name="k8scerts-connection", daemon=True
            )
            self._open[thread] = handle
            thread.start()

    def _close_ended(self) -> None:
        """Close the duplicate sockets of the connections that have ended."""
        ended = [thread for thread in self._open if not thread.is_alive()]
        for thread in ended:
            self._open.pop(thread).close()

    def _talk(self, plain: socket.socket, handle: socket.socket) -> None:
        """Serve one connection. An `OSError` is normal: a test may kill its client, or skip TLS."""
        try:
            with (
                suppress(OSError),
                plain,
                self._context().wrap_socket(plain, server_side=True) as secure,
            ):
                self._serve(secure)
        finally:
            _hang_up(handle)


def _hang_up(handle: socket.socket) -> None:
    with suppress(OSError):
        handle.shutdown(socket.SHUT_RDWR)
