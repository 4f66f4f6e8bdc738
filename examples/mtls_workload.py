"""Serve or call mutual TLS with a pod's projected files, and know the peer by its SPIFFE ID.

The folder holds credentials.pem and trust.pem, as in deploy/workload.yaml.
"""

import argparse
import functools
import http.client
import logging
import signal
import socket
import ssl
import sys
from collections.abc import Collection
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from k8scerts import K8sCertsError, pki
from k8scerts.requesting import SpiffeID

TIMEOUT = 10


def tls_context(folder: Path, protocol: int) -> ssl.SSLContext:
    """Ask for it at each connection. It is made anew when the kubelet has replaced the files."""
    while True:
        # The kubelet writes each version into a new folder, so the real path names the version.
        version = (folder / "credentials.pem").resolve().parent
        try:
            stamps = [
                (version / name).stat().st_mtime_ns for name in ("credentials.pem", "trust.pem")
            ]
            return _load(version, protocol, *stamps)
        except OSError:
            if (folder / "credentials.pem").resolve().parent == version:
                raise  # Otherwise the files were replaced while we read them.


@functools.lru_cache(maxsize=4)
def _load(version: Path, protocol: int, *_stamps: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False  # A SPIFFE certificate has no host name. See `peer`.
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_cert_chain(version / "credentials.pem")
    context.load_verify_locations(version / "trust.pem")
    return context


def peer(connection: ssl.SSLSocket) -> SpiffeID:
    """TLS has shown that the peer is some pod of the trust domain. This says which."""
    der = connection.getpeercert(binary_form=True)
    return SpiffeID.from_certificate(pki.Certificate.from_der(der))


class Server(ThreadingHTTPServer):
    def __init__(
        self, address: tuple[str, int], folder: Path, allowed: Collection[SpiffeID]
    ) -> None:
        self.folder, self.allowed = folder, allowed
        tls_context(folder, ssl.PROTOCOL_TLS_SERVER)  # Fail at the start if the files are wrong.
        super().__init__(address, Handler)

    def finish_request(self, request: socket.socket, client_address: tuple[str, int]) -> None:
        """This runs in the connection's own thread, so a slow handshake holds up no other."""
        request.settimeout(TIMEOUT)
        try:
            context = tls_context(self.folder, ssl.PROTOCOL_TLS_SERVER)
            with context.wrap_socket(request, server_side=True) as connection:
                super().finish_request(connection, client_address)
        except (OSError, K8sCertsError) as error:
            logging.warning("no connection with %s: %s", client_address[0], error)


class Handler(BaseHTTPRequestHandler):
    server: Server

    def parse_request(self) -> bool:
        """Every method comes through here, so none can forget the check."""
        if not super().parse_request():
            return False
        self.caller = peer(self.connection)
        if self.caller not in self.server.allowed:
            self.send_error(403)
        return self.caller in self.server.allowed

    def do_GET(self) -> None:
        body = f"hello, {self.caller}\n".encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def call(address: tuple[str, int], folder: Path, allowed: Collection[SpiffeID]) -> str:
    context = tls_context(folder, ssl.PROTOCOL_TLS_CLIENT)
    with closing(http.client.HTTPSConnection(*address, context=context, timeout=TIMEOUT)) as link:
        link.connect()
        if (server := peer(link.sock)) not in allowed:  # Nothing has been sent yet.
            raise PermissionError(f"the server is {server}, which is not allowed")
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
    options = flags.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        address, allowed = (options.host, options.port), set(map(SpiffeID.parse, options.allow))
        if options.action == "call":
            print(call(address, options.folder, allowed), end="")
        else:
            with Server(address, options.folder, allowed) as server:
                server.serve_forever()
    except (OSError, K8sCertsError, http.client.HTTPException) as error:
        sys.exit(f"cannot {options.action}: {error}")


if __name__ == "__main__":
    main()
