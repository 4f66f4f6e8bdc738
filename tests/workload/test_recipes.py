"""The programs of docs/services.md, with only their folders and addresses changed."""

import asyncio
import http.client
import inspect
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import pytest

from tests.support.manual import recipes
from tests.support.mesh import DB, connect, identity_in
from tests.support.waiting import eventually

for library in (
    "aiohttp",
    "grpc",
    "httpx",
    "requests",
    "starlette",
    "uvicorn",
    "flask",
    "gunicorn",
):
    pytest.importorskip(library)

RECIPES = recipes()
PAIRS = [
    ("aiohttp server", "httpx client"),
    ("uvicorn server", "requests client"),
    ("asyncio server", "aiohttp client"),
    ("uvicorn with several workers", "httpx client"),
    ("gunicorn with Flask", "requests client"),
    ("Different callers on different routes", "httpx client"),
    ("A health probe", "aiohttp client"),
    ("gRPC server", "gRPC client"),
]
HTTP_SERVERS = [server for server, _ in PAIRS[:-1]]
HELLO = "hello, spiffe://corp.example/ns/shop/sa/web"


@pytest.fixture
def ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return {"8443": a.getsockname()[1], "8080": b.getsockname()[1]}


@pytest.fixture
def port(ports):
    return ports["8443"]


@pytest.fixture
def program(ports, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")

    def adapted(title, folder):
        places = {"/run/": f"{folder}/", "0.0.0.0": "127.0.0.1", "db.shop.svc": "localhost"}
        text = re.sub("8443|8080", lambda written: str(ports[written[0]]), RECIPES[title])
        for written, here in places.items():
            text = text.replace(written, here)
        return text

    return adapted


@pytest.fixture
def serve(program, port, tmp_path):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def kill(server):
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)  # with its workers

    def start(title, folder, *flags, first=""):
        (tmp_path / "server.py").write_text(first + program(title, folder))
        command = ["server.py"]
        if "gunicorn" in title:
            command = [
                "-m",
                "gunicorn",
                "--no-control-socket",
                "-c",
                "server.py",
                *flags,
                "server:app",
            ]
        server = subprocess.Popen([sys.executable, *command], cwd=tmp_path, start_new_session=True)
        stack.enter_context(server)
        stack.callback(kill, server)
        eventually(lambda: is_listening() or server.poll() is not None)
        return server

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
    assert set(RECIPES) == {"A test identity", *(title for pair in PAIRS for title in pair)}


@pytest.mark.parametrize(("server", "client"), PAIRS)
def test_a_pair_talks_through_a_refresh_and_a_change_of_ca(mesh, serve, caller, server, client):
    serve(server, mesh.start("db"))
    call = caller(client, mesh.start("web"))
    for change in (mesh.sign, mesh.refresh, mesh.change_ca):
        change()
        assert call() == HELLO


@pytest.mark.parametrize("server", HTTP_SERVERS)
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


def ask(port, identity, method="GET", path="/"):
    context = identity.client_context(allow=DB)
    with closing(
        http.client.HTTPSConnection("127.0.0.1", port, context=context, timeout=60)
    ) as link:
        link.request(method, path)
        answer = link.getresponse()
        return answer.status, answer.read().decode()


def test_uvicorn_also_works_without_uvloop_and_httptools(mesh, serve, port):
    for library in ("uvloop", "httptools"):
        pytest.importorskip(library)  # Then every other test has run with them.
    hide = "import sys; sys.modules['uvloop'] = sys.modules['httptools'] = None\n"
    serve("uvicorn server", mesh.start("db"), first=hide)
    assert ask(port, mesh.identity("web")) == (200, HELLO)


@pytest.mark.parametrize("worker", ["gthread", "gevent"])
def test_gunicorns_other_workers_answer_only_the_allowed_pod(mesh, serve, port, worker):
    serve("gunicorn with Flask", mesh.start("db"), "-k", worker)
    assert ask(port, mesh.identity("web")) == (200, HELLO)
    with pytest.raises(OSError):  # noqa: PT011
        ask(port, mesh.identity("app"))


def test_gunicorns_uvicorn_worker_cannot_start_with_the_recipe(mesh, serve, capfd):
    pytest.importorskip("uvicorn_worker")
    serve("gunicorn with Flask", mesh.start("db"), "-k", "uvicorn_worker.UvicornWorker")
    assert eventually(lambda: "SSLError" in capfd.readouterr().err)


def test_a_route_for_operators_refuses_the_other_callers(mesh, serve, port):
    serve("Different callers on different routes", mesh.start("db"))
    callers = mesh.identity("web"), mesh.identity("tool", "ops-eu")
    assert [ask(port, caller, "POST", "/reset")[0] for caller in callers] == [403, 200]


def test_the_probes_port_has_nothing_else(mesh, serve, ports):
    serve("A health probe", mesh.start("db"))

    def status(path):
        with (
            suppress(OSError),
            closing(http.client.HTTPConnection("127.0.0.1", ports["8080"])) as link,
        ):
            link.request("GET", path)
            return link.getresponse().status

    assert (eventually(lambda: status("/healthz")), status("/")) == (200, 404)


@pytest.mark.parametrize("side", ["db", "web"])
def test_grpc_trusts_nobody_when_the_trust_file_is_empty(mesh, serve, caller, side):
    folders = {name: mesh.start(name) for name in ("db", "web")}
    serve("gRPC server", folders["db"])
    (folders[side] / "trust/trust.pem").write_text("")
    with pytest.raises(Exception, match="UNAVAILABLE"):
        caller("gRPC client", folders["web"])()


def test_the_test_identities_trust_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = RECIPES["A test identity"]
    exec(recipe[recipe.index("from k8scerts import testing") :], names := {})
    assert connect(names["client_context"], names["server_context"])
    assert connect(names["web"].client_context(dns_name="localhost"), names["server_context"])
    assert (tmp_path / "dev/db/credentials.pem").stat().st_mode & 0o777 == 0o600
