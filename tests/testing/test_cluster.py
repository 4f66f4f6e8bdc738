import itertools
from datetime import timedelta

import pytest

from k8scerts import ApiError, ArgumentError, InvalidError, Release, approval, errors, testing
from k8scerts import CertificateSigningRequest as Csr
from k8scerts import PodCertificateRequest as Pcr
from tests.support.objects import ALICE, HOUR, NOW, change, granting, rule


def refusal(call, *arguments, **options):
    with pytest.raises(ApiError) as raised:
        call(*arguments, **options)
    status = raised.value.to_status()
    return status["code"], status["reason"]


def test_it_takes_models_or_dicts_and_stamps_them_with_its_own_clock(cluster):
    cluster.advance(HOUR)
    created = cluster.create(testing.make_csr(name="a").to_dict(), user=ALICE)
    assert cluster.get(Csr, "a") == created
    assert (created.metadata.creation_timestamp, created.spec.username) == (NOW + HOUR, "alice")


def test_a_generated_name_that_is_taken_is_made_again(cluster, monkeypatch):
    suffixes = itertools.chain(["aaaaa", "aaaaa"], itertools.repeat("bbbbb"))
    monkeypatch.setattr("k8scerts.apiserver._writes._random_suffix", lambda: next(suffixes))
    names = [cluster.create(testing.make_csr()).metadata.name for _ in range(2)]
    assert names == ["csr-aaaaa", "csr-bbbbb"]
    assert refusal(cluster.create, testing.make_csr()) == (409, "AlreadyExists")


def test_refusals_have_the_status_codes_of_kubernetes(cluster):
    csr = cluster.create(testing.make_csr(name="a"))
    assert refusal(cluster.create, testing.make_csr(name="a")) == (409, "AlreadyExists")
    assert refusal(cluster.create, {"kind": "Job"}) == (400, "BadRequest")
    assert refusal(cluster.create, change(csr, "spec", usages=[])) == (422, "Invalid")
    assert refusal(cluster.get, Csr, "b") == (404, "NotFound")
    assert refusal(cluster.update, csr, "scale") == (404, "NotFound")
    assert refusal(cluster.update, change(csr, "metadata", uid="other")) == (409, "Conflict")
    assert refusal(cluster.patch, Csr, "a", ["x"]) == (400, "BadRequest")
    assert refusal(cluster.delete, Csr, "a", uid="other") == (409, "Conflict")
    assert refusal(cluster.list, Csr, field_selector="spec.x=y") == (400, "BadRequest")


def test_the_second_of_two_writers_conflicts_and_an_idle_write_is_no_change(cluster):
    csr = cluster.create(testing.make_csr(name="a"))
    assert cluster.update(csr) == csr
    cluster.write(approval.approve(csr, now=NOW))
    assert refusal(cluster.write, approval.deny(csr, now=NOW)) == (409, "Conflict")
    assert [event.type for event in cluster.events] == ["ADDED", "MODIFIED"]


def test_a_dry_run_stores_nothing(cluster):
    assert cluster.create(testing.make_csr(), dry_run=True).metadata.uid
    assert cluster.list(Csr) == ()


def test_lists_honour_namespaces_and_selectors(cluster):
    first = cluster.create(change(testing.make_pcr(namespace="a"), "metadata", labels={"x": "y"}))
    second = cluster.create(testing.make_pcr(namespace="b", node_name="node-2"))
    assert cluster.list(Pcr) == (first, second)
    assert (
        cluster.list(Pcr, "b")
        == cluster.list(Pcr, field_selector="spec.nodeName=node-2")
        == (second,)
    )
    assert cluster.list(Pcr, label_selector="x in (y)") == (first,)


def test_a_watch_sees_objects_enter_and_leave_its_selection(cluster):
    cluster.create(testing.make_csr(name="a"))
    start = cluster.resource_version
    for labels in ({"x": "y"}, {"z": "1"}, {"x": None}):
        cluster.patch(Csr, "a", {"metadata": {"labels": labels}})
    events = cluster.watch(Csr, resource_version=start, label_selector="x")
    assert [event.type for event in events] == ["ADDED", "MODIFIED", "DELETED"]
    assert [event.to_dict()["object"]["metadata"]["labels"] for event in cluster.watch(Csr)] == [
        {"z": "1"}
    ]
    assert cluster.watch(Csr, resource_version=cluster.resource_version) == ()


