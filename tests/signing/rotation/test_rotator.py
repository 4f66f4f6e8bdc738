import pickle

import pytest

from k8scerts import (
    ArgumentError,
    ClusterTrustBundle,
    ConflictError,
    SigningError,
    requesting,
    signing,
    testing,
)
from k8scerts.policy import SpiffePolicy
from tests.support.chains import SERVER, TODAY, make_ca, purposes
from tests.support.objects import DAY, HOUR, NOW
from tests.support.rotation import MINUTE, NAME, Replica, codes, entry, trusted

MESH = SpiffePolicy("corp.example", lifetime=2 * DAY)


@pytest.fixture(scope="module")
def company():
    return testing.make_ca("Corp", now=NOW - 900 * DAY)


@pytest.fixture
def replica(cluster):
    replica = Replica(cluster)
    assert replica.run().ca
    return replica


def test_it_makes_a_ca_replaces_it_and_destroys_the_old_key_with_no_problem(replica, cluster):
    first = replica.step.ca
    for wait in (60 * DAY, 5 * MINUTE):
        assert (replica.run(wait).ca, replica.step.problems) == (first, ())
    second = replica.run(5 * MINUTE).ca
    assert trusted(cluster) == {first.anchor, second.anchor} != {first.anchor}
    assert (replica.run(26 * HOUR).problems, trusted(cluster)) == ((), {second.anchor})
    assert len(replica.store) == len(cluster.list(ClusterTrustBundle)) == 1


def test_replicas_that_read_the_same_store_name_the_same_new_ca():
    steps = [signing.Rotator(NAME).step({}, [], now=NOW + n * MINUTE) for n in range(2)]
    assert len({step.writes[0].name for step in steps}) == 1


def test_the_status_says_who_signs_and_who_waits_and_does_not_change_meanwhile(replica, cluster):
    status = replica.run(60 * DAY).status
    until = f"{cluster.now + 10 * MINUTE:%FT%TZ}"
    assert sum(f"waits until {until}" in line for line in status) == 1
    assert sum("signs, and ends at" in line for line in status) == 1
    assert replica.run(MINUTE).status == status
    assert "no longer signs, and pods trust it until" in str(replica.run(HOUR).status)


def test_the_wait_after_a_theft_is_one_line_and_no_problem(replica, cluster):
    replica.restart(stolen=replica.step.ca.pem)
    step = replica.run(MINUTE)
    assert (step.ca, step.problems, len(step.status)) == (None, (), 1)
    with pytest.raises(SigningError, match="waits until"):
        step.signer(MESH, now=cluster.now)
    assert replica.run(10 * MINUTE).ca


@pytest.mark.parametrize("verb", ["create", "update", "delete"])
def test_a_trusted_ca_goes_on_signing_while_a_write_is_refused(replica, cluster, verb):
    replica.refused = {verb}
    for wait in (61 * DAY, 10 * MINUTE, HOUR, DAY, DAY, 5 * DAY):
        assert replica.run(wait).ca.anchor in trusted(cluster)
    assert len(replica.store) <= 2


@pytest.mark.parametrize("verb", ["create", "update", "delete"])
def test_a_stolen_anchor_goes_whichever_write_is_refused(replica, cluster, verb):
    stolen = replica.step.ca.anchor
    replica.refused = {verb}
    replica.restart(stolen=stolen)
    replica.run(MINUTE)
    assert trusted(cluster) - {stolen} == trusted(cluster) != set()


@pytest.mark.parametrize("accident", ["unreadable", "empty", "stray"])
def test_a_stolen_anchor_goes_whatever_has_happened_to_the_store(replica, cluster, accident):
    stolen = replica.step.ca.anchor
    replica.restart(stolen=stolen)
    if accident == "unreadable":
        replica.errors["store"] = OSError("gone")
    elif accident == "empty":
        replica.store.clear()
    else:
        replica.store["stolen.pem"] = stolen.pem
    replica.run(MINUTE)
    assert trusted(cluster) - {stolen} == trusted(cluster) != set()


def test_a_stray_entry_is_reported_and_stops_nothing(replica):
    replica.store["notes.pem"] = b"hello"
    step = replica.run(60 * DAY)
    assert (codes(step), len(step.status), bool(step.ca)) == (["stray-entry"], 2, True)


