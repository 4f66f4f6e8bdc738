import asyncio
import base64
import json
import os
import select
import socket
import socketserver
import ssl
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import aiohttp
import pytest

from k8scerts import ArgumentError, approval, requesting, signing, testing
from k8scerts.controller import _api, _login
from k8scerts.policy import AllowList

CSRS = "/apis/certificates.k8s.io/v1/certificatesigningrequests"


def call(kubeconfig, *paths):
    """Return the answer to each call, or its refusal."""

    async def main():
        api, answers = _api.Api(_login.log_in(kubeconfig)), []
        try:
            for path in paths:
                try:
                    answers.append(await api.call("GET", path))
                except _api.RefusalError as error:
                    answers.append(error)
        finally:
            await api.close()
        return answers

    return asyncio.run(main())


def test_a_kubeconfig_may_be_in_several_files(server, tmp_path, monkeypatch):
    whole = server.kubeconfig()
    (tmp_path / "a").write_text(json.dumps(whole | {"users": []}))
    (tmp_path / "b").write_text(json.dumps(whole | {"clusters": [], "contexts": []}))
    monkeypatch.setenv("KUBECONFIG", f"{tmp_path / 'a'}{os.pathsep}{tmp_path / 'b'}")
    assert call(None, CSRS)[0]["items"] == []


@pytest.mark.parametrize("text", [None, "", "users: [{token: secret", "current-context: gone"])
def test_a_faulty_kubeconfig_gets_one_line_that_quotes_none_of_it(tmp_path, text):
    if text is not None:
        (tmp_path / "config").write_text(text)
    with pytest.raises(ArgumentError, match=r"\Acannot log in[^\n]*\Z") as caught:
        _login.log_in(tmp_path / "config")
    assert "secret" not in str(caught.value)


def test_it_goes_through_the_proxy_of_the_kubeconfig(server, monkeypatch):
    asked = []

    class Tunnel(socketserver.StreamRequestHandler):
        def handle(self):
            asked.append(self.rfile.readline().split()[1].decode())
            while self.rfile.readline().strip():
                pass
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            with socket.create_connection(("127.0.0.1", int(server.url.split(":")[2]))) as far:
                other = {far: self.request, self.request: far}
                while data := (ready := select.select(other, [], [])[0][0]).recv(65536):
                    other[ready].sendall(data)

    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with socketserver.TCPServer(("127.0.0.1", 0), Tunnel) as proxy:
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        kubeconfig = server.kubeconfig()
        url = f"http://127.0.0.1:{proxy.server_address[1]}"
        kubeconfig["clusters"][0]["cluster"]["proxy-url"] = url
        assert call(kubeconfig, CSRS)[0]["items"] == []
    assert asked == [server.url.removeprefix("https://")]


def test_after_a_retry_after_every_call_waits(server, monkeypatch):
    clock = type("Clock", (), {"seconds": 0, "monotonic": lambda: clock.seconds})

    async def sleep(seconds):
        clock.seconds += seconds

    monkeypatch.setattr(_api, "time", clock)
    monkeypatch.setattr(
        _api, "asyncio", type("Asyncio", (), {"sleep": sleep, "Lock": asyncio.Lock})
    )
    server.fail(429)
    refusal, answer = call(server.kubeconfig(), CSRS, "/api/v1/secrets")
    assert (refusal.status, answer["items"], clock.seconds) == (429, [], 1)


def test_it_checks_the_servers_name_but_not_in_pythons_strict_mode(server):
    kubeconfig = server.kubeconfig()
    assert not _login.log_in(kubeconfig).tls.verify_flags & ssl.VERIFY_X509_STRICT
    kubeconfig["clusters"][0]["cluster"]["tls-server-name"] = "other.example"
    with pytest.raises(aiohttp.ClientError, match=r"other\.example"):
        call(kubeconfig, CSRS)


@contextmanager
def server_under(ca, folder):
    now, key = datetime.now(UTC), requesting.generate_key()
    options = {"signer_name": "a.example/b", "usages": ["server auth"], "key": key}
    csr = approval.approve(testing.make_csr("", ip_addresses=["127.0.0.1"], **options), now=now)
    rules = AllowList(ip_networks=["127.0.0.1/32"], usages=["server auth"])
    (leaf, _) = signing.Signer("a.example/b", rules, ca).sign(csr.request, now=now).chain
    (file := folder / "server.pem").write_text(requesting.Credential(key, leaf.pem).bundle_pem)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\n{}")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        yield f"https://127.0.0.1:{server.server_port}"


def test_the_clusters_ca_may_be_an_intermediate(server, tmp_path):
    now, kubeconfig = datetime.now(UTC), server.kubeconfig()
    middle = testing.make_ca("cluster", now=now, issuer=testing.make_ca("root", now=now))
    anchor = base64.b64encode(middle.certificate.pem.encode()).decode()
    with server_under(middle, tmp_path) as url:
        kubeconfig["clusters"][0]["cluster"] = {"server": url, "certificate-authority-data": anchor}
        assert call(kubeconfig, "/version") == [{}]
