"""The example signers for pods, with their shipped roles. The test plays the kubelet."""

import base64
import copy
import os
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from k8scerts import ClusterTrustBundle, bundles, kubelet, requesting, testing
from k8scerts.models import ProjectedVolume
from tests.support.control_plane import NODE, installed_release, list_path
from tests.support.examples import EXAMPLES, SPIFFE, deployed, write_ca
from tests.support.manual import ROOT, blocks
from tests.support.waiting import eventually

pytestmark = [
    pytest.mark.skipif(installed_release().minor < 34, reason="pod certificates came in 1.34"),
    pytest.mark.parametrize("name", ["spiffe-signer", "kopf-signer"]),
]
ACCOUNT, POD = deployed("workload")[:2]


@pytest.fixture
def plane(new_plane):
    """The two signers have one name, so they cannot share a cluster."""
    return new_plane


class Kubelet:
    """Makes the requests of the first pod of workload.yaml, as the node that runs it."""

    def __init__(self, plane):
        self.plane, body = plane, copy.deepcopy(POD)
        body["spec"]["nodeName"] = NODE
        node = {"metadata": {"name": NODE}}
        self.node = plane.ask("POST", "/api/v1/nodes", node, plane.node_token)
        self.account = plane.ask("POST", "/api/v1/namespaces/default/serviceaccounts", ACCOUNT)
        self.pod = plane.ask("POST", "/api/v1/namespaces/default/pods", body)
        own, trust = (ProjectedVolume.from_dict(v["projected"]) for v in body["spec"]["volumes"])
        self.own_source = own.sources[0].pod_certificate
        self.trust_source = trust.sources[0].cluster_trust_bundle

    def ask(self):
        request = kubelet.pod_request(
            self.pod,
            self.own_source,
            requesting.generate_key(),
            service_account_uid=self.account["metadata"]["uid"],
            node_uid=self.node["metadata"]["uid"],
            pkix=self.plane.release.minor < 36,
        )
        request = request.to_version(self.plane.version_of(type(request)))
        # The server checks the pod and the account in its caches, which lag a little.
        dry_run = "POST", f"{list_path(request)}?dryRun=All", request.to_dict()
        eventually(lambda: self.plane.call(*dry_run, self.plane.node_token)[0] == 201)
        return self.plane.create(request, self.plane.node_token)

    def anchors(self):
        published = kubelet.select_bundles(self.trust_source, self.plane.list(ClusterTrustBundle))
        return {anchor for bundle in published for anchor in bundle.anchors}

    def wait_for_a_later_date(self):
        """The server dates a bundle to the second, and two of one date are in no order."""
        dates = [
            bundle.metadata.creation_timestamp for bundle in self.plane.list(ClusterTrustBundle)
        ]
        eventually(lambda: datetime.now(UTC) > max(dates) + timedelta(seconds=1))

    def anchor_of_a_new_certificate(self):
        request = self.ask()
        chain = eventually(lambda: self.plane.current(request).chain)
        assert chain[0].alternative_names.uris == ("spiffe://corp.example/ns/default/sa/server",)
        return bundles.verify_chain(chain, list(self.anchors()), now=datetime.now(UTC))[-1]


def follow(plane, page, name, folder):
    """Run the last commands of a page of the manual, which are written for spiffe-signer."""
    script = blocks((ROOT / "docs" / page).read_text("utf-8"), "sh")[-1]
    if name == "kopf-signer":
        script = script.replace("spiffe-signer", name).replace("statefulset", "deployment")
    env = os.environ | {"KUBECONFIG": str(plane.admin_kubeconfig)}
    subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=folder, env=env, check=True, timeout=120
    )


def test_a_first_ca_the_start_of_a_move_and_a_theft(plane, deploy, name, tmp_path):
    secret = f"/api/v1/namespaces/{name}/secrets/authorities"
    node, replicas = Kubelet(plane), deploy(name)
    first = node.anchor_of_a_new_certificate()
    assert (node.anchors(), len(plane.ask("GET", secret)["data"])) == ({first}, 1)

    node.wait_for_a_later_date()
    now = datetime.now(UTC)
    company = write_ca(tmp_path / "company.pem", now, issuer=testing.make_ca("root", now=now))
    entry = base64.b64encode((tmp_path / "company.pem").read_bytes()).decode()
    plane.ask("PATCH", secret, {"data": {"company.pem": entry}})
    eventually(lambda: node.anchors() == {first, company.anchor})
    for replica in replicas:
        replica.logs("waits until")
    assert node.anchor_of_a_new_certificate() == first  # Pods may not have the new anchor yet.

    node.wait_for_a_later_date()
    follow(plane, "trust-bundles.md", name, tmp_path)  # Go back to generated roots.
    assert eventually(lambda: len(node.anchors()) == 3)

    before = node.anchors()
    plane.ask("PATCH", secret, {"data": {"company.pem": None}})  # Only its bundle is left.
    follow(plane, "troubleshooting.md", name, tmp_path)  # The whole store was stolen.
    listed = plane.ask("GET", f"/api/v1/namespaces/{name}/configmaps/stolen")["data"]["stolen.pem"]
    (stolen := tmp_path / "mounted.pem").write_text(listed)
    assert "KEY" not in listed
    for replica in replicas:
        replica.kill()
    flags = [f"--stolen={stolen}"] if name == "spiffe-signer" else []
    replicas = deploy(name, *flags, STOLEN=str(stolen))
    assert eventually(lambda: (anchors := node.anchors()) and anchors.isdisjoint(before))
    for replica in replicas:
        assert "Traceback" not in replica.log
        assert "answered 403" not in replica.log


def test_the_admission_policy_holds_a_signer_to_its_own_bundles(plane, name):
    plane.kubectl("apply", "-f", EXAMPLES / "deploy" / f"{name}.yaml")
    token, ca = plane.account_token(name, name), testing.make_ca(now=datetime.now(UTC))

    def status_of_deleting(signer_name):
        bundle = plane.create(testing.make_bundle(ca, signer_name=signer_name))
        path = f"{list_path(bundle)}/{bundle.metadata.name}?dryRun=All"
        return lambda: plane.call("DELETE", path, token=token)

    ours, others = map(status_of_deleting, (SPIFFE, "example.com/other"))
    assert eventually(lambda: b"may write only the bundles of" in others()[1])
    assert (others()[0], ours()[0]) == (403, 200)