def test_a_damaged_ca_alone_in_the_store_is_not_answered_with_a_generated_one(cluster):
    step = Replica(cluster, {"own.pem": entry("own", NOW)[1][:-80]}).run()
    assert (codes(step), step.writes) == (["stray-entry", "ca-due"], ())


@pytest.mark.parametrize("what", ["store", "bundles"])
def test_it_signs_for_half_an_hour_by_what_it_last_read(replica, cluster, what):
    replica.errors[what] = OSError("no\nluck")
    step = replica.run(29 * MINUTE)
    assert (codes(step), step.writes) == ([f"unreadable-{what}"], ())
    assert "no\\nluck" in step.problems[0].cause
    assert step.signer(MESH, now=cluster.now).ca == step.ca
    with pytest.raises(SigningError, match="out of date"):
        step.signer(MESH, now=cluster.now + MINUTE)
    assert replica.run(MINUTE).ca is None
    replica.errors.clear()
    assert replica.run().ca == step.ca


@pytest.mark.parametrize("restarts", [False, True])
def test_a_short_blank_makes_no_root_beside_the_operators_ca(cluster, company, restarts):
    own, text = entry("issuing", NOW, issuer=company)
    (replica := Replica(cluster, {"own.pem": text})).run()
    replica.run(DAY)
    replica.store.clear()
    if restarts:
        replica.restart()
    assert codes(replica.run(MINUTE)) == (["missing-ca", "ca-due"] if restarts else ["empty-store"])
    assert (replica.store, trusted(cluster)) == ({}, {company.anchor})
    replica.store["own.pem"] = text
    assert (replica.run(MINUTE).ca, replica.step.problems) == (own, ())


def test_a_root_whose_key_was_lost_does_not_stop_the_restored_ca(replica, cluster):
    first, backup = replica.step.ca, dict(replica.store)
    replica.store.clear()
    replica.restart()
    replica.run(DAY)
    replica.store = backup
    for _ in range(60):
        assert replica.run(HOUR / 2).ca == first
    (problem,) = replica.step.problems
    (orphan,) = (
        bundle for bundle in cluster.list(ClusterTrustBundle) if first.anchor not in bundle.anchors
    )
    assert f'delete the bundle "{orphan.metadata.name}"' in problem.fix


def test_a_store_that_stays_empty_gets_a_new_ca(replica, cluster):
    first = replica.step.ca
    replica.store.clear()
    assert replica.run(MINUTE).ca == first
    assert (replica.run(HOUR).ca, len(replica.store)) == (None, 1)
    assert trusted(cluster) == {first.anchor, replica.run(10 * MINUTE).ca.anchor}


def test_a_shorter_lifetime_does_not_strand_the_leaves_that_exist(replica, cluster):
    old = replica.run(61 * DAY).ca
    replica.restart(leaf_lifetime=HOUR)
    for _ in range(24):
        replica.run(HOUR)
        assert old.anchor in trusted(cluster)
    replica.run(2 * HOUR)
    assert old.anchor not in trusted(cluster)


def test_a_longer_lifetime_holds_only_once_the_bundle_records_it(replica, cluster):
    replica.restart(leaf_lifetime=2 * DAY)
    replica.refused = {"update"}
    assert replica.run().signer(MESH, now=NOW).max_lifetime == DAY
    replica.refused = set()
    assert replica.run().signer(MESH, now=NOW).max_lifetime == 2 * DAY


def test_a_step_from_before_the_clock_was_set_back_does_not_sign(replica, cluster):
    replica.skew = 2 * DAY
    with pytest.raises(SigningError, match="out of date"):
        replica.run().signer(MESH, now=cluster.now)
    replica.skew = 0 * DAY
    assert replica.run().signer(MESH, now=cluster.now)


def test_replicas_with_stores_of_their_own_both_sign_and_make_no_row_of_cas(replica, cluster):
    other = Replica(cluster)
    other.run(MINUTE)
    for _ in range(100):
        steps = replica.run(HOUR / 2), other.run()
        assert {step.ca.anchor for step in steps} == trusted(cluster)
    assert (len(replica.store), len(other.store), codes(replica.step)) == (1, 1, ["missing-ca"])


