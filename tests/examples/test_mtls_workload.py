import socket
import subprocess
import sys
import threading

import mtls_workload as workload
import pytest

from k8scerts import policy, signing, testing
from k8scerts.requesting import SpiffeID
from tests.support.examples import EXAMPLES, SPIFFE, deployed, mount

CLIENT, SERVER = (f"spiffe://corp.example/ns/default/sa/{name}" for name in ("client", "server"))


def mounted(cluster, folder):
    ca = testing.make_ca(now=cluster.now)
    cluster.create(testing.make_bundle(ca, signer_name=SPIFFE))
    pods = [cluster.run_pod(body) for body in deployed("workload") if body["kind"] == "Pod"]
    cluster.run_signers(signing.Signer(SPIFFE, policy.SpiffePolicy("corp.example"), ca))
    return [mount(pod, folder / name) for pod, name in zip(pods, ("server", "client"), strict=True)]


@pytest.fixture
def call(cluster, tmp_path):
    def run(folder, allow):
        command = [sys.executable, EXAMPLES / "mtls_workload.py", "call", tmp_path / folder]
        command += [*map(str, server.server_address), "--allow", allow]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.stdout + done.stderr

    folder = mounted(cluster, tmp_path)[0]
    with workload.Server(("127.0.0.1", 0), folder, {SpiffeID.parse(CLIENT)}) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        with socket.create_connection(server.server_address):  # A silent peer holds up nobody.
            yield run
        server.shutdown()


def test_each_side_knows_the_other(call):
    assert call("client", SERVER) == f"hello, {CLIENT}\n"


def test_the_server_refuses_another_pod_of_the_trust_domain(call):
    assert call("server", SERVER).startswith("cannot call:")


def test_the_client_refuses_another_server(call):
    assert f"the peer is {SERVER}, which is not allowed" in call("client", CLIENT)


def test_the_same_id_from_another_ca_is_refused(call, cluster, tmp_path):
    (tmp_path / "rogue").mkdir()
    rogue = mounted(testing.Cluster(now=cluster.now), tmp_path / "rogue")[1]
    (rogue / "trust.pem").write_text((tmp_path / "client/trust.pem").read_text())
    assert call(rogue, SERVER).startswith("cannot call:")
