"""A socket on loopback with a thread for each connection, and an end that leaves none behind."""

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress


class Listener:
    def __init__(
        self, context: Callable[[], ssl.SSLContext], serve: Callable[[ssl.SSLSocket], object]
    ) -> None:
        self._context, self._serve = context, serve
        self._socket = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port: int = self._socket.getsockname()[1]
        self._is_closing = False
        # TLS takes its socket over, so a duplicate is kept by which to end the connection.
        self._open: dict[threading.Thread, socket.socket] = {}
        self._acceptor = threading.Thread(
            target=self._accept, name="k8scerts-listener", daemon=True
        )
        self._acceptor.start()

    def close(self) -> None:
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
            for ended in [thread for thread in self._open if not thread.is_alive()]:
                self._open.pop(ended).close()
            handle = plain.dup()
            thread = threading.Thread(
                target=self._talk, args=(plain, handle), name="k8scerts-connection", daemon=True
            )
            self._open[thread] = handle
            thread.start()

    def _talk(self, plain: socket.socket, handle: socket.socket) -> None:
        # Tests kill their clients, and some speak no TLS.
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
