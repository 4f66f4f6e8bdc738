"""The programs of docs/services.md, with only their folders and addresses changed."""

import asyncio
import http.client
import inspect
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from tests.support.manual import recipes
from tests.support.mesh import DB, identity_in
from tests.support.waiting import eventually

for library in ("aiohttp", "grpc", "httpx", "requests", "starlette", "uvicorn"):
    pytest.importorskip(library)

RECIPES = recipes()
PAIRS = [
    ("aiohttp server", "httpx client"),
    ("uvicorn server", "requests client"),
    ("asyncio server", "aiohttp client"),
    ("gRPC server", "gRPC client"),
]


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def program(port, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")

    def adapted(title, folder):
        places = {"/run/": f"{folder}/", "0.0.0.0": "127.0.0.1", "db.shop.svc": "localhost"}
        text = RECIPES[title].replace("8443", str(port))
        for written, here in places.items():
            text = text.replace(written, here)
        return text

    return adapted


@pytest.fixture
def serve(program, port):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def start(title, folder):
        server = stack.enter_context(
            subprocess.Popen([sys.executable, "-c", program(title, folder)])
        )
        stack.callback(server.kill)
        eventually(lambda: is_listening() or server.poll() is not None)

    with ExitStack() as stack:
        yield start


@pytest.fixture
def caller(program):
    def load(title, folder):
        exec(program(title, folder), names := {})

        def call():
            try:
                answer = names["call"]()
                return asyncio.run(answer) if inspect.iscoroutine(answer) else answer
            finally:  # A connection that stayed open would need no new handshake.
                if "httpx" in names:
                    names["client"]._transport.close()
                elif "requests" in names:
                    names["client"].close()

        return call

    return load


def test_every_recipe_is_in_a_pair():
    assert set(RECIPES) == {title for pair in PAIRS for title in pair}


@pytest.mark.parametrize(("server", "client"), PAIRS)
def test_a_pair_talks_through_a_refresh_and_a_change_of_ca(mesh, serve, caller, server, client):
    serve(server, mesh.start("db"))
    call = caller(client, mesh.start("web"))
    for change in (mesh.sign, mesh.refresh, mesh.change_ca):
        change()
        assert call() == "hello, spiffe://corp.example/ns/shop/sa/web"


@pytest.mark.parametrize("server", [server for server, _ in PAIRS[:3]])
def test_a_server_shows_its_newest_leaf_and_answers_no_other_pod(mesh, serve, port, server):
    serve(server, folder := mesh.start("db"))
    context = mesh.identity("app").client_context(allow=DB)
    mesh.change_ca()
    with closing(http.client.HTTPSConnection("127.0.0.1", port, context=context)) as link:
        link.connect()
        leaf = ssl.DER_cert_to_PEM_cert(link.sock.getpeercert(binary_form=True))
        assert leaf.encode() == identity_in(folder).files().chain
        with pytest.raises(OSError):  # noqa: PT011, PT012  # Its kind depends on the timing.
            link.request("GET", "/")
            link.getresponse()


def test_the_grpc_server_answers_no_other_pod(mesh, serve, caller):
    serve("gRPC server", mesh.start("db"))
    with pytest.raises(Exception, match="only web may call"):
        caller("gRPC client", mesh.start("app"))()


@pytest.mark.parametrize("client", [client for _, client in PAIRS[:3]])
def test_a_client_calls_no_other_server(mesh, serve, caller, client):
    serve("asyncio server", mesh.start("app"))
    with pytest.raises(Exception, match="sa/app, which is not allowed"):
        caller(client, mesh.start("web"))()
