"""gevent and truststore replace the classes of `ssl`, before or after we are imported."""

import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from k8scerts import testing
from tests.support.mesh import DB, WEB

PATCHES = {
    "gevent": "from gevent import monkey; monkey.patch_all()",
    "truststore": "import truststore; truststore.inject_into_ssl()",
}
IMPORT = "from k8scerts import workload"
CONTEXTS = f"""
server = workload.Identity("db").server_context(allow={WEB!r})
clients = [workload.Identity(n).client_context(allow={DB!r}) for n in ("web", "other", "stranger")]
"""
EXCHANGE = """
import socket, threading
listener = socket.create_server(("127.0.0.1", 0))

def serve():
    while True:
        try:
            with server.wrap_socket(listener.accept()[0], server_side=True) as link:
                link.sendall(link.recv(9))
        except OSError:
            pass

threading.Thread(target=serve, daemon=True).start()
for client in clients:
    try:
        with client.wrap_socket(socket.create_connection(listener.getsockname(), 30)) as link:
            link.sendall(b"in")
            print(link.recv(9).decode() or "out")
    except OSError:
        print("out")
"""
FORK = """
import os, pathlib, signal, ssl, threading

is_reading, open_file = threading.Event(), pathlib.Path.open

def hang(*_, **__):
    pathlib.Path.open = open_file
    is_reading.set()
    threading.Event().wait()

def begin():
    clients[0].wrap_bio(ssl.MemoryBIO(), ssl.MemoryBIO())

pathlib.Path.open = hang
threading.Thread(target=begin, daemon=True).start()
is_reading.wait()
if os.fork():
    os.wait()
else:
    signal.alarm(30)
    begin()
    print("child", flush=True)
"""


@pytest.fixture
def run(tmp_path):
    for name in ("db", "web", "other"):
        testing.make_identity(tmp_path / name, "shop", name)
    stranger = testing.make_ca(now=datetime.now(UTC))
    testing.make_identity(tmp_path / "stranger", "shop", "web", ca=stranger)
    (tmp_path / "stranger/trust.pem").write_bytes((tmp_path / "db/trust.pem").read_bytes())
    (tmp_path / "system.pem").write_text(stranger.pem)

    def run(*parts):
        command = [sys.executable, "-c", "\n".join(parts)]
        env = os.environ | {"SSL_CERT_FILE": "system.pem"}
        done = subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return run


@pytest.mark.parametrize("library", PATCHES)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_only_the_allowed_pod_gets_in_whenever_ssl_is_patched(run, library, place):
    pytest.importorskip(library)
    parts = [IMPORT, CONTEXTS, EXCHANGE]
    parts.insert(place, PATCHES[library])
    assert run(*parts) == ["in", "out", "out"]


@pytest.mark.parametrize("library", PATCHES)
def test_a_library_takes_the_context_for_one_of_the_patched_class(run, library):
    pytest.importorskip(library)
    use = "import ssl; server.options |= 0; print(isinstance(server, ssl.SSLContext))"
    assert run(IMPORT, PATCHES[library], CONTEXTS, use) == ["True"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_in_the_middle_of_a_reload_leaves_no_lock_held(run):
    assert run(IMPORT, CONTEXTS, FORK) == ["child"]
