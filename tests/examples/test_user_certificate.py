import json
import os
import subprocess
import sys

import pytest

from k8scerts import CertificateSigningRequest as Csr
from k8scerts import UserInfo, apiserver, approval
from tests.support.examples import EXAMPLES, deployed
from tests.support.waiting import eventually

kubernetes = pytest.importorskip("kubernetes")
BOTH = ["certificate-requesters", "certificate-approvers"]


@pytest.fixture
def run(server, cluster, tmp_path):
    cluster.authorizer = apiserver.RBAC(deployed("user-certificate"))

    def run(*arguments, groups=BOTH, meanwhile=cluster.run_signers):
        kubeconfig = server.kubeconfig(UserInfo(username="ops", groups=groups))
        kubeconfig["clusters"][0]["cluster"]["tls-server-name"] = "localhost"
        (tmp_path / "ops").write_text(json.dumps(kubeconfig))
        command = [sys.executable, EXAMPLES / "user_certificate.py", "zoe", *arguments]
        options = {"cwd": tmp_path, "env": os.environ | {"KUBECONFIG": "ops"}, "text": True}
        with subprocess.Popen(command, stderr=subprocess.PIPE, **options) as process:
            eventually(lambda: (meanwhile(), process.poll())[1] is not None)
            errors = process.stderr.read()
        assert "Traceback" not in errors
        return process.returncode, errors

    return run


def decide_all(cluster, decide):
    for csr in cluster.list(Csr):
        if not csr.status.conditions:
            cluster.write(decide(csr, now=cluster.now))
    cluster.run_signers()


def test_the_kubeconfig_is_private_and_logs_in(run, server, tmp_path):
    assert run("out", "--group", "certificate-requesters") == (0, "")
    written = tmp_path / "out"
    assert written.stat().st_mode & 0o777 == 0o600
    assert (
        json.loads(written.read_text())["clusters"][0]["cluster"]["tls-server-name"] == "localhost"
    )
    with kubernetes.config.new_client_from_config(str(written)) as client:
        assert kubernetes.client.CertificatesV1Api(client).list_certificate_signing_request().items
    assert server.requests[-1].username == "zoe"


def test_a_requester_can_wait_for_an_approver(run, cluster):
    options = {"groups": BOTH[:1], "meanwhile": lambda: decide_all(cluster, approval.approve)}
    assert run("out", "--ask", **options) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing/out"], "No such file"),
        (["ops"], "exists"),
        (["out", "--hours", "0"], "--hours"),
        (["out", "--hours", "9999999"], "--hours"),
        (["out", "--group", "system:masters"], "403"),
    ],
)
def test_a_mistake_is_found_before_anything_is_stored(run, cluster, tmp_path, arguments, cause):
    code, errors = run(*arguments)
    assert (code != 0, cause in errors) == (True, True), errors
    assert (cluster.events, list(tmp_path.iterdir())) == ((), [tmp_path / "ops"])


def test_a_refused_request_is_not_left_behind(run, cluster, tmp_path):
    _, errors = run("out", "--ask", meanwhile=lambda: decide_all(cluster, approval.deny))
    assert "Denied" in errors
    assert (cluster.list(Csr), list(tmp_path.iterdir())) == ((), [tmp_path / "ops"])


def test_a_request_whose_approval_is_forbidden_is_removed_too(run, server, cluster):
    server.fail(403, verb="update")
    assert "403" in run("out")[1]
    assert cluster.list(Csr) == ()


def test_a_requester_may_not_delete_and_is_told_so(run):
    assert "could not delete" in run("out", groups=BOTH[:1])[1]


def test_a_passing_fault_does_not_cost_the_key(run, server):
    server.fail(500, times=2, verb="get")
    assert run("out") == (0, "")