def test_a_finalizer_holds_a_deleted_object_back(cluster):
    cluster.create(change(testing.make_csr(name="a"), "metadata", finalizers=["example.com/keep"]))
    cluster.delete(Csr, "a")
    assert cluster.get(Csr, "a").metadata.deletion_timestamp == NOW
    cluster.patch(Csr, "a", {"metadata": {"finalizers": None}})
    assert (cluster.list(Csr), cluster.events[-1].type) == ((), "DELETED")


def test_reads_are_authorized_before_they_are_looked_up(cluster):
    cluster.authorizer = granting(rule("list", Csr.plural, "a"))
    assert refusal(cluster.get, Csr, "missing", user=ALICE) == (403, "Forbidden")
    assert refusal(cluster.list, Csr, user=ALICE) == (403, "Forbidden")
    assert cluster.list(Csr, field_selector="metadata.name=a", user=ALICE) == ()


def test_a_signer_can_be_run_with_no_more_than_its_own_rights(cluster):
    cluster.write(approval.approve(cluster.create(testing.make_csr()), now=NOW))
    cluster.authorizer = granting(rule("update", f"{Csr.plural}/status"))
    assert refusal(cluster.run_signers, user=ALICE) == (403, "Forbidden")


def test_a_write_to_a_deleted_object_is_a_conflict_if_it_names_the_uid(cluster):
    csr = cluster.create(testing.make_csr(name="a"))
    cluster.delete(Csr, "a")
    assert refusal(cluster.update, csr) == (409, "Conflict")
    assert refusal(cluster.update, change(csr, "metadata", uid="")) == (404, "NotFound")


def test_a_repeated_owner_is_stored_once(cluster):
    cluster.create(testing.make_csr(name="a"))
    owner = {"apiVersion": "v1", "kind": "Node", "name": "n", "uid": "u"}
    patched = cluster.patch(Csr, "a", {"metadata": {"ownerReferences": [owner, owner]}})
    assert len(patched.metadata.owner_references) == 1


@pytest.mark.parametrize("release", ["1.33", Release("1.37", {"PodCertificateRequest": False})])
def test_a_kind_that_the_release_lacks_is_not_stored(release):
    cluster = testing.Cluster(now=NOW, release=release)
    assert refusal(cluster.create, testing.make_pcr()) == (404, "NotFound")


@pytest.mark.parametrize(
    ("patch", "cause"), [({"metadata": {"namespace": "other"}}, "namespace"), ({"a": {1}}, "JSON")]
)
def test_a_patch_cannot_move_an_object_or_hold_what_json_cannot(cluster, patch, cause):
    pcr = cluster.create(testing.make_pcr())
    with pytest.raises(errors.BadRequestError, match=cause):
        cluster.patch(type(pcr), pcr.metadata.name, patch, namespace="default")


def test_a_create_overlooks_a_version_that_is_no_number(cluster):
    csr = change(testing.make_csr(), "metadata", resource_version="x")
    assert cluster.create(csr).metadata.resource_version.isdigit()


def test_an_outcome_that_changes_nothing_is_not_written(cluster):
    csr = cluster.write(approval.approve(cluster.create(testing.make_csr()), now=cluster.now))
    assert (cluster.write(approval.approve(csr, now=cluster.now)), len(cluster.events)) == (csr, 2)


@pytest.mark.parametrize(
    "options", [{"namespace": "A B"}, {"dns_names": ["a..b"]}, {"lifetime": timedelta(minutes=1)}]
)
def test_an_identity_that_no_pod_could_have_is_refused_and_nothing_is_written(tmp_path, options):
    with pytest.raises((ArgumentError, InvalidError)):
        testing.make_identity(tmp_path, **{"namespace": "a", "service_account": "b"} | options)
    assert not list(tmp_path.iterdir())
