"""Replicas that follow a `Rotator`, and the things that operators really do to them."""

from contextlib import suppress
from datetime import datetime, timedelta

import attrs
from hypothesis import strategies as st
from hypothesis.stateful import rule

from k8scerts import ClusterTrustBundle, ConflictError, NotFoundError, SigningError, signing
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY, HOUR
from tests.support.rotation import LEAF, MINUTE, NAME
from tests.support.rotation_world import (
    LABELS,
    LIVES,
    RIGHT,
    SKEWS,
    STARTS,
    WAITS,
    WHICH,
    RotationWorld,
    pick,
)

REPLICAS = st.integers(0, 1)
VERBS = st.sets(st.sampled_from(["create", "update", "delete", "AddCA", "RemoveCA"]), max_size=2)
# A replica whose clock is behind by more than a CA's life sees a server whose clock is that fast.
CLOCKS = SKEWS | st.sampled_from([RIGHT, -100 * DAY])
PREFIXES = st.sampled_from(["own", "generated-by-vault"])
MESH = SpiffePolicy("corp.example", lifetime=2 * DAY)


@attrs.define
class Replica:
    store: dict
    rotator: signing.Rotator = signing.Rotator(
        NAME, leaf_lifetime=LEAF, ca_lifetime=30 * DAY, labels=LABELS
    )
    skew: timedelta = RIGHT
    unreadable: str | None = None
    step: signing.RotationStep | None = None
    unsent: tuple = ()


