import collections
import random
from datetime import timedelta

import pytest

from k8scerts import (
    ClusterTrustBundle,
    PkiError,
    bundles,
    kubelet,
    models,
    pki,
    signing,
    testing,
)
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY, HOUR, NOW, key_of
from tests.support.rotation import LEAF, MINUTE, NAME, new_ca, plan, settle


def test_the_first_ca_is_created_published_and_then_signs_at_once(cluster):
    assert (plan(cluster).ca, plan(cluster).create_next_at) == (None, NOW)
    ca = new_ca(NOW)
    assert (plan(cluster, ca).ca, plan(cluster, ca).plan_again_at) == (None, NOW)
    settled = settle(cluster, ca)
    assert (settled.ca, bool(settled.publication), settled.drop_at) == (ca, False, None)
    assert abs(settled.create_next_at - (NOW + 6 * DAY)) < 5 * MINUTE


def test_the_wait_counts_from_publication_and_the_old_anchor_outlasts_its_leaves(cluster, old):
    new = new_ca(cluster.now)
    published = cluster.advance(DAY)  # The controller was down in between.
    waiting = settle(cluster, old, new)
    assert (waiting.ca, waiting.plan_again_at) == (old, published + 10 * MINUTE)
    assert waiting.drop_at == published + 10 * MINUTE + HOUR + LEAF + 5 * MINUTE
    cluster.advance(10 * MINUTE)
    assert (plan(cluster, new, old).ca, plan(cluster, old).ca) == (new, old)
    cluster.advance(waiting.drop_at - cluster.now - MINUTE)
    assert settle(cluster, old, new).anchors == (old.anchor, new.anchor)
    cluster.advance(MINUTE)
    done = settle(cluster, old, new)
    assert (done.anchors, done.retired) == ((new.anchor,), (old,))


def test_a_replica_that_lacks_the_new_ca_keeps_its_anchor_and_stops_in_time(cluster, old):
    new = new_ca(cluster.now)
    settle(cluster, old, new)
    late = settle(cluster, old)
    assert (late.anchors, late.create_next_at > cluster.now) == ((old.anchor, new.anchor), True)
    cluster.advance(70 * MINUTE)
    assert (plan(cluster, old).ca, plan(cluster, old).create_next_at) == (None, cluster.now)


def test_a_stolen_key_goes_at_once_and_does_not_come_back(cluster, old):
    other = new_ca(NOW)
    cluster.create(testing.make_bundle(old, other, signer_name=NAME))
    alarm = plan(cluster, old, stolen=old.anchor)
    assert (alarm.ca, alarm.create_next_at, alarm.retired) == (None, cluster.now, (old,))
    new = new_ca(cluster.now)
    settle(cluster, old, new, stolen=old.pem)
    assert not plan(cluster, old, new).publication  # as a replica sees it that has not been told
    assert {anchor for bundle in cluster.list(ClusterTrustBundle) for anchor in bundle.anchors} == {
        other.anchor,
        new.anchor,
    }


def test_an_intermediate_under_a_published_root_signs_at_once(cluster, old):
    issuing = old.create_intermediate(
        pki.Name(common_name="a"), key_of("ED25519"), now=cluster.now, lifetime=DAY
    )
    assert plan(cluster, old, issuing).ca == issuing
    assert plan(cluster, issuing, stolen=issuing.certificate).anchors == ()


