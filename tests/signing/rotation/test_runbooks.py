"""The steps of docs/troubleshooting.md and docs/trust-bundles.md, with running pods."""

from contextlib import suppress

import attrs
import pytest

from k8scerts import ClusterTrustBundle, PkiError, SigningError, bundles, pki, testing
from k8scerts.models import ObjectMeta
from k8scerts.policy import SpiffePolicy
from k8scerts.requesting import Credential
from tests.support.objects import DAY, HOUR, NOW
from tests.support.rotation import MINUTE, NAME, Replica, choose, codes, entry, trusted

OWN = {"signerName": NAME, "keyType": "ED25519", "credentialBundlePath": "own.pem"}
TRUST = {"signerName": NAME, "labelSelector": {}, "path": "trust.pem"}
VOLUMES = [
    {"name": "own", "projected": {"sources": [{"podCertificate": OWN}]}},
    {"name": "trust", "projected": {"sources": [{"clusterTrustBundle": TRUST}]}},
]
# How long after B was added: while it waits, while A's leaves live, and when A is retired.
WAITING, EARLY, LATE = 5 * MINUTE, 2 * HOUR, 3 * DAY


class Mesh(Replica):
    """A signer and its pods. Unless it `is_broken`, every pod must trust every other throughout."""

    def __init__(self, store=None):
        super().__init__(testing.Cluster(now=NOW), store)
        self.pods, self.is_broken = [], False
        self.run()
        self.start_pod()

    def start_pod(self):
        name = f"pod-{self.cluster.resource_version}"
        manifest = {"metadata": {"name": name}, "spec": {"volumes": VOLUMES}}
        self.pods.append(self.cluster.run_pod(manifest))
        self.wait(2 * MINUTE)
        return self.pods[-1]

    def restart_pods(self):
        self.pods = []
        assert self.start_pod().is_running
        assert self.start_pod().is_running
        self.is_broken = False

    def wait(self, duration):
        end = self.cluster.now + duration
        self.run()
        while (left := end - self.cluster.now) > 0 * DAY:
            with suppress(SigningError):
                signer = self.step.signer(SpiffePolicy("corp.example"), now=self.cluster.now)
                self.cluster.run_signers(signer)
            self.run(min(left, max(duration / 12, MINUTE), 4 * HOUR))
            assert self.is_broken or self.all_trust_each_other()

    def accepts(self, chain):
        """Return what each running pod says to a peer."""
        verdicts = set()
        for pod in (pod for pod in self.pods if pod.is_running):
            try:
                bundles.verify_chain(chain, pod.files("trust")["trust.pem"], now=self.cluster.now)
                verdicts.add(True)
            except PkiError:
                verdicts.add(False)
        return verdicts

    def all_trust_each_other(self):
        return all(self.accepts(chain_of(pod)) == {True} for pod in self.pods if pod.is_running)

    def add(self, name, **options):
        ca, self.store[f"{name.lower()}.pem"] = entry(name, self.cluster.now, **options)
        return ca

    def annotate(self, ca, annotations):
        name = f"example.com:mesh:{ca.anchor.fingerprint[:24]}"
        self.cluster.patch(ClusterTrustBundle, name, {"metadata": {"annotations": annotations}})


def chain_of(pod):
    return Credential.from_pem(pod.files("own")["own.pem"]).chain


def moving(since, first="own"):
    """Return a mesh to which B was added some time ago, with A and B."""
    mesh = Mesh({"a.pem": entry("A", NOW)[1]} if first == "own" else {})
    a = mesh.step.ca
    mesh.wait(HOUR)
    b = mesh.add("B")
    mesh.wait(since)
    mesh.start_pod()
    return mesh, a, b


# Going back


@pytest.mark.parametrize("since", [WAITING, EARLY, LATE])
def test_going_back_to_the_previous_ca(since):
    mesh, a, b = moving(since)
    choose(mesh, "a.pem")
    assert mesh.run().ca == (b if since == LATE else a)
    mesh.wait(10 * MINUTE)
    assert chain_of(mesh.start_pod())[0].is_signed_by(a.certificate)
    mesh.wait(2 * DAY)
    assert (mesh.step.ca, mesh.step.problems, trusted(mesh.cluster)) == (a, (), {a.anchor})


