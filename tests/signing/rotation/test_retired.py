"""A CA that has been replaced stays retired, whatever happens to its successor."""

import attrs
import pytest

from k8scerts import ClusterTrustBundle, bundles, signing, testing
from tests.support.objects import DAY, HOUR, NOW
from tests.support.rotation import MINUTE, NAME, Replica, choose, codes, entry, trusted


def delete_every_bundle(cluster):
    for bundle in cluster.list(ClusterTrustBundle):
        cluster.delete(ClusterTrustBundle, bundle.metadata.name)


def moved(cluster, *, age=0 * DAY, **options):
    """Return a replica that has finished a move from A to B, and those two."""
    a, text = entry("A", NOW)
    (replica := Replica(cluster, {"a.pem": text})).run()
    b, replica.store["b.pem"] = entry("B", cluster.advance(5 * DAY) - age, **options)
    for wait in (MINUTE, 2 * DAY):
        replica.run(wait)
    assert (trusted(cluster), replica.step.problems) == ({b.anchor}, ())
    return replica, a, b


OLD_ROOT = testing.make_ca("company", now=NOW - 900 * DAY)
SUCCESSORS = pytest.mark.parametrize("successor", [{}, {"age": 50 * DAY}, {"issuer": OLD_ROOT}])


@SUCCESSORS
@pytest.mark.parametrize("refused", [None, "create", "update", "delete"])
def test_after_a_theft_it_stops_and_asks_for_a_new_ca(cluster, successor, refused):
    replica, _, b = moved(cluster, **successor)
    replica.restart(stolen=b.pem)
    replica.refused = {refused}
    assert (replica.run(HOUR).ca, codes(replica.step)[-1]) == (None, "ca-due")
    replica.restart()
    replica.refused = set()
    c, replica.store["c.pem"] = entry("C", cluster.now)
    for wait in (MINUTE, 10 * MINUTE):
        replica.run(wait)
        assert trusted(cluster) == {c.anchor}
    assert (replica.step.ca, replica.step.problems) == (c, ())


@SUCCESSORS
def test_a_new_label_publishes_only_the_current_ca_again(cluster, successor):
    replica, _, b = moved(cluster, **successor)
    replica.restart(labels={"team": "mesh"})
    replica.run()
    assert (replica.run(HOUR).ca, replica.step.problems, trusted(cluster)) == (b, (), {b.anchor})


@SUCCESSORS
def test_a_running_replica_remembers_the_order_if_every_bundle_is_deleted(cluster, successor):
    replica, _, b = moved(cluster, **successor)
    delete_every_bundle(cluster)
    replica.run()
    replica.restart()
    assert (replica.run(HOUR).ca, trusted(cluster)) == (b, {b.anchor})


def test_a_fresh_replica_with_no_bundle_goes_by_the_dates_and_says_so(cluster):
    replica, _, b = moved(cluster)
    delete_every_bundle(cluster)
    replica.restart()
    replica.run()
    assert (replica.run(HOUR).ca, trusted(cluster)) == (b, {b.anchor})
    assert codes(replica.step) == ["missing-anchor"]


def test_a_theft_after_the_bundle_was_deleted_does_not_bring_back_the_earlier_ca(cluster):
    replica, a, b = moved(cluster)
    delete_every_bundle(cluster)
    del replica.store["b.pem"]
    replica.restart(stolen=b.pem)
    assert (replica.run(HOUR).ca, replica.run(HOUR).ca) == (None, None)
    assert trusted(cluster).isdisjoint({a.anchor, b.anchor})


def test_it_stops_when_the_successor_ends_or_is_taken_out(cluster):
    replica, _, b = moved(cluster, lifetime=12 * DAY)
    assert (replica.run(20 * DAY).ca, trusted(cluster)) == (None, {b.anchor})
    del replica.store["b.pem"]
    assert (replica.run(DAY).ca, trusted(cluster)) == (None, {b.anchor})
    assert "ca-due" in codes(replica.step)


def test_a_withdrawn_anchor_stays_out_for_a_replica_that_was_never_told(cluster):
    (replica := Replica(cluster)).run()
    first = replica.step.ca
    stolen, replica.store["b.pem"] = entry("B", NOW)
    replica.run(HOUR)
    replica.restart(stolen=stolen.pem)
    replica.run(MINUTE)
    replica.restart(stolen=())
    assert (replica.run(HOUR).ca, trusted(cluster)) == (first, {first.anchor})


@pytest.mark.parametrize("is_store_readable_at_first", [True, False])
@pytest.mark.parametrize(("age_of_a", "age_of_its_root"), [(200, 3000), (200, 300), (0.5, 3000)])
def test_an_upgrade_from_bundles_with_no_lists_goes_back_to_no_earlier_ca(
    cluster, age_of_a, age_of_its_root, is_store_readable_at_first
):
    root_of_a, root_of_b = (
        testing.make_ca(f"root {age}", now=NOW - age * DAY, lifetime=9000 * DAY)
        for age in (age_of_its_root, 400)
    )
    _, a = entry("A", NOW - age_of_a * DAY, issuer=root_of_a)
    b, text = entry("B", NOW - DAY, issuer=root_of_b)
    cluster.create(bundles.build(b.anchor.fingerprint[:24], b.anchor, signer_name=NAME).bundle)
    replica = Replica(cluster, {"a.pem": a, "b.pem": text})
    if not is_store_readable_at_first:
        replica.errors["store"] = OSError("not mounted yet")
    replica.run(30 * DAY)
    replica.errors.clear()
    assert (replica.run(HOUR).ca, replica.step.problems, trusted(cluster)) == (b, (), {b.anchor})


