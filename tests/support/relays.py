"""What stands between a client and its server: a load balancer, or an HTTP proxy."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """Passes each connection on to one port of loopback, for the length of a `with` block.

    Attributes:
        heads: If it is a proxy, the head of each CONNECT. It goes to that one port all the same.
    """

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, far_port, *, is_proxy=False):
        super().__init__(("127.0.0.1", 0), None)
        self.far_port, self.is_proxy, self.heads = far_port, is_proxy, []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self._open, self._silent = set(), set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.cut()
        self.server_close()

    def cut(self):
        """End the connections that are open now."""
        for near in self._open.copy():
            with suppress(OSError):
                near.shutdown(socket.SHUT_RDWR)

    def go_silent(self):
        """Pass on nothing more for the connections that are open now, not even their end."""
        self._silent |= self._open

    def finish_request(self, near, _):
        self._open.add(near)
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.far_port)) as far:
            if self.is_proxy:
                self.heads.append(near.recv(65536).decode())
                near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {near: far, far: near}
            while data := (ready := select.select(other, [], [])[0][0]).recv(65536):
                if near not in self._silent:
                    other[ready].sendall(data)
            while near in self._silent and near.recv(65536):
                pass
        self._open.discard(near)