class Simulation:
    """Two replicas share a store of CAs that each sees late. Kubelets see bundles late too."""

    SOURCE = models.ClusterTrustBundleProjection(
        signer_name=NAME, label_selector=models.LabelSelector()
    )
    TICK = 2 * MINUTE

    def __init__(self, seed, **options):
        self.random, self.options = random.Random(seed), options
        self.cluster = testing.Cluster(now=NOW)
        self.store = []  # each CA, and when each replica gets it
        self.replicas = [None, None]  # all that a replica remembers is its last plan
        self.down_until = [NOW, NOW]
        self.trust_files = collections.deque(maxlen=4)  # as of now, and up to six minutes ago
        self.pods = [None] * 4  # each one's chain, and when it is refreshed
        self.requests = [testing.make_pcr(NAME, pod_name=f"p{n}") for n in range(4)]
        self.verdicts = {}

    def run_replica(self, index):
        now, last = self.cluster.now, self.replicas[index]
        if self.random.random() < 0.003:
            self.down_until[index] = now + self.random.randint(0, 40) * MINUTE
        if now < self.down_until[index]:
            self.replicas[index] = None
        elif not last or now >= last.plan_again_at or self.random.random() < 0.05:
            held = [ca for ca, times in self.store if times[index] <= now]
            self.replicas[index] = rotation = settle(self.cluster, *held, **self.options)
            if rotation.create_next_at <= now:
                delays = [now + self.random.randint(0, 50) * MINUTE] * 2
                delays[index] = now
                self.store.append((new_ca(now), delays))
                # It may crash between storing the CA and publishing it.
                self.replicas[index] = None
                self.down_until[index] = now + self.random.choice([0, 30]) * MINUTE

    def refresh(self, index):
        now, pod = self.cluster.now, self.pods[index]
        cas = [rotation.ca for rotation in self.replicas if rotation and rotation.ca]
        # A pod is also replaced now and then, more often while a CA is new.
        is_replaced = self.random.random() < (
            0.3 if self.store and now - self.store[-1][0].not_before < 2 * HOUR else 0.001
        )
        if cas and (not pod or now >= pod[1] or is_replaced):
            signer = signing.Signer(
                NAME, SpiffePolicy("corp.example"), self.random.choice(cas), max_lifetime=LEAF
            )
            issued = signer.sign(self.requests[index], now=now).request
            self.pods[index] = issued.chain[0], issued.status.begin_refresh_at

    def is_trusted(self, leaf, trust):
        if (leaf, trust) not in self.verdicts:
            try:
                self.verdicts[leaf, trust] = bundles.verify_chain(leaf, trust, now=self.cluster.now)
            except PkiError:
                self.verdicts[leaf, trust] = None
        return self.verdicts[leaf, trust] and self.cluster.now <= leaf.not_after

    def gaps(self, days):
        while self.cluster.advance(self.TICK) < NOW + days * DAY:
            for index in range(2):
                self.run_replica(index)
            if published := self.cluster.list(ClusterTrustBundle):
                self.trust_files.append(kubelet.trust_file(self.SOURCE, published))
            for index in range(len(self.pods)):
                self.refresh(index)
            leaves = [pod[0] for pod in self.pods if pod]
            if not all(
                self.is_trusted(leaf, trust) for leaf in leaves for trust in self.trust_files
            ):
                yield self.cluster.now


@pytest.mark.parametrize("seed", range(2))
def test_in_thirty_days_no_pod_ever_distrusts_another(seed):
    simulation = Simulation(seed)
    assert list(simulation.gaps(days=30)) == []
    assert all(simulation.pods)
    assert (
        len({anchor for _, trust in simulation.verdicts for anchor in pki.load_certificates(trust)})
        >= 5
    )
    assert len(simulation.cluster.list(ClusterTrustBundle)) <= 3


def test_the_same_simulation_finds_gaps_when_the_wait_is_taken_out():
    assert next(Simulation(0, propagation=timedelta()).gaps(days=30), None)


def test_a_stolen_intermediate_takes_its_root_along_though_it_is_no_longer_held(cluster):
    root = testing.make_ca("root", now=NOW)
    stolen, sibling = (testing.make_ca(name, now=NOW, issuer=root) for name in ("a", "b"))
    options = {"leaf_lifetime": DAY, "now": NOW}
    (bundle,) = signing.plan_rotation("a.example/b", [stolen], [], **options).publication.create
    published = [cluster.create(bundle)]
    for held in ([], [sibling]):
        plan = signing.plan_rotation(
            "a.example/b", held, published, stolen=stolen.certificate, **options
        )
        assert (plan.ca, plan.anchors) == (None, ())
        assert [root.anchor in bundle.anchors for bundle in plan.publication.update] == [False]
