import json
import subprocess

import pytest

from k8scerts import CertificateSigningRequest, testing
from tests.support.objects import change

pytestmark = pytest.mark.needs("kubectl")


@pytest.fixture
def kubectl(server, tmp_path):
    def run(*arguments, given=None):
        command = ["kubectl", "--kubeconfig", server.kubeconfig_file(), "--cache-dir", tmp_path]
        text = json.dumps(given.to_dict()) if given else None
        done = subprocess.run([*command, *arguments], input=text, capture_output=True, text=True)
        return done.stdout + done.stderr

    return run


def test_it_creates_gets_and_deletes(kubectl, server):
    assert "/a created" in kubectl("create", "-f", "-", given=testing.make_csr(name="a"))
    heading, row = map(str.split, kubectl("get", "csr").splitlines())
    assert (heading[-1], row[0], row[-1]) == ("CONDITION", "a", "Pending")
    assert "deleted" in kubectl("delete", "csr", "a")
    assert server.cluster.list(CertificateSigningRequest) == ()


def test_it_applies_a_bundle_twice(kubectl, server):
    first, second = (testing.make_bundle(testing.make_ca(now=server.cluster.now)) for _ in "12")
    assert "created" in kubectl("apply", "-f", "-", given=first)
    assert "configured" in kubectl("apply", "-f", "-", given=second)


def test_it_shows_why_an_object_is_invalid(kubectl):
    csr = change(testing.make_csr(name="a"), "spec", usages=["client-auth"])
    assert "spec.usages[0]" in kubectl("create", "-f", "-", given=csr)
