"""tests/real/test_logins.py compares many more kubeconfigs with a real kubectl."""

import asyncio
import base64
import json
import os
import ssl
import tempfile
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest

from k8scerts import ArgumentError, approval, requesting, signing, testing
from k8scerts.controller import _api
from k8scerts.controller.login import _proxies
from k8scerts.controller.login._login import Login
from k8scerts.policy import AllowList
from tests.support import kubeconfigs
from tests.support.controllers import RULES, CSRController
from tests.support.examples import WEB
from tests.support.programs import free_ports
from tests.support.relays import Relay
from tests.support.waiting import eventually

CSRS = "/apis/certificates.k8s.io/v1/certificatesigningrequests"
RECORDING = Path(__file__).parents[2] / "recordings/kubectl_logins.json"


def call(kubeconfig, path):
    async def main():
        api = _api.Api(Login(kubeconfig))
        try:
            return await api.call("get", path)
        finally:
            await api.close()

    return asyncio.run(main())


def test_nothing_that_a_recorded_kubectl_logged_in_with_is_refused_but_a_weak_key():
    lab, refused = kubeconfigs.make_lab("https://127.0.0.1:6443"), []
    for name, login in json.loads(RECORDING.read_text())["logins"].items():
        try:
            Login(kubeconfigs.CASES[name](lab))
        except ArgumentError:
            refused += [name] if login else []
    assert refused == ["key-rsa-1024"]


def test_of_several_files_the_first_that_sets_a_value_wins(server, tmp_path, monkeypatch):
    ours, other = server.kubeconfig(), kubeconfigs.sound(kubeconfigs.make_lab("https://[::1]:1"))
    contents = ours | {"users": []}, other, ours | {"clusters": [], "current-context": "main"}
    for number, content in enumerate(contents):
        (tmp_path / str(number)).write_text(json.dumps(content))
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(str(tmp_path / name) for name in "012"))
    assert call(None, CSRS)["items"] == []


@pytest.mark.parametrize(
    "text", [None, "", "users: [{token: secret", "current-context: gone", "secret"]
)
def test_a_faulty_kubeconfig_gets_one_line_that_quotes_none_of_it(tmp_path, text):
    if text is not None:
        (tmp_path / "config").write_text(text)
    with pytest.raises(ArgumentError, match=r"\Acannot log in[^\n]*\Z") as caught:
        Login(tmp_path / "config")
    assert "secret" not in str(caught.value)


def test_in_a_pod_a_kubeconfig_that_is_missing_is_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", "1")
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))
    with pytest.raises(ArgumentError, match="there is no kubeconfig at"):
        Login(None)


def test_a_plain_http_server_is_sent_no_credentials(server):
    kubeconfig = server.kubeconfig()
    kubeconfig["clusters"][0]["cluster"]["server"] = "http://127.0.0.1:1"
    kubeconfig["users"][0]["user"]["as"] = "reader"
    assert asyncio.run(Login(kubeconfig).access()).headers == (("Impersonate-User", "reader"),)


def test_an_embedded_key_needs_no_temporary_file(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    Login(kubeconfigs.sound(kubeconfigs.make_lab("https://127.0.0.1:6443")))
    assert list(tmp_path.iterdir()) == []


def test_it_goes_through_the_proxy_of_the_kubeconfig(server):
    with Relay(int(server.url.split(":")[2]), is_proxy=True) as proxy:
        kubeconfig = server.kubeconfig()
        kubeconfig["clusters"][0]["cluster"]["proxy-url"] = f"http://me:hush@{proxy.address}"
        assert call(kubeconfig, CSRS)["items"] == []
    assert f"Basic {base64.b64encode(b'me:hush').decode()}" in proxy.heads[0]


def test_the_password_of_a_proxy_that_fails_is_not_logged(start, server, caplog):
    kubeconfig = server.kubeconfig()
    url = f"http://me:hush@127.0.0.1:{free_ports(1)[0]}"
    kubeconfig["clusters"][0]["cluster"]["proxy-url"] = url
    start(CSRController(WEB, RULES, None), kubeconfig=kubeconfig)
    assert eventually(lambda: "cannot list or watch" in caplog.text)
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("exceptions", "is_direct"),
    [
        ("corp.example", True),
        (".CORP.example", True),
        ("*.corp.example", True),
        ("other, api.corp.example:6443", True),
        ("api.corp.example:443", False),
        (".api.corp.example", False),
        ("p.example", False),
        (",", False),
    ],
)
def test_no_proxy_covers_whole_labels_and_may_name_a_port(monkeypatch, exceptions, is_direct):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.example:3128")
    monkeypatch.setenv("NO_PROXY", exceptions)
    assert (_proxies.proxy_for(urlsplit("https://api.corp.example:6443")) is None) is is_direct


def test_it_checks_the_servers_name_but_not_in_pythons_strict_mode(server):
    kubeconfig = server.kubeconfig()
    assert not asyncio.run(Login(kubeconfig).access()).tls.verify_flags & ssl.VERIFY_X509_STRICT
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
        assert call(kubeconfig, "/version") == {}