@pytest.mark.parametrize("age", [0 * DAY, 100 * DAY])
def test_it_moves_to_an_intermediate_under_an_older_root_and_stays(replica, cluster, company, age):
    generated = replica.run(2 * DAY).ca
    own, replica.store["own.pem"] = entry("issuing", cluster.now - age, issuer=company)
    assert replica.run().ca == generated
    assert replica.run(10 * MINUTE).ca == own
    assert (replica.run(2 * DAY).problems, trusted(cluster)) == ((), {company.anchor})
    assert list(replica.store) == ["own.pem"]
    assert codes(replica.run(250 * DAY)) == ["ca-due"]


def test_the_operators_old_ca_is_neither_removed_nor_published_again(cluster):
    (replica := Replica(cluster, {"a.pem": entry("a", NOW)[1]})).run()
    new, replica.store["b.pem"] = entry("b", NOW - 50 * DAY)
    for _ in range(4):
        replica.run(DAY)
    assert (trusted(cluster), sorted(replica.store)) == ({new.anchor}, ["a.pem", "b.pem"])
    assert (
        replica.step.status[0] == '"a.pem" (CN=a) is not used, because a newer CA has replaced it'
    )


def test_a_stolen_intermediate_is_said_to_need_a_new_root(cluster, company):
    stolen, text = entry("issuing 1", NOW, issuer=company)
    (replica := Replica(cluster, {"1.pem": text})).run()
    replica.restart(stolen=stolen.pem)
    replica.store["2.pem"] = entry("issuing 2", NOW, issuer=company)[1]
    fixes = {problem.code: problem.fix for problem in replica.run(HOUR).problems}
    assert "new root" in fixes["placeholder"]
    replica.restart(stolen=stolen.certificate)
    assert "stolen-root" in codes(replica.run())


@pytest.mark.parametrize("skew", [-100 * DAY, -HOUR, HOUR, 100 * DAY])
def test_a_wrong_server_clock_is_reported_and_makes_no_row_of_cas(cluster, skew):
    replica = Replica(cluster)
    replica.skew = skew
    for _ in range(3):
        assert "wrong-clock" in codes(replica.run(10 * MINUTE))
    assert len(replica.store) == 1


def test_clock_bundles_do_not_pile_up_while_deleting_is_refused(replica, cluster):
    replica.run(60 * DAY)
    replica.refused, replica.skew = {"delete"}, 5 * DAY
    for _ in range(20):
        replica.run(10 * MINUTE)
    assert len(cluster.list(ClusterTrustBundle)) == 2 + 5


@pytest.mark.parametrize("value", [None, "", "-1", "soon", "9" * 30])
def test_annotations_that_are_missing_or_damaged_are_written_again(replica, cluster, value):
    (bundle,) = cluster.list(ClusterTrustBundle)
    edit = {"k8scerts/leaf-seconds": value, "k8scerts/takeover-seconds": value, "theirs": "kept"}
    cluster.patch(ClusterTrustBundle, bundle.metadata.name, {"metadata": {"annotations": edit}})
    assert replica.run().ca
    (repaired,) = cluster.list(ClusterTrustBundle)
    assert repaired.metadata.annotations == {**bundle.metadata.annotations, "theirs": "kept"}


def test_a_delete_carries_its_precondition(replica, cluster):
    replica.run(60 * DAY)
    replica.refused = {"delete"}
    (write,) = replica.run(2 * DAY).writes
    read = write.bundle.metadata
    preconditions = {"uid": read.uid, "resourceVersion": read.resource_version}
    assert write.body("certificates.k8s.io/v1") == {"preconditions": preconditions}
    cluster.patch(ClusterTrustBundle, write.name, {"metadata": {"labels": {"a": "b"}}})
    with pytest.raises(ConflictError):
        cluster.write(write)


def test_with_no_ca_lifetime_it_makes_none(cluster):
    step = Replica(cluster, ca_lifetime=None).run()
    assert (codes(step), step.writes) == (["ca-due"], ())


def test_a_step_shows_no_key_and_cannot_be_pickled(replica):
    (text,) = replica.store.values()
    removal = signing.RemoveCA(name="a", entry=text)
    assert "PRIVATE" not in repr([replica.step, removal])
    for value in (replica.step, removal):
        with pytest.raises(ArgumentError):
            pickle.dumps(value)


def test_the_name_of_a_generated_ca_fits_a_common_name():
    (write,) = signing.Rotator(NAME, ca_name="a" * 200).step({}, [], now=NOW).writes
    assert len(write.subject.common_name) == 64