class RotatorMachine(RotationWorld):
    def __init__(self):
        super().__init__()
        shared = {}
        self.replicas = [Replica(shared), Replica(shared)]
        self.refused, self.store_backups = set(), []
        self.companies, self.generated = [], set()

    def read(self, replica):
        store = OSError("gone") if replica.unreadable == "store" else replica.store
        bundles = OSError("down") if replica.unreadable == "bundles" else self.published
        rotator = attrs.evolve(replica.rotator, stolen=self.stolen)
        now = self.cluster.now + replica.skew
        return rotator.step(store, bundles, now=now, previous=replica.step)

    def problems(self):
        """Of each replica, and of one that holds every CA, in case the stores have lost some."""
        every = {str(index): ca for index, ca in enumerate(self.made)}
        stores = [every, *(replica.store for replica in self.replicas)]
        rotator = self.replicas[0].rotator
        return [p for store in stores for p in self.read(Replica(store, rotator)).problems]

    def attempt(self, replica, write):
        """Return whether the write succeeded."""
        if getattr(write, "verb", type(write).__name__) in self.refused:
            return False
        if isinstance(write, signing.AddCA):
            if write.name in replica.store:
                return False
            replica.store[write.name] = self.new_ca(write.now, write.lifetime)
            self.generated.add(self.made[-1])
        elif isinstance(write, signing.RemoveCA):
            if replica.store.get(write.name) != write.entry:
                return False
            self.check_removal(replica, write)
            del replica.store[write.name]
        else:
            if write.verb == "create" and self.harmed and not self.published:
                self.excuse_a_fresh_start(replica, write.bundle)
            try:
                self.dropped -= self.chosen_anchors(replica, write)
                self.send(write, is_late=bool(replica.unsent))
            except (ConflictError, NotFoundError):
                return False
        return True

    def chosen_anchors(self, replica, write):
        """Return the anchor of a new bundle if the operator has asked for it in the last day."""
        time, _, name = replica.store.get("choice.txt", b"").decode().partition(" ")
        if write.verb != "create" or name not in replica.store:
            return set()
        is_recent = self.cluster.now + replica.skew < datetime.fromisoformat(time) + DAY
        return {replica.store[name].anchor} & set(write.bundle.anchors) if is_recent else set()

    def excuse_a_fresh_start(self, replica, bundle):
        """With every bundle deleted and no earlier CA left, an anchor passes for the first."""
        # If the store is empty, the anchor is one that the replica remembers.
        held = {ca.anchor for ca in self.authorities(replica)} or set(bundle.anchors)
        if len(held) == 1:
            self.harmed |= held

    def check_removal(self, replica, write):
        ca = replica.store[write.name]
        assert ca in self.generated, "2: it destroyed the operator's key"
        if not replica.unsent and ca.anchor not in self.stolen:
            others = [other for other in self.authorities(replica) if other != ca]
            assert any(self.published_at(other.anchor) for other in others), "2: no successor"
            assert not self.published_at(ca.anchor), "2: its anchor is still out"

    def authorities(self, replica):
        return [entry for entry in replica.store.values() if not isinstance(entry, bytes)]

    # Replicas

    @rule(which=REPLICAS)
    def run(self, which):
        replica, made = self.replicas[which], len(self.made)
        self.send_late(which)
        for _ in range(12):
            replica.step = self.read(replica)
            self.sign(which)
            if not [write for write in replica.step.writes if self.attempt(replica, write)]:
                break
        else:
            raise AssertionError("4: it does not settle")
        assert len(self.made) <= made + 2, "4: it makes one CA after another"
        self.check_that_it_signs(replica)
        if self.stolen and replica.unreadable != "bundles" and self.can_withdraw():
            self.theft_handled_at = self.theft_handled_at or self.cluster.now

    def can_withdraw(self):
        """If pods have lost the stolen anchor's bundle, only a new bundle can change their file."""
        return "update" not in self.refused and ("create" not in self.refused or self.selected)

    def run_replica(self, _skew):
        self.run(0)

    @rule(by=WAITS)
    def wait_and_run(self, by):
        self.wait(by)
        self.run(0)
        self.run(1)

    @rule(which=REPLICAS)
    def sign(self, which):
        """By its last step, however old that is."""
        replica = self.replicas[which]
        now = self.cluster.now + replica.skew
        if replica.step:
            with suppress(SigningError):
                self.send_leaf(replica.step.signer(MESH, now=now), now)

    @rule(which=REPLICAS)
    def read_and_stall(self, which):
        replica = self.replicas[which]
        replica.step = self.read(replica)
        replica.unsent = replica.step.writes

    @rule(which=REPLICAS, skip=WHICH)
    def send_late(self, which, skip=0):
        replica = self.replicas[which]
        for write in replica.unsent[skip:]:
            self.attempt(replica, write)
            self.theft_handled_at = None  # It may have published what was stolen since.
        replica.unsent = ()

    def check_that_it_signs(self, replica):
        now, step = self.cluster.now, replica.step
        assert step.ca or step.problems or step.writes or "waits until" in str(step.status), (
            "5: nothing signs, with no report"
        )
        if replica.skew or replica.unreadable:
            return
        for ca in self.authorities(replica):
            if step.ca and (ca.certificate.key, ca.anchor) == (
                step.ca.certificate.key,
                step.ca.anchor,
            ):
                assert ca.not_after <= step.ca.not_after, "6: a renewed CA does not sign"
            dates = self.published_at(ca.anchor, replica.rotator.labels)
            is_trusted = dates and max(dates) + replica.rotator.propagation <= now
            is_valid = ca.not_before <= now < ca.not_after
            if not (is_trusted and is_valid) or ca.anchor in self.stolen:
                continue
            # To go on under an anchor that another has taken over from takes an update.
            held = {other.anchor for other in self.authorities(replica)}
            if "update" not in self.refused or (self.selected <= held and len(held) == 1):
                assert step.ca, "6: a CA that the pods trust does not sign"

    # Operators

    @rule(verbs=VERBS)
    def refuse(self, verbs):
        self.refused = verbs

    @rule(which=REPLICAS, what=st.sampled_from([None, None, "store", "bundles"]))
    def break_reading(self, which, what):
        self.replicas[which].unreadable = what

    @rule(which=REPLICAS, skew=CLOCKS)
    def set_clock(self, which, skew):
        replica = self.replicas[which]
        if replica.skew > skew and replica.step:
            self.run(which)  # It takes a step every few seconds, so it has one from the old clock.
        replica.skew = skew

    @rule(
        which=REPLICAS,
        leaf=st.sampled_from([HOUR, LEAF, DAY]),
        propagation=st.sampled_from([2 * MINUTE, 10 * MINUTE, 3 * HOUR]),
    )
    def restart_with(self, which, leaf, propagation):
        replica = self.replicas[which]
        replica.rotator = attrs.evolve(replica.rotator, leaf_lifetime=leaf, propagation=propagation)
        replica.step, replica.unsent = None, ()

    @rule(value=st.sampled_from("ab"))
    def add_a_label(self, value):
        for replica in self.replicas:
            replica.rotator = attrs.evolve(replica.rotator, labels=LABELS | {"team": value})
            replica.step, replica.unsent = None, ()

    @rule(copy=st.booleans())
    def give_a_replica_its_own_store(self, copy):
        self.replicas[1].store = dict(self.replicas[0].store) if copy else {}
        self.replicas[1].unsent = ()

    @rule(which=REPLICAS)
    def empty_the_store(self, which):
        self.store_backups.append(dict(self.replicas[which].store))
        self.replicas[which].store.clear()

    @rule(which=REPLICAS, backup=WHICH, merge=st.booleans())
    def restore_the_store(self, which, backup, merge):
        store = self.replicas[which].store
        if not merge:
            store.clear()
        store.update(pick(self.store_backups, backup) or {})

    @rule(which=REPLICAS)
    def add_stray_entry(self, which):
        self.replicas[which].store["notes.pem"] = b"no CA"

    @rule(which=REPLICAS)
    def keep_putting_the_store_back(self, which):
        replica, made = self.replicas[which], len(self.made)
        in_git = dict(replica.store)
        for _ in range(20):
            self.run(which)
            is_lost = in_git.keys() < replica.store.keys() and not self.refused
            replica.store.clear()
            replica.store.update(in_git)
            self.wait(30 * MINUTE)
            if is_lost and not replica.skew and replica.rotator.propagation < 30 * MINUTE:
                assert self.read(replica).problems, "5: a key is lost, with no report"
        if not (replica.skew or self.refused or self.stolen):
            assert len(self.made) <= made + 4, "4: it makes one CA after another"

    @rule(which=REPLICAS, start=STARTS, life=LIVES, prefix=PREFIXES)
    def add_root(self, which, start, life, prefix="own"):
        ca = self.new_ca(self.cluster.now + start, life)
        self.replicas[which].store[f"{prefix}-{len(self.made)}.pem"] = ca

    @rule(which=REPLICAS, life=LIVES, root=st.none() | WHICH)
    def add_company_intermediate(self, which, life, root):
        """Its root may be new, current or retired."""
        now = self.cluster.now
        if root is None or not self.companies:
            self.companies.append(self.new_ca(now - 900 * DAY, 3650 * DAY))
        ca = self.new_ca(now, life, pick(self.companies, -1 if root is None else root))
        self.replicas[which].store[f"own-{len(self.made)}.pem"] = ca

    @rule(which=REPLICAS, entry=WHICH)
    def renew_with_the_same_key_and_start(self, which, entry):
        replica = self.replicas[which]
        if old := pick([ca for ca in self.authorities(replica) if ca.intermediates], entry):
            (root,) = (company for company in self.companies if company.anchor == old.anchor)
            start, life = old.not_before + 5 * MINUTE, old.not_after - old.not_before + 9 * DAY
            renewed = self.new_ca(start, life, root, self.keys[old])
            replica.store[f"own-{len(self.made)}.pem"] = renewed

    @rule(which=REPLICAS, entry=st.none() | WHICH)
    def choose(self, which, entry):
        store = self.replicas[which].store
        names = [name for name in store if not isinstance(store[name], bytes)]
        name = "generate" if entry is None or not names else pick(names, entry)
        store["choice.txt"] = f"{self.cluster.now:%FT%TZ} {name}".encode()
        self.run(which)

    @rule(which=REPLICAS, life=st.sampled_from([30 * DAY, 900 * DAY]), is_company=st.booleans())
    def move_to_another_ca(self, which, life, is_company):
        """To the end, so that most histories have a retired CA in the store."""
        if is_company:
            self.add_company_intermediate(which, life, None)
        else:
            self.add_root(which, RIGHT, life)
        for wait in (MINUTE, 2 * DAY):
            self.wait_and_run(wait)

    @rule(which=WHICH)
    def steal(self, which):
        if ca := pick(self.authorities(self.replicas[0]), which):
            self.stolen.append(ca.anchor)
            self.theft_handled_at = None

    @rule(reverse=st.booleans())
    def recreate_every_bundle(self, reverse):
        lasting = [bundle for bundle in self.published if not bundle.metadata.finalizers]
        for bundle in reversed(lasting) if reverse else lasting:
            self.cluster.delete(ClusterTrustBundle, bundle.metadata.name)
            self.recreate(bundle)

    def teardown(self):
        """With nothing broken any more, it comes back to a CA that signs, or says why not."""
        if not self.pods:
            return
        self.refused = set()
        for replica in self.replicas:
            replica.skew, replica.unreadable = RIGHT, None
        for wait in (31 * MINUTE, 3 * HOUR, 3 * HOUR):
            self.wait_and_run(wait)
        self.a_stolen_anchor_leaves_every_pod()
        for replica in self.replicas:
            if not (replica.step.ca or replica.step.problems):  # It has just made a CA.
                self.wait_and_run(replica.rotator.propagation)
            assert replica.step.ca or replica.step.problems, "5: nothing signs, with no report"
