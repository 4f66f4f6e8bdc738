"""Replicas that follow `plan_rotation`, in a cluster where everything goes wrong."""

from contextlib import suppress

from hypothesis import strategies as st
from hypothesis.stateful import rule

from k8scerts import SigningError, signing
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY
from tests.support.rotation import LEAF, MINUTE, NAME
from tests.support.rotation_world import (
    ITS_TIME,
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


class CrashError(Exception):
    pass


class PlanMachine(RotationWorld):
    def __init__(self):
        super().__init__()
        self.store = []
        self.writes_left = 0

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

    def problems(self):
        return self.plan().problems

    def can_issue_whole_leaves(self, ca, out_for):
        now = self.cluster.now
        is_out = any(moment + out_for <= now for moment in self.published_at(ca.anchor))
        return (
            is_out and ca.anchor not in self.stolen and ca.not_before <= now < ca.not_after - LEAF
        )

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
            for write in plan.publication.writes:
                self.write(self.send, write)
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
                self.send_leaf(signer, now)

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

    def teardown(self):
        """Left alone, it comes back to a CA that signs whole leaves, and reports what is stuck."""
        if self.pods:
            for _ in range(3):
                self.wait_and_run_replica(11 * MINUTE, RIGHT)
            plan = self.plan()
            assert plan.ca or plan.problems, "5: nothing signs, with no report"
            self.a_stolen_anchor_leaves_every_pod()
            if any(bundle.metadata.deletion_timestamp for bundle in self.published):
                assert "stuck-bundle" in [problem.code for problem in plan.problems], "5: no report"
