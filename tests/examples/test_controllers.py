"""The examples as real processes, on the real clients, in front of `testing.Cluster`."""

import base64
import collections
import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from k8scerts import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    apiserver,
    bundles,
    requesting,
    testing,
)
from tests.support.objects import binding, key_pem
from tests.support.waiting import eventually

pytest.importorskip("kubernetes")

EXAMPLES = Path(__file__).parents[2] / "examples"
WEB, SPIFFE = "example.com/web", "example.com/spiffe"
DEPLOYED = list(yaml.safe_load_all((EXAMPLES / "deploy/rbac.yaml").read_text()))
ACCOUNT = testing.service_account_user("spiffe-signer", "spiffe-signer")


def web_request(host="a.corp.example"):
    return testing.make_csr(host, signer_name=WEB, usages=["server auth"], dns_names=[host])


def least(signer_name, *jobs):
    roles = [apiserver.least_role(job, signer_name, name=job) for job in jobs]
    return [*roles, *(binding(job, ACCOUNT.username) for job in jobs)]


class Example(NamedTuple):
    arguments: list
    policy: list
    request: object


CONTROLLERS = {
    "csr": Example(
        [EXAMPLES / "csr_controller.py", "ca.crt", "ca.key"],
        least(WEB, "approver", "csr-signer"),
        web_request,
    ),
    "spiffe": Example(
        [EXAMPLES / "spiffe_signer.py", "corp.example", "ca.crt", "ca.key"],
        DEPLOYED,
        lambda: testing.make_pcr(SPIFFE),
    ),
    "kopf": Example(
        ["-m", "kopf", "run", "--standalone", "-A", EXAMPLES / "kopf_signer.py"],
        least(SPIFFE, "pcr-signer"),
        lambda: testing.make_pcr(SPIFFE),
    ),
}


class Rig:
    """Each controller runs with no more rights than its own roles give."""

    def __init__(self, server, example, stack):
        self.server, self.cluster, self.example, self.stack = server, server.cluster, example, stack
        self.folder = server.kubeconfig.parent
        server.user, self.cluster.authorizer = ACCOUNT, apiserver.RBAC(example.policy)
        self.new_ca()

    def new_ca(self):
        key = requesting.generate_key()
        self.ca = testing.make_ca(now=self.cluster.now, key=key)
        (self.folder / "ca.crt").write_text(self.ca.anchor.pem)
        (self.folder / "ca.key").write_text(key_pem(key))

    def start(self):
        watches = self.server.watches
        env = {"TRUST_DOMAIN": "corp.example", "CA_CERTIFICATE": "ca.crt", "CA_KEY": "ca.key"}
        env["KUBECONFIG"] = str(self.server.kubeconfig)
        command = [sys.executable, *self.example.arguments]
        process = subprocess.Popen(command, cwd=self.folder, env=os.environ | env)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        eventually(lambda: self.server.watches > watches or process.poll() is not None)
        assert process.poll() is None
        return process

    def ask(self, request=None):
        return self.cluster.create(request or self.example.request())

    def current(self, request):
        return self.cluster.get(type(request), request.metadata.name, request.metadata.namespace)

    def issued(self, request):
        chain = eventually(lambda: self.current(request).chain)
        return bundles.verify_chain(chain, self.ca.anchor, now=self.cluster.now)


@pytest.fixture(params=CONTROLLERS)
def rig(request, server):
    if request.param == "kopf":
        pytest.importorskip("kopf")
    with ExitStack() as stack:
        yield Rig(server, CONTROLLERS[request.param], stack)


def test_it_survives_a_conflict(rig):
    request = rig.ask()

    def meddle(name, _):
        rig.server.before_write = lambda *_: None
        patch = {"metadata": {"labels": {"touched": "yes"}}}
        rig.cluster.patch(type(request), name, patch, namespace=request.metadata.namespace)

    rig.server.before_write = meddle
    rig.start()
    assert rig.issued(request)
    assert rig.current(request).metadata.labels == {"touched": "yes"}


