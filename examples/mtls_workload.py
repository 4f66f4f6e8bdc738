"""Serve or call mutual TLS with a pod's projected files, and know the peer by its SPIFFE ID.

The folder holds credentials.pem, and trust.pem unless --trust says otherwise. deploy/workload.yaml
runs it in two pods.
"""

import argparse
import http.client
import logging
import signal
import socket
import sys
from collections.abc import Collection
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from k8scerts import K8sCertsError, workload
from k8scerts.requesting import SpiffeID

TIMEOUT = 10

Allowed = Collection[SpiffeID | str]


class Server(ThreadingHTTPServer):
    def __init__(
        self,
        address: tuple[str, int],
        folder: Path,
        allowed: Allowed,
        trust: Path | str = "trust.pem",
    ) -> None:
        self.context = workload.Identity(folder, trust=trust).server_context(allow=allowed)
        super().__init__(address, Handler)

    def finish_request(self, request: socket.socket, client_address: tuple[str, int]) -> None:
        """This runs in the connection's own thread, so a slow handshake holds up no other."""
        request.settimeout(TIMEOUT)
        try:
            with self.context.wrap_socket(request, server_side=True) as connection:
                super().finish_request(connection, client_address)
        except OSError as error:
            logging.warning("no connection with %s: %s", client_address[0], error)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        body = f"hello, {workload.peer(self.connection)}\n".encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def call(
    address: tuple[str, int], folder: Path, allowed: Allowed, trust: Path | str = "trust.pem"
) -> str:
    context = workload.Identity(folder, trust=trust).client_context(allow=allowed)
    with closing(http.client.HTTPSConnection(*address, context=context, timeout=TIMEOUT)) as link:
        link.request("GET", "/")
        with link.getresponse() as response:
            if response.status != 200:
                raise PermissionError(f"the server answered {response.status}")
            return response.read().decode()


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("action", choices=["serve", "call"])
    flags.add_argument("folder", type=Path)
    flags.add_argument("host")
    flags.add_argument("port", type=int)
    flags.add_argument("--allow", action="append", required=True, metavar="SPIFFE_ID")
    flags.add_argument("--trust", default="trust.pem", help="the trust file; default: %(default)s")
    options = flags.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        arguments = (options.host, options.port), options.folder, options.allow, options.trust
        if options.action == "call":
            print(call(*arguments), end="")
        else:
            with Server(*arguments) as server:
                server.serve_forever()
    except (OSError, K8sCertsError, http.client.HTTPException) as error:
        sys.exit(f"cannot {options.action}: {error}")


if __name__ == "__main__":
    main()
