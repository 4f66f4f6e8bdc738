from datetime import timedelta

import pytest

from k8scerts import (
    ArgumentError,
    ClusterTrustBundle,
    InvalidError,
    PodCertificateRequest,
    apiserver,
    requesting,
    signing,
    testing,
)
from k8scerts.errors import ProjectionError
from k8scerts.policy import Refusal, SpiffePolicy
from tests.support.objects import DAY, HOUR, NOW, answering

SIGNER = "example.com/spiffe"
CERTIFICATE = {"signerName": SIGNER, "keyType": "ED25519", "credentialBundlePath": "tls/id.pem"}
TRUST = {"signerName": SIGNER, "labelSelector": {}, "path": "trust.pem"}


def pod(certificate=CERTIFICATE):
    sources = [{"podCertificate": certificate}, {"clusterTrustBundle": TRUST}]
    spec = {
        "serviceAccountName": "web",
        "volumes": [{"name": "id", "projected": {"sources": sources}}],
    }
    return {"kind": "Pod", "metadata": {"name": "web", "namespace": "shop"}, "spec": spec}


def leaf(running):
    return requesting.Credential.from_pem(running.files()["tls/id.pem"]).chain[0]


@pytest.fixture
def signer(cluster, ca):
    cluster.create(testing.make_bundle(ca, signer_name=SIGNER))
    return signing.Signer(SIGNER, SpiffePolicy("corp.example", lifetime=DAY), ca)


def test_a_pod_starts_once_it_has_its_certificate(cluster, signer, ca):
    running = cluster.run_pod(pod())
    assert not running.is_running
    with pytest.raises(ProjectionError):
        running.files()
    cluster.run_signers(signer)
    assert str(requesting.SpiffeID.from_certificate(leaf(running))).endswith("/ns/shop/sa/web")
    assert running.files()["trust.pem"] == ca.anchor.pem


def test_its_request_passes_rbac_and_node_restriction(cluster, signer):
    cluster.authorizer = apiserver.RBAC(apiserver.bootstrap_policy())
    cluster.node_restriction = apiserver.NodeRestriction()
    running = cluster.run_pod(pod())
    cluster.run_signers(signer)
    assert (running.is_running, running.warnings) == (True, [])


def test_it_refreshes_when_the_signer_said_and_keeps_its_files_meanwhile(cluster, signer):
    running = cluster.run_pod(pod())
    (issued,) = cluster.run_signers(signer)
    first = leaf(running)
    cluster.advance(issued.request.status.begin_refresh_at - NOW - HOUR)
    assert cluster.run_signers(signer) == ()
    cluster.advance(2 * HOUR)
    assert leaf(running) == first
    cluster.run_signers(signer)
    assert leaf(running).not_after > first.not_after


def test_a_denial_keeps_it_from_starting_and_says_why(cluster, signer, ca):
    running = cluster.run_pod(pod())
    cluster.run_signers(signing.Signer(SIGNER, answering(Refusal("not in this namespace")), ca))
    with pytest.raises(ProjectionError, match="not in this namespace"):
        running.files()
    cluster.advance(HOUR)
    assert [request.state for request in cluster.list(PodCertificateRequest)] == ["Denied"]


def test_a_new_anchor_reaches_a_running_pod_late_and_a_new_pod_at_once(cluster, signer):
    running, new = cluster.run_pod(pod()), testing.make_ca("new", now=NOW)
    cluster.run_signers(signer)
    cluster.create(testing.make_bundle(new, name="new", signer_name=SIGNER))
    later = cluster.run_pod(pod() | {"metadata": {"name": "later"}})
    cluster.run_signers(signer)
    cluster.advance(timedelta(seconds=82))
    assert new.anchor.pem in later.files()["trust.pem"]
    assert new.anchor.pem not in running.files()["trust.pem"]
    cluster.advance(timedelta(seconds=1))
    assert new.anchor.pem in running.files()["trust.pem"]


def trusting(name, node="node-1", /, **source):
    volume = {
        "name": "ca",
        "projected": {"sources": [{"clusterTrustBundle": source | {"path": "ca"}}]},
    }
    return {"metadata": {"name": name}, "spec": {"nodeName": node, "volumes": [volume]}}


@pytest.mark.parametrize(("signer_name", "seconds"), [("", 83), (SIGNER, 365)])
def test_a_node_caches_a_bundle_that_has_a_signer_and_is_picked_by_name(
    cluster, ca, signer_name, seconds
):
    name = cluster.create(testing.make_bundle(ca, signer_name=signer_name)).metadata.name
    running, new = cluster.run_pod(trusting("a", name=name)), testing.make_ca("new", now=NOW)
    cluster.patch(ClusterTrustBundle, name, {"spec": {"trustBundle": new.pem}})
    assert cluster.run_pod(trusting("b", "node-2", name=name)).files()["ca"] == new.pem
    beside = cluster.run_pod(trusting("c", name=name))
    assert beside.files()["ca"] == (ca if signer_name else new).pem
    cluster.advance(timedelta(seconds=seconds - 1))
    assert running.files()["ca"] == ca.pem
    cluster.advance(timedelta(seconds=1))
    assert running.files()["ca"] == beside.files()["ca"] == new.pem


def test_a_pod_keeps_the_last_file_that_it_got_when_no_bundle_is_left(cluster, ca):
    name = cluster.create(testing.make_bundle(ca, signer_name=SIGNER)).metadata.name
    running, new = cluster.run_pod(trusting("a", **TRUST)), testing.make_ca("new", now=NOW)
    cluster.patch(ClusterTrustBundle, name, {"spec": {"trustBundle": new.pem}})
    cluster.advance(timedelta(minutes=1))
    cluster.delete(ClusterTrustBundle, name)
    cluster.advance(DAY)
    assert running.files()["ca"] == new.pem


def test_a_denied_refresh_freezes_the_trust_file_in_the_same_volume(cluster, signer, ca):
    running = cluster.run_pod(pod())
    cluster.run_signers(signer)
    cluster.advance(DAY - HOUR)
    cluster.run_signers(signing.Signer(SIGNER, answering(Refusal("no more")), ca))
    cluster.create(testing.make_bundle(testing.make_ca(now=NOW), name="new", signer_name=SIGNER))
    cluster.advance(HOUR)
    assert (running.is_running, running.files()["trust.pem"]) == (True, ca.pem)


def test_a_mounted_folder_changes_by_one_link(cluster, signer, tmp_path):
    running = cluster.run_pod(pod())
    folder = running.mount(tmp_path / "id")
    cluster.run_signers(signer)
    before = (folder / "..data").resolve()
    assert str((folder / "tls").readlink()) == "..data/tls"
    cluster.advance(DAY - HOUR)
    cluster.run_signers(signer)
    assert (folder / "tls/id.pem").read_text() == running.files()["tls/id.pem"]
    assert not before.exists()


def test_it_writes_over_no_file_of_the_users(cluster, tmp_path):
    (tmp_path / "mine").touch()
    with pytest.raises(ArgumentError, match="empty"):
        cluster.run_pod(pod()).mount(tmp_path)


def test_a_stopped_pod_asks_no_more(cluster, signer):
    running = cluster.run_pod(pod())
    cluster.run_signers(signer)
    running.stop()
    cluster.advance(DAY)
    assert len(cluster.list(PodCertificateRequest)) == 1


def test_a_pod_that_the_server_would_refuse_is_refused(cluster):
    with pytest.raises(InvalidError, match="credentialBundlePath"):
        cluster.run_pod(pod(CERTIFICATE | {"credentialBundlePath": "../id.pem"}))