@pytest.mark.parametrize("since", [WAITING, EARLY, LATE])
def test_going_back_to_generated_roots_has_no_outage_and_lasts(since):
    mesh, _, b = moving(since, first="generated")
    choose(mesh, "generate")
    for _ in range(10):
        assert mesh.run(MINUTE).ca
    mesh.wait(2 * DAY)
    generated = mesh.step.ca
    assert (trusted(mesh.cluster), mesh.step.problems) == ({generated.anchor}, ())
    assert generated != b
    mesh.is_broken = True  # The pods' leaves end while the signer is not run.
    for wait in (60 * DAY, HOUR):
        mesh.run(wait)
    assert (mesh.step.ca not in (generated, b), mesh.step.problems) == (True, ())


def test_a_choice_works_once_and_a_restored_one_does_nothing():
    mesh, _, b = moving(EARLY)
    choose(mesh, "a.pem")
    backup = dict(mesh.store)
    mesh.wait(HOUR)
    choose(mesh, "b.pem")
    assert mesh.run().ca == b
    mesh.store = backup
    mesh.wait(2 * DAY)
    assert (mesh.step.ca, trusted(mesh.cluster)) == (b, {b.anchor})
    assert "no longer counts" in mesh.step.status[-1]


def test_going_back_to_an_intermediate_under_the_same_root():
    root = testing.make_ca("root", now=NOW - 900 * DAY)
    mesh = Mesh({"first.pem": entry("first", NOW - DAY, issuer=root)[1]})
    first, second = mesh.step.ca, mesh.add("second", issuer=root)
    assert mesh.run(MINUTE).ca == second
    del mesh.store["second.pem"]
    assert (mesh.run().ca, mesh.step.problems) == (first, ())


def test_an_early_edit_of_the_list_names_the_new_way():
    mesh, _, b = moving(EARLY)
    mesh.annotate(b, {"k8scerts/replaces": ""})
    mesh.wait(HOUR)
    assert "choice.txt" in mesh.step.problems[0].fix


def test_a_late_edit_of_the_list_gives_the_result():
    mesh, a, b = moving(LATE)
    mesh.annotate(b, {"k8scerts/replaces": ""})
    mesh.wait(HOUR)
    assert mesh.step.ca == a


@pytest.mark.parametrize("is_annotation_removed", [True, False])
def test_emptying_the_store_gives_a_generated_root_or_names_the_new_way(is_annotation_removed):
    mesh, _, b = moving(LATE, first="generated")
    mesh.store.clear()
    if is_annotation_removed:
        mesh.annotate(b, {"k8scerts/provided": None})
    mesh.wait(HOUR)
    assert bool(mesh.step.ca) is is_annotation_removed
    assert ("choice.txt" in str(mesh.step.problems)) is not is_annotation_removed


# A CA was stolen


@pytest.mark.parametrize("since", [WAITING, EARLY, LATE])
@pytest.mark.parametrize("is_own", [True, False])
def test_the_whole_store_was_stolen(since, is_own):
    mesh = moving(since)[0] if is_own else Mesh()
    copy, before = chain_of(mesh.pods[-1]), trusted(mesh.cluster)
    mesh.restart(stolen=pki.load_certificates(list(mesh.store.values())))
    mesh.is_broken = True
    mesh.wait(1.5 * MINUTE)
    assert (mesh.accepts(copy), mesh.step.ca) == ({False}, None)
    assert ("ca-due" in codes(mesh.step)) is is_own
    if is_own:
        mesh.add("C")
    assert "waits until" in str(mesh.run().status)
    mesh.wait(10 * MINUTE)
    mesh.restart_pods()
    mesh.wait(HOUR)
    assert (trusted(mesh.cluster).isdisjoint(before), mesh.step.problems) == (True, ())


@pytest.mark.parametrize("stolen", ["A", "B"])
def test_if_only_one_ca_is_listed_the_other_signs_and_is_said_to_be_in_doubt(stolen):
    mesh, a, b = moving(EARLY)
    listed, other = (a, b) if stolen == "A" else (b, a)
    mesh.restart(stolen=listed.pem)
    assert (mesh.run().ca, codes(mesh.step)) == (other, ["may-have-leaked"])
    assert "may have leaked too" in str(mesh.step.status)


def test_a_deleted_bundle_leaves_the_stolen_anchor_in_running_pods():
    mesh = Mesh()
    (bundle,) = mesh.cluster.list(ClusterTrustBundle)
    mesh.cluster.delete(ClusterTrustBundle, bundle.metadata.name)
    mesh.cluster.advance(HOUR)
    assert mesh.accepts(chain_of(mesh.pods[0])) == {True}


# The signer was down, or its store was lost


def test_after_an_outage_pods_get_their_files_with_no_restart():
    mesh = Mesh()
    mesh.cluster.advance(3 * DAY)
    assert not mesh.all_trust_each_other()
    mesh.restart()
    mesh.is_broken = True
    mesh.wait(HOUR)
    assert mesh.all_trust_each_other()


