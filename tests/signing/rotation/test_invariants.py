import attrs
import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from k8scerts import signing
from tests.support.objects import DAY, HOUR
from tests.support.plan_machine import PlanMachine
from tests.support.rotation import LEAF, MINUTE
from tests.support.rotation_world import RIGHT, WEEK
from tests.support.rotator_machine import RotatorMachine

KEEP = ["example.com/keep"]


@pytest.mark.parametrize("machine", [PlanMachine, RotatorMachine])
def test_the_invariants_hold_whatever_goes_wrong(machine):
    """Shrinking a failure takes minutes, so it is left out."""
    search = settings(stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(machine, settings=search)


RUN = ("run_replica", RIGHT)
ROTATE = [("add_root", RIGHT, 30 * DAY), RUN]

# Each is a short history in which only that rule keeps an invariant from breaking.
PLAN_HISTORIES = {
    "a new anchor waits": [*ROTATE, ("wait", MINUTE)],
    "an anchor that replaces another is not the first": [("steal", 0), RUN],
    "an old anchor outlasts its leaves": [*ROTATE, ("wait", 3 * HOUR), RUN],
    "an anchor goes only by the server's clock": [*ROTATE, ("run_replica", WEEK)],
    "a successor's time counts from its start": [
        ("add_root", WEEK, 30 * DAY),
        ("run_replica", WEEK),
        ("wait", DAY),
        ("run_replica_that_makes_no_ca",),
    ],
    "a successor can issue a whole leaf": [
        ("add_root", RIGHT, 9 * HOUR),
        RUN,
        ("wait", 8 * HOUR),
        RUN,
    ],
    "a CA that can issue a whole leaf is preferred": [("add_intermediate", 40 * MINUTE, 0), RUN],
    "a finalizer cannot keep a stolen anchor": [
        ("set_finalizers", 0, KEEP),
        *ROTATE,
        ("steal", 0),
        RUN,
    ],
    "the selection is never left empty": [
        ("delete_bundle", 0),
        ("steal", 0),
        ("run_replica_that_makes_no_ca",),
    ],
    "other people's anchors stay": [("edit_anchors", 0, True), *ROTATE, ("wait", DAY), RUN],
    "a bundle is deleted once": [("set_finalizers", 0, KEEP), *ROTATE, ("wait", DAY), RUN],
    "a fast clock asks the server once": [*ROTATE, ("run_replica", WEEK)],
    "an anchor that went out early waits from its start": [
        ("add_root", HOUR, 900 * DAY),
        ("run_replica_that_crashes", WEEK, 4),
        ("wait_and_run_replica", HOUR, RIGHT),
        ("delete_bundle", 3),
    ],
    "an anchor from a slow clock is not the first": [
        ("delete_bundle", 0),
        ("run_replica", -WEEK),
        ("wait", MINUTE),
        RUN,
    ],
    "a deleted anchor is reported": [*ROTATE, ("wait", 11 * MINUTE), RUN, ("delete_bundle", 0)],
}


NEXT_CA = [("wait_and_run", 20 * DAY)]
RUN_0, RUN_1 = ("run", 0), ("run", 1)

ROTATOR_HISTORIES = {
    "the longest leaf is recorded": [
        *NEXT_CA,
        ("restart_with", 0, HOUR, 10 * MINUTE),
        ("wait_and_run", 3 * HOUR),
    ],
    "no leaf is longer than the record": [
        ("refuse", {"update"}),
        ("restart_with", 1, DAY, 10 * MINUTE),
        *NEXT_CA,
        ("restart_with", 1, LEAF, 10 * MINUTE),
        ("wait_and_run", 8 * HOUR),
    ],
    "the publisher fixes the takeover": [
        ("restart_with", 0, LEAF, 3 * HOUR),
        *NEXT_CA,
        ("wait", 170 * MINUTE),
        RUN_0,
        ("restart_with", 0, LEAF, 2 * MINUTE),
        ("wait_and_run", 5 * HOUR),
    ],
    "an anchor that a replica still uses stays": [
        ("give_a_replica_its_own_store", False),
        RUN_1,
        ("wait_and_run", 3 * HOUR),
        ("wait", 5 * HOUR),
        RUN_1,
    ],
    "a replica says that it still uses an anchor": [
        ("give_a_replica_its_own_store", False),
        RUN_1,
        ("wait_and_run", 3 * HOUR),
    ],
    "an old step does not sign": [
        RUN_1,
        ("wait", 20 * DAY),
        RUN_0,
        ("wait", DAY),
        RUN_0,
        ("wait", HOUR),
        ("sign", 1),
    ],
    "a key stays while its anchor does": [*NEXT_CA, ("refuse", {"delete"}), ("wait_and_run", DAY)],
    "a fast server does not make every CA look expired": [
        ("empty_the_store", 0),
        ("set_clock", 1, -100 * DAY),
        RUN_1,
    ],
}


def play(machine, steps):
    machine.start(DAY)
    for name, *arguments in [RUN, *steps, ("wait", 2 * MINUTE)]:
        getattr(machine, name)(*arguments)
        machine.every_pod_trusts_every_leaf()
        machine.a_stolen_anchor_leaves_every_pod()
    machine.teardown()


@pytest.mark.parametrize("rule", PLAN_HISTORIES | ROTATOR_HISTORIES)
def test_the_invariants_hold_where_one_rule_holds_them(rule):
    machine = PlanMachine() if rule in PLAN_HISTORIES else RotatorMachine()
    play(machine, (PLAN_HISTORIES | ROTATOR_HISTORIES)[rule])
    assert machine.leaves or machine.published


@pytest.mark.parametrize("skew", [3 * MINUTE, 20 * MINUTE])
def test_a_stolen_ca_with_a_late_start_does_not_cause_one_new_ca_after_another(skew):
    machine = PlanMachine()
    machine.start(0 * DAY)
    machine.steal(0)
    machine.run_replica_that_crashes(skew, 3)
    machine.delete_bundle(2)
    machine.steal(2)
    machine.run_replica(RIGHT)
    assert len(machine.store) <= 3
    machine.teardown()
    assert machine.plan().ca or machine.problems()


def with_bundles(change):
    """Return a step that is shown each bundle with other metadata."""

    def step(rotator, store, bundles, **options):
        seen = [attrs.evolve(b, metadata=attrs.evolve(b.metadata, **change(b))) for b in bundles]
        return REAL_STEP(rotator, store, seen, **options)

    return step


def with_answer(change):
    """Return a step whose answer has these fields changed."""

    def step(rotator, store, bundles, **options):
        answer = REAL_STEP(rotator, store, bundles, **options)
        return attrs.evolve(answer, **change(answer, store))

    return step


def as_if_the_only_ca(rotator, store, bundles, **options):
    """Fall back to a retired CA, by starting afresh with it."""
    answer = REAL_STEP(rotator, store, bundles, **options)
    if answer.ca or not rotator.stolen:
        return answer
    first = dict(list(store.items())[:1])
    return REAL_STEP(attrs.evolve(rotator, stolen=()), first, [], now=options["now"])


def removing_all(answer, store):
    return {
        "writes": (
            *answer.writes,
            *(signing.RemoveCA(name=n, entry=store[n]) for n in store if "own" in n),
        )
    }


REAL_STEP = signing.Rotator.step
MOVE = ("move_to_another_ca", 0, 900 * DAY, False)
# For each invariant: a rotator that breaks it, and a history that shows that.
BROKEN = {
    1: (
        with_bundles(lambda b: {"creation_timestamp": b.metadata.creation_timestamp - HOUR}),
        [("add_root", 0, -HOUR, 30 * DAY), RUN_0],
    ),
    2: (with_answer(removing_all), [("add_root", 0, RIGHT, 30 * DAY), RUN_0]),
    3: (
        lambda rotator, *read, **options: REAL_STEP(
            attrs.evolve(rotator, stolen=()), *read, **options
        ),
        [("steal", 0), RUN_0],
    ),
    4: (with_bundles(lambda _: {"annotations": {}}), []),
    5: (
        with_answer(lambda *_: {"problems": ()}),
        [("add_root", 0, RIGHT, 30 * DAY), RUN_0, ("wait_and_run", HOUR), ("delete_bundle", 0)],
    ),
    6: (with_answer(lambda *_: {"ca": None, "status": ("waits until",)}), []),
    7: (as_if_the_only_ca, [MOVE, MOVE, ("steal", 1), RUN_0]),
}


@pytest.mark.parametrize("invariant", BROKEN)
def test_the_machine_notices_a_rotator_that_breaks_an_invariant(monkeypatch, invariant):
    broken_step, steps = BROKEN[invariant]
    play(RotatorMachine(), steps)
    monkeypatch.setattr(signing.Rotator, "step", broken_step)
    with pytest.raises(AssertionError, match=f"^{invariant}: "):
        play(RotatorMachine(), steps)
