"""The example controllers for CSRs, each with only the role that it ships with."""

import shutil
from datetime import UTC, datetime

import pytest

from k8scerts import CertificateSigningRequest, bundles, kubelet, requesting
from tests.support.control_plane import NODE
from tests.support.examples import EXAMPLES, write_ca
from tests.support.waiting import eventually


@pytest.fixture
def ca(tmp_path):
    """Write the files that csr-controller.yaml mounts."""
    for folder in ("ca", "policy"):
        (tmp_path / folder).mkdir()
    shutil.copy(EXAMPLES / "policy.yaml", tmp_path / "policy")
    (tmp_path / "ca/tls.key").symlink_to("tls.crt")
    return write_ca(tmp_path / "ca/tls.crt", datetime.now(UTC))


def test_the_csr_controller_issues_and_denies_by_its_policy(plane, deploy, ca, ask):
    deploy("csr-controller")
    good, bad = ask(), ask("web.bank.svc")
    chain = eventually(lambda: plane.current(good).chain)
    assert bundles.verify_chain(chain, ca.anchor, now=datetime.now(UTC))
    assert "web.bank.svc" in eventually(lambda: plane.current(bad).condition("Denied")).message


def test_no_request_is_lost_when_the_server_restarts_under_two_replicas(plane, deploy, ca, ask):
    def have_certificates(requests):
        issued = {csr.metadata.name for csr in plane.list(CertificateSigningRequest) if csr.chain}
        return issued >= {request.metadata.name for request in requests}

    requests = [ask() for _ in range(300)]
    replicas = deploy("csr-controller")
    eventually(lambda: any("issued request=" in replica.log for replica in replicas))
    plane.api_server.kill()
    eventually(lambda: not any(replica.is_ready() for replica in replicas))
    assert [replica.get("/healthz")[0] for replica in replicas] == [200, 200]

    plane.start_api_server()
    requests += [ask() for _ in range(20)]
    assert eventually(lambda: have_certificates(requests))
    assert eventually(lambda: all(replica.is_ready() for replica in replicas))


def test_a_kubelet_gets_a_serving_certificate_only_for_an_address_of_the_nodes(plane, deploy):
    deploy("kubelet-serving-approver")
    good, bad = (
        plane.create(
            kubelet.serving_request(NODE, requesting.generate_key("RSA3072"), [address]),
            plane.node_token,
        )
        for address in ("192.0.2.1", "10.96.0.1")
    )
    chain = eventually(lambda: plane.current(good).chain)  # from kube-controller-manager
    assert bundles.verify_chain(chain, plane.lab.ca_pem, now=datetime.now(UTC))
    assert eventually(lambda: plane.current(bad).condition("Denied"))