def test_it_survives_a_watch_that_expires(rig):
    rig.start()
    rig.server.epoch += 1
    assert rig.issued(rig.ask())
    assert eventually(lambda: rig.server.watches > 1)


def test_it_survives_a_request_that_cannot_be_read(rig):
    unreadable = rig.ask()

    def tamper(body):
        if body["metadata"]["name"] == unreadable.metadata.name:
            body["spec"]["request" if "request" in body["spec"] else "stubPKCS10Request"] = "!"
        return body

    rig.server.tamper = tamper
    rig.start()
    assert rig.issued(rig.ask())
    assert rig.current(unreadable) == unreadable


def test_after_a_restart_it_does_what_it_missed_and_nothing_twice(rig):
    process, first = rig.start(), rig.ask()
    rig.issued(first)
    process.kill()
    process.wait()
    before, missed = rig.current(first), rig.ask()
    rig.start()
    assert rig.issued(missed)
    assert rig.current(first) == before


def test_two_replicas_never_issue_twice(rig):
    rig.start()
    rig.start()
    # Hold each certificate until the other replica has signed one too: the worst race there is.
    both_have_signed = threading.Barrier(2, timeout=60)
    rig.server.before_write = lambda _, where: where == "status" and both_have_signed.wait()
    requests = []

    def answers():
        return collections.Counter(code for where, code in rig.server.writes if where == "status")

    for count in range(1, 6):
        requests.append(rig.ask())
        eventually(lambda count=count: answers().total() == 2 * count)
    assert answers()[200] == answers()[409] + answers()[422] == len(requests)
    for request in requests:
        history = [
            e.object for e in rig.cluster.events if e.object.metadata.uid == request.metadata.uid
        ]
        assert [one.chain for one in history if one.chain] == [rig.current(request).chain]


@pytest.mark.parametrize("rig", ["csr"], indirect=True)
def test_the_csr_controller_denies_other_names(rig):
    rig.start()
    request = rig.ask(web_request("bank.example"))
    assert eventually(lambda: rig.current(request).condition("Denied")).reason == "RefusedByPolicy"


@pytest.mark.parametrize("rig", ["spiffe"], indirect=True)
def test_the_spiffe_signer_publishes_its_ca_and_keeps_the_old_one_through_a_rotation(rig):
    rig.start().kill()
    old = rig.ca
    rig.new_ca()
    rig.start()
    (bundle,) = rig.cluster.list(ClusterTrustBundle)
    assert (bundle.spec.signer_name, set(bundle.anchors)) == (SPIFFE, {old.anchor, rig.ca.anchor})


def test_the_deployed_role_is_the_generated_one():
    jobs = "pcr-signer", "bundle-publisher"
    roles = [apiserver.least_role(job, SPIFFE, write_verbs=["update"]) for job in jobs]
    assert DEPLOYED[2]["rules"] == roles[0]["rules"] + roles[1]["rules"]


def test_a_user_gets_a_private_kubeconfig(server, tmp_path):
    command = [sys.executable, EXAMPLES / "user_certificate.py", "zoe", "out", "--group", "dev"]
    options = {"cwd": tmp_path, "env": os.environ | {"KUBECONFIG": str(server.kubeconfig)}}
    with subprocess.Popen(command, **options) as process:
        eventually(lambda: server.cluster.run_signers() or process.poll() is not None)
    written = tmp_path / "out"
    user = json.loads(written.read_text())["users"][0]["user"]
    texts = (base64.b64decode(user[f"client-{part}-data"]) for part in ("key", "certificate"))
    assert str(requesting.Credential.from_pem(*texts).chain[0].subject) == "O=dev, CN=zoe"
    assert written.stat().st_mode & 0o777 == 0o600
    assert subprocess.run(command, **options).returncode == 1
    assert len(server.cluster.list(CertificateSigningRequest)) == 1
