import importlib
import json
import os
import select
import socket
import socketserver
import ssl
import threading

import pytest

from k8scerts import CertificateSigningRequest

kubernetes = pytest.importorskip("kubernetes")
connection = importlib.import_module("connection")
CSRS = connection.path("certificates.k8s.io/v1", CertificateSigningRequest)


@pytest.fixture
def log_in(tmp_path, monkeypatch):
    def with_files(*kubeconfigs):
        files = [tmp_path / str(number) for number in range(len(kubeconfigs))]
        for file, kubeconfig in zip(files, kubeconfigs, strict=True):
            file.write_text(json.dumps(kubeconfig))
        monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))
        monkeypatch.setattr(kubernetes.client.Configuration, "_default", None)
        connection.load_kubeconfig()
        return connection.Api()

    return with_files


def test_a_kubeconfig_may_be_in_several_files(server, log_in):
    whole = server.kubeconfig()
    with log_in(whole | {"users": []}, whole | {"clusters": [], "contexts": []}) as api:
        assert api.call("GET", CSRS)["items"] == []


def test_it_goes_through_the_proxy_of_the_kubeconfig(server, log_in):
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

    with socketserver.TCPServer(("127.0.0.1", 0), Tunnel) as proxy:
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        kubeconfig = server.kubeconfig()
        kubeconfig["clusters"][0]["cluster"]["proxy-url"] = (
            f"http://127.0.0.1:{proxy.server_address[1]}"
        )
        with log_in(kubeconfig) as api:
            assert api.call("GET", CSRS)["items"] == []
    assert asked == [server.url.removeprefix("https://")]


def test_it_waits_as_long_as_the_server_asks(server, log_in, monkeypatch):
    server.fail(429)
    with log_in(server.kubeconfig()) as api:
        with pytest.raises(connection.RefusalError, match=r"^the server answered 429: [^{]+$"):
            api.call("GET", CSRS)
        stopped = type("Clock", (), {"monotonic": lambda: api._paused_until - 1})
        stopped.sleep = (pauses := []).append
        monkeypatch.setattr(connection, "time", stopped)
        api.call("GET", CSRS)
    assert pauses == [pytest.approx(1)]


def test_it_verifies_the_server_but_not_in_pythons_strict_mode(server, log_in, monkeypatch):
    default = ssl.create_default_context

    def as_in_python_3_13(**options):
        (context := default(**options)).verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    kubeconfig = server.kubeconfig()
    kubeconfig["clusters"][0]["cluster"]["tls-server-name"] = "other.example"
    with log_in(kubeconfig) as api:
        assert not api._pool.conn_kw["ssl_context"].verify_flags & ssl.VERIFY_X509_STRICT
        with pytest.raises(Exception, match=r"other\.example"):
            api.call("GET", CSRS)