def test_a_store_that_is_restored_within_half_an_hour_changes_nothing():
    mesh = Mesh()
    first, backup = mesh.step.ca, dict(mesh.store)
    mesh.store.clear()
    mesh.wait(25 * MINUTE)
    assert mesh.start_pod().is_running
    mesh.store.update(backup)
    assert (mesh.run().ca, mesh.step.problems, mesh.store) == (first, (), backup)


@pytest.mark.parametrize("since", [EARLY, LATE])
def test_a_late_restore_overwrites_the_new_ca(since):
    mesh = Mesh()
    first, backup = mesh.step.ca, dict(mesh.store)
    mesh.store.clear()
    mesh.restart()
    mesh.wait(since)
    assert chain_of(mesh.start_pod())[0].is_signed_by(mesh.step.ca.certificate)

    mesh.store = backup
    if since == EARLY:
        assert (mesh.run().ca, codes(mesh.step)) == (first, ["missing-ca"])
        choose(mesh, *backup)
    mesh.wait(2 * DAY)
    assert (mesh.step.ca == first, mesh.step.problems) == (since == EARLY, ())
    assert trusted(mesh.cluster) == {mesh.step.ca.anchor}


def test_a_tool_that_keeps_putting_the_old_store_back_is_reported_and_makes_few_bundles():
    mesh = Mesh()
    in_git, reports = dict(mesh.store), []
    mesh.run(60 * DAY)
    for _ in range(4 * 48):
        mesh.store = dict(in_git)
        reports.append(codes(mesh.run(15 * MINUTE)))
        assert mesh.step.ca
    assert sum("missing-ca" in report for report in reports) > 0.95 * len(reports)
    assert len(mesh.cluster.list(ClusterTrustBundle)) <= 7


# The cluster was restored from a backup


def restore(mesh, saved):
    """As a tool does that makes each object again, with a new date."""
    for bundle in mesh.cluster.list(ClusterTrustBundle):
        if bundle.metadata.name in {old.metadata.name for old in saved}:
            mesh.cluster.delete(ClusterTrustBundle, bundle.metadata.name)
    for old in saved:
        metadata = ObjectMeta(name=old.metadata.name, annotations=old.metadata.annotations)
        mesh.cluster.create(attrs.evolve(old, metadata=metadata))


@pytest.mark.parametrize("is_store_in_etcd", [True, False])
def test_an_etcd_restore_from_before_a_move(is_store_in_etcd):
    mesh = Mesh({"a.pem": entry("A", NOW)[1]})
    a, saved, store = mesh.step.ca, mesh.cluster.list(ClusterTrustBundle), dict(mesh.store)
    b = mesh.add("B")
    mesh.wait(LATE)
    chain = chain_of(mesh.start_pod())
    for bundle in mesh.cluster.list(ClusterTrustBundle):
        mesh.cluster.delete(ClusterTrustBundle, bundle.metadata.name)
    restore(mesh, saved)
    mesh.store, mesh.is_broken = store if is_store_in_etcd else mesh.store, True
    mesh.restart()
    mesh.wait(15 * MINUTE)
    assert mesh.accepts(chain) == {not is_store_in_etcd}
    if is_store_in_etcd:
        mesh.restart_pods()
    mesh.is_broken = False
    mesh.wait(2 * DAY)
    assert trusted(mesh.cluster) == {(a if is_store_in_etcd else b).anchor}


def test_a_restored_bundle_of_a_stolen_or_a_replaced_anchor_goes_again():
    mesh, a, b = moving(EARLY)
    saved = mesh.cluster.list(ClusterTrustBundle)
    mesh.wait(LATE)
    restore(mesh, [bundle for bundle in saved if a.anchor in bundle.anchors])
    assert (mesh.run().ca, trusted(mesh.cluster)) == (b, {b.anchor})
    restore(mesh, saved)
    mesh.restart(stolen=[a.pem, b.pem])
    mesh.run()
    assert trusted(mesh.cluster).isdisjoint({a.anchor, b.anchor})


@pytest.mark.parametrize("since", [EARLY, LATE])
def test_a_tool_that_makes_every_bundle_again_only_delays_things(since):
    mesh, _, b = moving(since)
    restore(mesh, mesh.cluster.list(ClusterTrustBundle))
    mesh.wait(10 * MINUTE)
    assert mesh.step.ca == b
    mesh.wait(2 * DAY)
    assert (trusted(mesh.cluster), mesh.step.problems) == ({b.anchor}, ())
