import importlib
import json
import os
import ssl

import pytest

from k8scerts import CertificateSigningRequest
from tests.support.relays import Relay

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
    with Relay(int(server.url.split(":")[2]), is_proxy=True) as proxy:
        kubeconfig = server.kubeconfig()
        kubeconfig["clusters"][0]["cluster"]["proxy-url"] = f"http://{proxy.address}"
        with log_in(kubeconfig) as api:
            assert api.call("GET", CSRS)["items"] == []
    assert [head.split()[1] for head in proxy.heads] == [server.url.removeprefix("https://")]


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
