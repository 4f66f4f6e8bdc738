"""A controller whose connection or credentials change under it."""

import base64
import json
import os
import secrets
import sys
import time
from datetime import UTC, datetime

import pytest

from k8scerts import testing
from tests.support import kubeconfigs, plugins
from tests.support.controllers import replace
from tests.support.examples import WEB
from tests.support.relays import Relay
from tests.support.waiting import eventually

APPROVER = """
import pathlib
from datetime import timedelta
from k8scerts import controller, policy
from k8scerts.controller.login import _settings

_settings.POD_FOLDER = pathlib.Path.cwd()  # Only root could write where a pod has it.
nothing = policy.AllowList(dns_names=["a.example"], usages=["server auth"])
day = timedelta(days=1)
controller.run(controller.CSRController("example.com/web", nothing, None, max_lifetime=day))
"""


@pytest.fixture
def start(plane, run, tmp_path):
    """Start a controller that denies every request. It logs in as a pod if there is no user."""
    programs = []

    def start(user=None, **cluster):
        env = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": str(plane.port)}
        if user:
            config = kubeconfigs.sound(plane.lab)
            config["users"][0]["user"] = user
            config["clusters"][0]["cluster"] |= cluster
            env = {"KUBECONFIG": str(replace(tmp_path / "config", json.dumps(config)))}
        programs.append(run([sys.executable, "-c", APPROVER], cwd=tmp_path, env=os.environ | env))
        return programs[-1]

    yield start
    for program in programs:
        program.kill()


def answers(plane):
    request = plane.create(testing.make_csr(signer_name=WEB))
    return eventually(lambda: plane.current(request).condition("Denied"))


def calls(plane, verb):
    """Return how many such calls for CSRs the server has finished, by its own metrics."""
    lines = plane.call("GET", "/metrics")[1].decode().splitlines()
    wanted = "apiserver_request_total{", 'resource="certificatesigningrequests"', f'verb="{verb}"'
    return sum(int(line.split()[-1]) for line in lines if all(part in line for part in wanted))


def test_a_silent_connection_is_noticed_and_replaced(plane, start):
    with Relay(plane.port) as balancer:
        program = start({"token": plane.lab.token}, server=f"https://{balancer.address}")
        eventually(program.is_ready)
        balancer.go_silent()
        assert answers(plane)
        assert "the server was silent for 40 seconds" in program.log


def test_a_watch_that_is_cut_goes_on_with_no_list_no_error_and_no_loss_of_readiness(plane, start):
    with Relay(plane.port) as balancer:
        program = start({"token": plane.lab.token}, server=f"https://{balancer.address}")
        eventually(program.is_ready)
        assert answers(plane)
        lists = calls(plane, "LIST")
        for _ in range(3):
            old_enough = time.monotonic() + 2  # A watch that ends at once would be a failure.
            eventually(lambda: program.is_ready() and time.monotonic() > old_enough)  # noqa: B023
            balancer.cut()
            assert program.is_ready()
            assert answers(plane)
        assert calls(plane, "LIST") == lists
        assert "k8scerts_errors_total{" not in program.get("/metrics")[1]


@pytest.fixture
def accounts(plane):
    """Make two accounts that may do anything, and return their names."""
    names = [f"{word}-{secrets.token_hex(4)}" for word in ("first", "second")]
    for name in names:
        plane.kubectl("create", "serviceaccount", name)
        binding = "--clusterrole=cluster-admin", f"--serviceaccount=default:{name}"
        plane.kubectl("create", "clusterrolebinding", name, *binding)
    return names


def revoke(plane, name, token):
    plane.kubectl("delete", "serviceaccount", name)
    eventually(lambda: plane.call("GET", "/apis", token=token)[0] == 401)


def test_a_pod_takes_up_a_new_ca_and_a_new_token(plane, start, accounts, tmp_path):
    first, second = (plane.account_token("default", name) for name in accounts)
    replace(tmp_path / "token", first)
    replace(tmp_path / "ca.crt", testing.make_ca(now=datetime.now(UTC)).pem)
    start().logs("certificate verify failed")
    replace(tmp_path / "ca.crt", plane.lab.ca_pem)
    assert answers(plane)
    replace(tmp_path / "token", second)
    revoke(plane, accounts[0], first)
    assert answers(plane)


def test_a_plugin_is_asked_again_after_a_401_and_not_before(plane, start, accounts, tmp_path):
    first, second = (plane.account_token("default", name) for name in accounts)
    start(plugins.plugin(tmp_path, {"status": {"token": first}}, {"status": {"token": second}}))
    assert answers(plane)
    assert len(plugins.runs(tmp_path)) == 1
    revoke(plane, accounts[0], first)
    assert answers(plane)
    assert len(plugins.runs(tmp_path)) == 2


def test_a_renewed_client_certificate_is_used(plane, start, tmp_path):
    expired = kubeconfigs.CASES["certificate-expired"](plane.lab)["users"][0]["user"]
    replace(tmp_path / "both.pem", b"".join(map(base64.b64decode, expired.values())))
    start({"client-certificate": "both.pem", "client-key": "both.pem"}).logs("answered 401")
    replace(tmp_path / "both.pem", plane.lab.client.certificate_pem + plane.lab.client.key_pem)
    assert answers(plane)