@pytest.mark.parametrize(
    "setting", [{"leaf_lifetime": MINUTE}, {"propagation": MINUTE}, {"ca_lifetime": 3 * DAY}]
)
def test_a_time_that_cannot_be_safe_is_refused_by_name(setting):
    with pytest.raises(ArgumentError, match=f"^{next(iter(setting))} must be at least"):
        signing.Rotator(NAME, **setting)


@pytest.mark.parametrize(("store", "bundles"), [(None, []), ({}, None), ({"a": 1}, [])])
def test_a_failed_read_cannot_be_mistaken_for_an_empty_one(store, bundles):
    with pytest.raises(ArgumentError):
        signing.Rotator(NAME).step(store, bundles, now=NOW)


def test_a_replica_whose_own_ca_has_ended_does_not_wait_for_anothers(replica, cluster):
    other = Replica(cluster, dict(replica.store))
    cluster.delete(ClusterTrustBundle, cluster.list(ClusterTrustBundle)[0].metadata.name)
    replica.run(100 * DAY)
    other.run()
    assert other.run(10 * MINUTE).ca


def test_no_root_is_generated_after_a_stolen_company_ca_was_deleted():
    ca, text = entry("company", NOW)
    replica = Replica(testing.Cluster(now=NOW), {"own.pem": text})
    replica.run()
    replica.store.clear()
    replica.restart(stolen=ca.pem)
    assert "ca-due" in codes(replica.run(HOUR))
    assert replica.store == {}


def test_a_stolen_key_that_was_removed_is_missed_by_no_replica(replica, cluster):
    replica.restart(stolen=replica.step.ca.pem, ca_lifetime=None)
    other = Replica(cluster, replica.store)
    other.rotator = replica.rotator
    other.step = other.rotator.step(other.store, cluster.list(ClusterTrustBundle), now=cluster.now)
    for found in (codes(replica.run(MINUTE)), codes(other.run())):
        assert (replica.store, "ca-due" in found, "empty-store" in found) == ({}, True, False)


def test_a_stolen_intermediate_that_cannot_be_traced_to_its_root_is_reported():
    root = testing.make_ca("root", now=NOW, lifetime=900 * DAY)
    middle = testing.make_ca("middle", now=NOW, lifetime=800 * DAY, issuer=root)
    ca, text = entry("issuing", NOW, issuer=middle)
    replica = Replica(testing.Cluster(now=NOW), {"own.pem": text})
    replica.run()
    replica.store = {"next.pem": entry("next", NOW + DAY)[1]}
    replica.restart(stolen=ca.certificate)
    assert "untraced-theft" in codes(replica.run(DAY))
    replica.restart(stolen=ca.pem)
    assert "untraced-theft" not in codes(replica.run(MINUTE))
    assert root.anchor not in trusted(replica.cluster)


def test_a_new_ca_with_limits_is_reported_until_the_old_one_is_gone():
    limited = make_ca("CN=servers", eku=purposes(SERVER))
    replica = Replica(testing.Cluster(now=TODAY - 2 * DAY))
    replica.run()
    replica.store["own.pem"] = limited.key_pem + limited.pem
    assert "limited-ca" in codes(replica.run(2 * DAY))
    assert "limited-ca" not in codes(replica.run(3 * DAY))


def test_a_new_ca_still_waits_if_the_edited_bundle_before_it_is_deleted():
    cluster = testing.Cluster(now=NOW)
    Replica(cluster).run()
    (name,) = (bundle.metadata.name for bundle in cluster.list(ClusterTrustBundle))
    cluster.patch(ClusterTrustBundle, name, {"spec": {"trustBundle": entry("other", NOW)[0].pem}})
    replica = Replica(cluster)
    replica.run(HOUR)
    cluster.delete(ClusterTrustBundle, name)
    assert replica.run(MINUTE).ca is None


def test_a_renewal_with_the_same_key_and_start_takes_over_whatever_its_bytes(company):
    for _ in range(16):
        key = requesting.generate_key()
        store = {
            f"{days}.pem": testing.make_ca(
                "a", now=NOW, key=key, issuer=company, lifetime=days * DAY
            )
            for days in (30, 300)
        }
        assert Replica(testing.Cluster(now=NOW), store).run().ca == store["300.pem"]
