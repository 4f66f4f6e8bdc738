"""A cluster in which everything that can go wrong with a rotation does, and what must still hold.

Its own checks go by the true time and by pods' files, and never by what a plan says of itself.
"""

import functools
import random
from contextlib import suppress
from datetime import timedelta
from unittest import mock

import attrs
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from k8scerts import ClusterTrustBundle, SigningError, apiserver, pki, signing, testing
from k8scerts.models import ObjectMeta
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY, HOUR, NOW, stored
from tests.support.rotation import LEAF, MINUTE, NAME

LABELS, WEEK = {"use": "mesh"}, timedelta(weeks=1)
RIGHT, POD_SYNC, ITS_TIME = timedelta(), timedelta(seconds=83), 70 * MINUTE

SKEWS = st.sampled_from([RIGHT] * 6 + [4 * MINUTE, -2 * MINUTE, 20 * MINUTE, WEEK, -WEEK, 6 * WEEK])
WAITS = st.sampled_from([MINUTE, 9 * MINUTE, 11 * MINUTE, HOUR, 3 * HOUR, 7 * HOUR, DAY, 20 * DAY])
STARTS = st.sampled_from([RIGHT, RIGHT, RIGHT, -40 * DAY, -HOUR, HOUR, WEEK])
LIVES = st.sampled_from([40 * MINUTE, 7 * HOUR, 9 * HOUR, 15 * HOUR, 2 * DAY, 30 * DAY, 900 * DAY])
WHICH = st.integers(0, 3)


@functools.cache
def foreign_anchor():
    return testing.make_ca("foreign", now=NOW).anchor


@functools.cache
def pod_request():
    return stored(testing.make_pcr(NAME))


def pick(items, which):
    return items[which % len(items)] if items else None


class CrashError(Exception):
    pass


