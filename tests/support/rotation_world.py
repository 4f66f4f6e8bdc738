"""A cluster in which everything that can go wrong with a rotation does, and what must still hold.

Its own checks go by the true time and by pods' files, and never by what a plan says of itself.
"""

import functools
import random
from datetime import timedelta
from unittest import mock

import attrs
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from k8scerts import ClusterTrustBundle, apiserver, pki, signing, testing
from k8scerts.models import ObjectMeta
from tests.support.objects import DAY, HOUR, NOW, stored
from tests.support.rotation import MINUTE, NAME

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


class RotationWorld(RuleBasedStateMachine):
    """A subclass adds the replicas, with `run_replica` and `problems`."""

    def __init__(self):
        super().__init__()
        self.cluster = testing.Cluster(now=NOW)
        self.stolen, self.backups, self.pods = [], [], []
        self.leaves = []  # each with its anchor
        self.harmed = set()  # anchors that an outside act has taken from pods
        self.dropped = set()  # anchors that must not be published again
        self.theft_handled_at = None
        self.made = []  # every CA there has been
        self.keys = {}  # by CA
        self.random = random.Random(0)

    # What the world looks like

    @property
    def published(self):
        return self.cluster.list(ClusterTrustBundle)

    @property
    def selected(self):
        picked = self.cluster.list(ClusterTrustBundle, label_selector="use=mesh")
        lasting = (bundle for bundle in picked if "-clock-" not in bundle.metadata.name)
        return {anchor for bundle in lasting for anchor in bundle.anchors}

    @property
    def out(self):
        """The anchors that are in a bundle of their own."""
        return {
            anchor
            for bundle in self.published
            for anchor in bundle.anchors
            if anchor.fingerprint.startswith(bundle.metadata.name.rpartition(":")[2])
        }

    def trust_files(self):
        return [pod.files()["trust.pem"] for pod in self.pods if pod.is_running]

    def anchors_in_use(self):
        now = self.cluster.now
        return {anchor for leaf, anchor in self.leaves if leaf.not_before <= now < leaf.not_after}

    def published_at(self, anchor, labels=LABELS):
        """When each of the anchor's own bundles that pods select was made."""
        return [
            bundle.metadata.creation_timestamp
            for bundle in self.published
            if anchor.fingerprint.startswith(bundle.metadata.name.rpartition(":")[2])
            and anchor in bundle.anchors
            and bundle.metadata.labels.items() >= labels.items()
        ]

    def new_ca(self, now, lifetime=30 * DAY, issuer=None, key=None):
        """The same in every run, since fingerprints put bundles in order."""
        key = key or Ed25519PrivateKey.from_private_bytes(self.random.randbytes(32))
        make = issuer.create_intermediate if issuer else signing.CertificateAuthority.create_root
        name = pki.Name(common_name="issuing" if issuer else "mesh")
        with mock.patch("secrets.randbits", self.random.getrandbits):
            self.made.append(make(name, key, now=now, lifetime=lifetime))
        self.keys[self.made[-1]] = key
        return self.made[-1]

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

    def send_leaf(self, signer, now):
        """The server refuses a leaf from a clock that is too far off."""
        issued = signer.sign(pod_request(), now=now).request
        if not apiserver.update_errors(issued, pod_request(), "status", now=self.cluster.now):
            self.leaves.append((issued.chain[0], signer.ca.anchor))

    def send(self, write, is_late=False):
        """A late write was planned long ago, perhaps before its anchor was first published."""

        def others():
            return [
                held.metadata.name for held in self.published if foreign_anchor() in held.anchors
            ]

        before, were_out = others(), self.out
        self.cluster.write(write)
        assert others() == before, "4: it removed an anchor of someone else's"
        now = self.cluster.now
        returned = {anchor for anchor in self.out & self.dropped if now < anchor.not_after}
        assert not returned or is_late, "7: it published an anchor that it had dropped"
        self.dropped = (self.dropped | were_out) - self.out

    # Time, and other people

    @rule(by=WAITS)
    def wait(self, by):
        now, end = self.cluster.now, self.cluster.now + by
        stops = {now + POD_SYNC, *(leaf.not_before for leaf, _ in self.leaves), end}
        for stop in sorted(stop for stop in stops if now < stop <= end):
            self.cluster.advance(stop - self.cluster.now)
            self.every_pod_trusts_every_leaf()
        self.leaves = [(leaf, anchor) for leaf, anchor in self.leaves if end < leaf.not_after]

    def meddle(self, which, action):
        """If this takes an anchor that is in use from the pods, a plan must say so."""
        if not (bundle := pick(self.published, which)):
            return
        before = self.selected
        self.backups.append(bundle)
        action(bundle.metadata.name)
        self.harmed |= (lost := before - self.selected)
        self.excuse_what_no_bundle_names()
        self.theft_handled_at = None
        if self.selected and (lost & self.anchors_in_use()) - set(self.stolen):
            assert self.problems(), "5: an anchor with live leaves is gone, with no report"

    def excuse_what_no_bundle_names(self):
        """Someone else may have destroyed the last evidence that an anchor was dropped."""
        lasting = [bundle for bundle in self.published if not bundle.metadata.deletion_timestamp]
        text = str([bundle.metadata.annotations for bundle in lasting])
        self.dropped = {anchor for anchor in self.dropped if anchor.fingerprint[:24] in text}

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
        if backup := pick(
            [saved for saved in self.backups if saved.metadata.name not in names], which
        ):
            self.recreate(backup)

    def recreate(self, backup):
        """As a backup tool does, which cannot keep the creationTimestamp."""
        old = backup.metadata
        metadata = ObjectMeta(name=old.name, labels=old.labels, annotations=old.annotations)
        self.cluster.create(attrs.evolve(backup, metadata=metadata))
        self.dropped -= self.out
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