@pytest.mark.parametrize(
    ("name", "is_removed"),
    [
        ("generated-by-vault.pem", False),
        ("generated-after-lunch.pem", False),
        ("generated-after-none.pem", True),
        ("generated-after-0123456789abcdef.pem", True),
    ],
)
def test_only_an_entry_that_a_rotation_has_named_is_removed(cluster, name, is_removed):
    (replica := Replica(cluster, {name: entry("mine", NOW, lifetime=90 * DAY)[1]})).run()
    for wait in (61 * DAY, 2 * DAY):
        replica.run(wait)
    assert (name not in replica.store) is is_removed


def gone_back(cluster, wait):
    """Return a replica that has moved from A to B and then chosen A, and those two."""
    replica, a, b = moved(cluster)
    cluster.advance(MINUTE)
    choose(replica, "a.pem")
    replica.run(MINUTE)
    assert replica.run(wait).ca == a
    return replica, a, b


def test_a_choice_does_not_work_again_when_its_bundle_is_withdrawn(cluster):
    replica, a, b = gone_back(cluster, 20 * MINUTE)
    replica.restart(stolen=a.pem)
    replica.run(MINUTE)
    replica.restart(stolen=())
    assert (replica.run(HOUR).ca, trusted(cluster)) == (b, {b.anchor})


def test_a_choice_does_not_retire_a_ca_that_has_yet_to_begin(cluster):
    replica, _, _ = moved(cluster)
    later, replica.store["later.pem"] = entry("later", cluster.advance(MINUTE) + 9 * DAY)
    choose(replica, "a.pem")
    for wait in (MINUTE, 2 * DAY, 8 * DAY, HOUR):
        replica.run(wait)
    assert replica.step.ca == later


def test_after_a_theft_with_no_bundle_the_dates_bring_back_no_ca(cluster):
    replica, a, b = gone_back(cluster, 2 * DAY)
    delete_every_bundle(cluster)
    replica.restart(stolen=a.pem)
    assert (replica.run(HOUR).ca, replica.run(HOUR).ca) == (None, None)
    assert trusted(cluster).isdisjoint({a.anchor, b.anchor})
    assert "ca-due" in codes(replica.step)


def test_a_running_replica_writes_lost_annotations_again(cluster):
    replica, a, _ = gone_back(cluster, 2 * DAY)
    (bundle,) = cluster.list(ClusterTrustBundle)
    bare = attrs.evolve(bundle, metadata=attrs.evolve(bundle.metadata, annotations={}))
    cluster.write(bundles.BundleWrite("update", bare))
    replica.run(MINUTE)
    replica.restart()
    assert (replica.run(HOUR).ca, trusted(cluster)) == (a, {a.anchor})


def test_the_root_of_a_stolen_intermediate_stays_out_for_a_replica_that_was_never_told(cluster):
    (replica := Replica(cluster)).run()
    first = replica.step.ca
    b, replica.store["b.pem"] = entry("B", cluster.advance(DAY), issuer=OLD_ROOT)
    replica.run(MINUTE)
    replica.restart(stolen=b.certificate.pem)
    replica.refused = {"update"}
    replica.run(MINUTE)
    replica.refused = set()
    replica.run(MINUTE)
    replica.restart(stolen=())
    assert (replica.run(HOUR).ca, trusted(cluster)) == (first, {first.anchor})


def test_no_fix_says_to_delete_the_last_bundle(cluster):
    replica, _, _ = moved(cluster)
    del replica.store["b.pem"]
    assert "missing-ca" in codes(replica.run(HOUR))
    assert not any("delete" in problem.fix for problem in replica.step.problems)


def test_a_plan_needs_no_update_in_an_ordinary_rotation(cluster):
    held = [entry("A", NOW)[0]]
    for hour in range(40):
        now = cluster.advance(HOUR)
        if hour == 5:
            held.append(entry("B", now)[0])
        published = cluster.list(ClusterTrustBundle)
        plan = signing.plan_rotation(NAME, held, published, leaf_lifetime=DAY, now=now)
        assert plan.publication.update == ()
        for write in plan.publication.writes:
            cluster.write(write)
    assert trusted(cluster) == {held[1].anchor}


def test_a_deleted_anchor_is_missed_though_an_earlier_one_has_a_later_start(cluster):
    (replica := Replica(cluster, {"a.pem": entry("A", NOW)[1]})).run()
    b, replica.store["b.pem"] = entry("B", cluster.advance(DAY), issuer=OLD_ROOT)
    replica.refused = {"delete"}
    for wait in (MINUTE, 2 * DAY):
        replica.run(wait)
    replica.store["c.pem"] = entry("C", cluster.now)[1]
    replica.run(MINUTE)
    for bundle in cluster.list(ClusterTrustBundle):
        if bundle.anchors == (b.anchor,):
            cluster.delete(ClusterTrustBundle, bundle.metadata.name)
    assert "missing-anchor" in codes(replica.run(MINUTE))