class RotationMachine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.cluster = testing.Cluster(now=NOW)
        self.store, self.stolen, self.backups, self.pods = [], [], [], []
        self.leaves = []  # each with its anchor
        self.harmed = set()  # anchors that an outside act has taken from pods
        self.theft_handled_at = None
        self.random = random.Random(0)
        self.writes_left = 0

    # What the world looks like

    @property
    def published(self):
        return self.cluster.list(ClusterTrustBundle)

    @property
    def selected(self):
        picked = self.cluster.list(ClusterTrustBundle, label_selector="use=mesh")
        lasting = (bundle for bundle in picked if "-clock-" not in bundle.metadata.name)
        return {anchor for bundle in lasting for anchor in bundle.anchors}

    def trust_files(self):
        return [pod.files()["trust.pem"] for pod in self.pods if pod.is_running]

    def anchors_in_use(self):
        now = self.cluster.now
        return {anchor for leaf, anchor in self.leaves if leaf.not_before <= now < leaf.not_after}

    def plan(self, skew=RIGHT):
        return signing.plan_rotation(
            NAME,
            self.store,
            self.published,
            leaf_lifetime=LEAF,
            now=self.cluster.now + skew,
            stolen=self.stolen,
            labels=LABELS,
        )

    def published_at(self, anchor):
        """When each of the anchor's own bundles that pods select was made."""
        return [
            bundle.metadata.creation_timestamp
            for bundle in self.published
            if anchor.fingerprint.startswith(bundle.metadata.name.rpartition(":")[2])
            and anchor in bundle.anchors
            and bundle.metadata.labels == LABELS
        ]

    def can_issue_whole_leaves(self, ca, out_for):
        now = self.cluster.now
        is_out = any(moment + out_for <= now for moment in self.published_at(ca.anchor))
        return (
            is_out and ca.anchor not in self.stolen and ca.not_before <= now < ca.not_after - LEAF
        )

    def new_ca(self, now, lifetime=30 * DAY, issuer=None):
        """The same in every run, since fingerprints put bundles in order."""
        key = Ed25519PrivateKey.from_private_bytes(self.random.randbytes(32))
        make = issuer.create_intermediate if issuer else signing.CertificateAuthority.create_root
        name = pki.Name(common_name="issuing" if issuer else "mesh")
        with mock.patch("secrets.randbits", self.random.getrandbits):
            return make(name, key, now=now, lifetime=lifetime)

    # Replicas

    @initialize(age=st.sampled_from([RIGHT, DAY, 21 * DAY]))
    def start(self, age):
        selector = {"matchLabels": LABELS}
        trust = {"signerName": NAME, "labelSelector": selector, "path": "trust.pem"}
        volume = {"name": "trust", "projected": {"sources": [{"clusterTrustBundle": trust}]}}
        for name, delay in (("slowest", None), ("fastest", timedelta())):
            manifest = {"metadata": {"name": name}, "spec": {"volumes": [volume]}}
            self.pods.append(self.cluster.run_pod(manifest, trust_delay=delay))
        self.run_replica(RIGHT)
        self.wait(age)

    @rule(skew=SKEWS, writes=st.integers(0, 4))
    def run_replica_that_crashes(self, skew, writes):
        self.writes_left = writes
        with suppress(CrashError):
            self.reconcile(skew)

    @rule(skew=SKEWS)
    def run_replica(self, skew, makes_cas=True):
        self.writes_left = 40
        try:
            self.reconcile(skew, makes_cas)
        except CrashError:
            raise AssertionError("4: the plan does not settle") from None
        if self.stolen and not self.theft_handled_at:
            self.theft_handled_at = self.cluster.now

    @rule()
    def run_replica_that_makes_no_ca(self):
        """As with CAs of the user's own."""
        self.run_replica(RIGHT, makes_cas=False)

    @rule(by=WAITS, skew=SKEWS)
    def wait_and_run_replica(self, by, skew):
        self.wait(by)
        self.run_replica(skew)

    def write(self, action, *arguments):
        self.writes_left -= 1
        if self.writes_left < 0:
            raise CrashError
        action(*arguments)

    def reconcile(self, skew, makes_cas=True):
        now = self.cluster.now + skew
        while True:
            plan = self.plan(skew)
            self.check_choice(plan, skew)
            for bundle in plan.publication.create:
                self.write(self.cluster.create, bundle)
            for bundle in plan.publication.update:
                self.write(self.remove_own, self.cluster.update, bundle)
            for bundle in plan.publication.delete:
                self.write(self.remove_own, self.cluster.delete, type(bundle), bundle.metadata.name)
            for ca in plan.retired:
                self.write(self.destroy, ca, skew)
            if plan.publication or plan.retired:
                continue
            self.sign(plan, now)
            if now < plan.create_next_at or not makes_cas:
                assert now < plan.plan_again_at, "4: the plan spins"
                return
            self.write(self.store.append, self.new_ca(now))

    def sign(self, plan, now):
        if plan.ca:
            signer = signing.Signer(NAME, SpiffePolicy("corp.example"), plan.ca, max_lifetime=LEAF)
            with suppress(SigningError):
                issued = signer.sign(pod_request(), now=now).request
                if not apiserver.update_errors(
                    issued, pod_request(), "status", now=self.cluster.now
                ):
                    self.leaves.append((issued.chain[0], plan.ca.anchor))

    def check_choice(self, plan, skew):
        able = [ca for ca in self.store if self.can_issue_whole_leaves(ca, 10 * MINUTE)]
        if plan.ca and skew == RIGHT and able:
            assert self.cluster.now < plan.ca.not_after - LEAF, "2: a CA that is too short signs"

    def destroy(self, ca, skew):
        self.store.remove(ca)
        if ca.anchor in self.stolen:
            return
        if skew != RIGHT and not self.published_at(ca.anchor):
            # A bundle that is gone and one wrong clock look just like a finished rotation.
            assert any(other.not_before <= self.cluster.now for other in self.store), "2: no CA"
            if ca.anchor in self.harmed:  # Its successor may now pass for the signer's first CA.
                self.harmed |= {other.anchor for other in self.store}
        else:
            replacements = (self.can_issue_whole_leaves(other, ITS_TIME) for other in self.store)
            assert any(replacements), "2: retired with no successor"

    def remove_own(self, action, *arguments):
        def others():
            return [one.metadata.name for one in self.published if foreign_anchor() in one.anchors]

        before = others()
        action(*arguments)
        assert others() == before, "4: it removed an anchor of someone else's"

    # Time, and other people

    @rule(by=WAITS)
    def wait(self, by):
        now, end = self.cluster.now, self.cluster.now + by
        stops = {now + POD_SYNC, *(leaf.not_before for leaf, _ in self.leaves), end}
        for stop in sorted(one for one in stops if now < one <= end):
            self.cluster.advance(stop - self.cluster.now)
            self.every_pod_trusts_every_leaf()
        self.leaves = [(leaf, anchor) for leaf, anchor in self.leaves if end < leaf.not_after]

    @rule(start=STARTS, life=LIVES)
    def add_root(self, start, life):
        self.store.append(self.new_ca(self.cluster.now + start, life))

    @rule(life=LIVES, under=st.none() | WHICH)
    def add_intermediate(self, life, under):
        now = self.cluster.now
        roots = [ca for ca in self.store if not ca.intermediates and now < ca.not_after]
        root = (under is not None and pick(roots, under)) or self.new_ca(now, 900 * DAY)
        self.store.append(self.new_ca(now, life, root))

    @rule(which=WHICH)
    def steal(self, which):
        if ca := pick(self.store, which):
            self.stolen.append(ca.anchor)
            self.theft_handled_at = None

    def meddle(self, which, action):
        """If this takes an anchor that is in use from the pods, a plan must say so."""
        if not (bundle := pick(self.published, which)):
            return
        before = self.selected
        self.backups.append(bundle)
        action(bundle.metadata.name)
        self.harmed |= (lost := before - self.selected)
        self.theft_handled_at = None
        if self.selected and (lost & self.anchors_in_use()) - set(self.stolen):
            assert self.plan().problems, "5: an anchor with live leaves is gone, with no report"

    @rule(which=WHICH)
    def delete_bundle(self, which):
        self.meddle(which, lambda name: self.cluster.delete(ClusterTrustBundle, name))

    def patch_bundle(self, which, patch):
        self.meddle(which, lambda name: self.cluster.patch(ClusterTrustBundle, name, patch))

    @rule(which=WHICH, keep=st.booleans())
    def edit_anchors(self, which, keep):
        if bundle := pick(self.published, which):
            anchors = {*(bundle.anchors if keep else ()), foreign_anchor()}
            self.patch_bundle(which, {"spec": {"trustBundle": "".join(a.pem for a in anchors)}})

    @rule(which=WHICH)
    def remove_labels(self, which):
        self.patch_bundle(which, {"metadata": {"labels": None}})

    @rule(which=WHICH, finalizers=st.sampled_from([["example.com/keep"], None]))
    def set_finalizers(self, which, finalizers):
        if (bundle := pick(self.published, which)) and not (
            finalizers and bundle.metadata.deletion_timestamp
        ):
            self.patch_bundle(which, {"metadata": {"finalizers": finalizers}})

    @rule(which=WHICH)
    def restore_bundle(self, which):
        names = [bundle.metadata.name for bundle in self.published]
        if backup := pick([one for one in self.backups if one.metadata.name not in names], which):
            metadata = ObjectMeta(name=backup.metadata.name, labels=backup.metadata.labels)
            self.cluster.create(attrs.evolve(backup, metadata=metadata))
            self.theft_handled_at = None

    # What must hold

    @invariant()
    def every_pod_trusts_every_leaf(self):
        for anchor in self.anchors_in_use() - self.harmed - set(self.stolen):
            assert all(anchor.pem in file for file in self.trust_files()), (
                "1: a pod lacks an anchor"
            )

    @invariant()
    def a_stolen_anchor_leaves_every_pod(self):
        if self.theft_handled_at and self.theft_handled_at + POD_SYNC <= self.cluster.now:
            files = "".join(self.trust_files())
            assert not any(anchor.pem in files for anchor in self.stolen), "3: it is still trusted"

    def teardown(self):
        """Left alone, it comes back to a CA that signs whole leaves, and reports what is stuck."""
        if self.pods:
            for _ in range(3):
                self.wait_and_run_replica(11 * MINUTE, RIGHT)
            plan = self.plan()
            assert plan.ca or plan.problems, "5: nothing signs, with no report"
            self.a_stolen_anchor_leaves_every_pod()
            if any(one.metadata.deletion_timestamp for one in self.published):
                assert "stuck-bundle" in [one.code for one in plan.problems], "5: no report"
