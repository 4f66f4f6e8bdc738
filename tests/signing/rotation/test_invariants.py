import inspect
import textwrap

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from k8scerts.signing.rotation import (
    _anchors,
    _choice,
    _clocks,
    _problems,
    _renewal,
    _rotator,
    _situation,
    _step,
    _upkeep,
    _writes,
)
from tests.support.objects import DAY, HOUR
from tests.support.plan_machine import PlanMachine
from tests.support.rotation import LEAF, MINUTE
from tests.support.rotation_world import RIGHT, WEEK
from tests.support.rotator_machine import RotatorMachine

Situation = _situation.Situation
KEEP = ["example.com/keep"]


@pytest.mark.parametrize("machine", [PlanMachine, RotatorMachine])
def test_the_invariants_hold_whatever_goes_wrong(machine):
    """Shrinking a failure takes minutes, so it is left out."""
    search = settings(stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(machine, settings=search)


RUN = ("run_replica", RIGHT)
ROTATE = [("add_root", RIGHT, 30 * DAY), RUN]

# Each guard: where it is, what takes it out, the invariant that then breaks, and a way to that.
PLAN_GUARDS = {
    "a new anchor waits": (
        (_anchors._ready_at, "if not has_predecessor and all(", "if True or all("),
        1,
        [*ROTATE, ("wait", MINUTE)],
    ),
    "an anchor that replaces another is not the first": (
        (_anchors._ready_at, "bool(record.replaces or situation.stolen)", "False"),
        1,
        [("steal", 0), RUN],
    ),
    "an old anchor outlasts its leaves": (
        (_anchors.end_of_last_leaf, "longest_leaf + CLOCK_SKEW", "CLOCK_SKEW"),
        1,
        [*ROTATE, ("wait", 3 * HOUR), RUN],
    ),
    "an anchor goes only by the server's clock": (
        (Situation.proven_time.fget, "min(self.now, self.server_time)", "self.now"),
        1,
        [*ROTATE, ("run_replica", WEEK)],
    ),
    "a successor's time counts from its start": (
        (_anchors.takeover_time, "max(published_at, start)", "published_at"),
        4,
        [
            ("add_root", WEEK, 30 * DAY),
            ("run_replica", WEEK),
            ("wait", DAY),
            ("run_replica_that_makes_no_ca",),
        ],
    ),
    "a successor can issue a whole leaf": (
        (_anchors.can_replace, "needed_until < issuer.whole_leaves_until", "True"),
        2,
        [("add_root", RIGHT, 9 * HOUR), RUN, ("wait", 8 * HOUR), RUN],
    ),
    "a CA that can issue a whole leaf is preferred": (
        (Situation.best, "at < whole_leaves_until", "True"),
        2,
        [("add_intermediate", 40 * MINUTE, 0), RUN],
    ),
    "a finalizer cannot keep a stolen anchor": (
        (
            _writes.plan_writes,
            "elif _has_stolen(situation, published)",
            "elif _has_stolen(situation, published) and not trusted",
        ),
        3,
        [("set_finalizers", 0, KEEP), *ROTATE, ("steal", 0), RUN],
    ),
    "the selection is never left empty": (
        (_writes._new_anchor_bundles, "situation.stolen", "False"),
        3,
        [("delete_bundle", 0), ("steal", 0), ("run_replica_that_makes_no_ca",)],
    ),
    "other people's anchors stay": (
        (_writes._kept_certificates, "is_done and certificate == bundle.anchor", "is_done"),
        4,
        [("edit_anchors", 0, True), *ROTATE, ("wait", DAY), RUN],
    ),
    "a bundle is deleted once": (
        (_writes._may_be_deleted, " or published.is_terminating", ""),
        4,
        [("set_finalizers", 0, KEEP), *ROTATE, ("wait", DAY), RUN],
    ),
    "a fast clock asks the server once": (
        (
            _clocks.clocks_to_keep,
            "[*_recent_fast_clocks(clocks, situation.server_time), *own_clocks(situation)]",
            "[]",
        ),
        4,
        [*ROTATE, ("run_replica", WEEK)],
    ),
    "a deleted anchor is reported": (
        (_problems.find_problems, "_missing_anchor(situation, anchor)", "()"),
        5,
        [*ROTATE, ("wait", 11 * MINUTE), RUN, ("delete_bundle", 0)],
    ),
}


NEXT_CA = [("wait_and_run", 20 * DAY)]
RUN_0, RUN_1 = ("run", 0), ("run", 1)

ROTATOR_GUARDS = {
    "the longest leaf is recorded": (
        (_anchors.end_of_last_leaf, "record.leaf_lifetime or timedelta()", "timedelta()"),
        1,
        [*NEXT_CA, ("restart_with", 0, HOUR, 10 * MINUTE), ("wait_and_run", 3 * HOUR)],
    ),
    "no leaf is longer than the record": (
        (
            _rotator._longest_leaf,
            "min(situation.leaf_lifetime, max(recorded, SHORTEST_POD_LIFE))",
            "situation.leaf_lifetime",
        ),
        1,
        [
            ("refuse", {"update"}),
            ("restart_with", 1, DAY, 10 * MINUTE),
            *NEXT_CA,
            ("restart_with", 1, LEAF, 10 * MINUTE),
            ("wait_and_run", 8 * HOUR),
        ],
    ),
    "the publisher fixes the takeover": (
        (_anchors._takeover, "situation.record_of(anchor).takeover or ", ""),
        1,
        [
            ("restart_with", 0, LEAF, 3 * HOUR),
            *NEXT_CA,
            ("wait", 170 * MINUTE),
            RUN_0,
            ("restart_with", 0, LEAF, 2 * MINUTE),
            ("wait_and_run", 5 * HOUR),
        ],
    ),
    "an anchor that a replica still uses stays": (
        (_anchors.end_of_last_leaf, "record.signs_until or EARLIEST", "EARLIEST"),
        1,
        [
            ("give_a_replica_its_own_store", False),
            RUN_1,
            ("wait_and_run", 3 * HOUR),
            ("wait", 5 * HOUR),
            RUN_1,
        ],
    ),
    "a replica says that it still uses an anchor": (
        (_choice.with_claims, "is_ending and wanted", "False and wanted"),
        6,
        [("give_a_replica_its_own_store", False), RUN_1, ("wait_and_run", 3 * HOUR)],
    ),
    "an old step does not sign": (
        (_step.RotationStep.signer, "not is_fresh or now >= self._signs_until", "False"),
        1,
        [RUN_1, ("wait", 20 * DAY), RUN_0, ("wait", DAY), RUN_0, ("wait", HOUR), ("sign", 1)],
    ),
    "a key stays while its anchor does": (
        (_upkeep.removals, " and not situation.bundles_of(ca.anchor)", ""),
        2,
        [*NEXT_CA, ("refuse", {"delete"}), ("wait_and_run", DAY)],
    ),
    "a fast server does not make every CA look expired": (
        (
            _renewal.next_ca_due_at,
            "situation.now < ca.not_after",
            "situation.latest_time < ca.not_after",
        ),
        4,
        [("empty_the_store", 0), ("set_clock", 1, -100 * DAY), RUN_1],
    ),
}
GUARDS = PLAN_GUARDS | ROTATOR_GUARDS


def play(machine, steps):
    machine.start(DAY)
    for name, *arguments in [RUN, *steps, ("wait", 2 * MINUTE)]:
        getattr(machine, name)(*arguments)
        machine.every_pod_trusts_every_leaf()
        machine.a_stolen_anchor_leaves_every_pod()
    machine.teardown()


def take_out(monkeypatch, function, old, new):
    source = textwrap.dedent(inspect.getsource(function)).removeprefix("@property\n")
    if old not in source:
        pytest.fail(f"{function.__name__} no longer has {old!r}")
    names = {}
    exec(source.replace(old, new), function.__globals__, names)
    monkeypatch.setattr(function, "__code__", names[function.__name__].__code__)


@pytest.mark.parametrize("guard", GUARDS)
def test_the_machine_fails_when_a_guard_is_taken_out(monkeypatch, guard):
    change, invariant, steps = GUARDS[guard]
    machine = PlanMachine if guard in PLAN_GUARDS else RotatorMachine
    play(machine(), steps)
    take_out(monkeypatch, *change)
    with pytest.raises(AssertionError, match=f"^{invariant}: "):
        play(machine(), steps)
