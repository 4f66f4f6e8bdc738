import inspect
import textwrap

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from k8scerts.signing.rotation import _anchors, _problems, _situation, _writes
from tests.support.objects import DAY, HOUR
from tests.support.rotation_machine import MINUTE, RIGHT, WEEK, RotationMachine

Situation = _situation.Situation
KEEP = ["example.com/keep"]


def test_the_invariants_hold_whatever_goes_wrong():
    """Shrinking a failure takes minutes, so it is left out."""
    search = settings(stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(RotationMachine, settings=search)


RUN = ("run_replica", RIGHT)
ROTATE = [("add_root", RIGHT, 30 * DAY), RUN]

# Each guard: where it is, what takes it out, the invariant that then breaks, and a way to that.
GUARDS = {
    "a new anchor waits": (
        (_anchors._ready_at, "EARLIEST if is_first", "EARLIEST if True"),
        1,
        [*ROTATE, ("wait", MINUTE)],
    ),
    "only the oldest anchor that is known can be the first": (
        (
            _anchors._ready_at,
            "oldest, *newer = _known(situation)",
            "oldest, newer = anchor, []",
        ),
        1,
        [
            ("wait", DAY),
            ("add_root", RIGHT, 30 * DAY),
            ("run_replica_that_crashes", RIGHT, 1),
            ("delete_bundle", 1),
            RUN,
        ],
    ),
    "the successor of a stolen anchor waits": (
        (_anchors._ready_at, "and not situation.stolen", ""),
        1,
        [("steal", 0), RUN],
    ),
    "an old anchor outlasts its leaves": (
        (_anchors.successions, "situation.leaf_lifetime + CLOCK_SKEW", "CLOCK_SKEW"),
        1,
        [*ROTATE, ("wait", 3 * HOUR), RUN],
    ),
    "an anchor goes only by the server's clock": (
        (Situation.proven_time.fget, "min(self.now, self.server_time)", "self.now"),
        1,
        [*ROTATE, ("run_replica", WEEK)],
    ),
    "a successor's time counts from its start": (
        (_anchors.find_issuers, "situation.propagation), start)", "situation.propagation), since)"),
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
        (Situation.rank, "at < self.issues_whole_leaves_until(ca)", "True"),
        2,
        [("add_intermediate", 40 * MINUTE, 0), RUN],
    ),
    "a finalizer cannot keep a stolen anchor": (
        (
            _writes.plan_writes,
            "elif _has_stolen(situation, one)",
            "elif _has_stolen(situation, one) and not trusted",
        ),
        3,
        [("set_finalizers", 0, KEEP), *ROTATE, ("steal", 0), RUN],
    ),
    "the selection is never left empty": (
        (_writes._creations, "situation.stolen", "False"),
        3,
        [("delete_bundle", 0), ("steal", 0), ("run_replica_that_makes_no_ca",)],
    ),
    "other people's anchors stay": (
        (_writes._kept_certificates, "is_done and certificate == bundle.anchor", "is_done"),
        4,
        [("edit_anchors", 0, True), *ROTATE, ("wait", DAY), RUN],
    ),
    "a bundle is deleted once": (
        (_writes._may_be_deleted, "and not one.is_terminating", ""),
        4,
        [("set_finalizers", 0, KEEP), *ROTATE, ("wait", DAY), RUN],
    ),
    "a fast clock asks the server once": (
        (_writes._clocks_to_keep, "[*kept, *own_clocks(situation)]", "[]"),
        4,
        [*ROTATE, ("run_replica", WEEK)],
    ),
    "a deleted anchor is reported": (
        (_problems.find_problems, "_missing(situation, anchor, anchors)", "()"),
        5,
        [*ROTATE, ("wait", 11 * MINUTE), RUN, ("delete_bundle", 0)],
    ),
}


def play(steps):
    machine = RotationMachine()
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
    play(steps)
    take_out(monkeypatch, *change)
    with pytest.raises(AssertionError, match=f"^{invariant}: "):
        play(steps)
