import copy
import json
import pickle
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import attrs
import pytest

import k8scerts
from k8scerts import (
    CertificateSigningRequest,
    DecodeError,
    KeyType,
    ResourceList,
    SignerName,
    errors,
    models,
    testing,
)
from tests.support.objects import NOW, approved, fields, stored


def with_future_fields(value, key=""):
    if isinstance(value, list):
        return [with_future_fields(item) for item in value]
    if not isinstance(value, dict) or key.lower().endswith(("labels", "annotations", "extra")):
        return value
    return {k: with_future_fields(v, k) for k, v in value.items()} | {"future": [{"a": None}, 1.5]}


def test_upstream_fixtures_round_trip_exactly(pytestconfig):
    if not (folder := pytestconfig.getoption("--upstream-fixtures")):
        pytest.skip("give --upstream-fixtures=FOLDER")
    kinds = "CertificateSigningRequest", "PodCertificateRequest", "ClusterTrustBundle"
    paths = [path for kind in kinds for path in Path(folder).glob(f"*.{kind}.json")]
    assert paths
    for body in (json.loads(path.read_text()) for path in paths):
        assert k8scerts.from_dict(body, strict=True).to_dict() == body
        assert k8scerts.from_dict(with_future_fields(body)).to_dict() == with_future_fields(body)


@pytest.fixture(params=["csr", "pcr", "bundle"])
def body(request, ca):
    makers = {"csr": approved, "pcr": testing.make_pcr, "bundle": lambda: testing.make_bundle(ca)}
    return makers[request.param]().to_dict()


def test_fields_of_newer_servers_are_kept_or_with_strict_refused(body):
    newer = with_future_fields(body)
    assert k8scerts.from_dict(newer).to_dict() == newer
    with pytest.raises(DecodeError) as refusal:
        k8scerts.from_dict(newer, strict=True)
    assert {"future", "spec.future", "metadata.future"} <= {e.field for e in refusal.value.errors}


def test_a_model_is_immutable_hashable_and_picklable(body):
    body = with_future_fields(body)
    body["metadata"]["labels"] = {"a": "b"}
    obj, original = k8scerts.from_dict(body), copy.deepcopy(body)
    assert {obj} == {pickle.loads(pickle.dumps(obj))} == {attrs.evolve(obj)}
    body["metadata"]["labels"]["a"] = body["future"][0]["a"] = obj.to_dict()["future"][0]["a"] = "x"
    assert obj.to_dict() == original
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        obj.metadata.name = "other"
    with pytest.raises(TypeError):
        obj.metadata.labels["a"] = "c"


def test_a_body_holds_only_plain_json_types(body):
    assert repr(json.loads(json.dumps(body))) == repr(body)


def test_every_wrong_type_is_reported_with_its_path():
    body = testing.make_csr().to_dict()
    body["metadata"]["labels"] = {"v": 1}
    body["spec"] |= {"usages": ["any", True], "expirationSeconds": 600.0, "request": b"bytes"}
    with pytest.raises(DecodeError) as refusal:
        k8scerts.from_dict(body)
    assert refusal.value.field == "metadata.labels[v]"
    paths = [error.field for error in refusal.value.errors[1:]]
    assert paths == ["spec.request", "spec.usages[1]", "spec.expirationSeconds"]
    assert pickle.loads(pickle.dumps(refusal.value)).errors == refusal.value.errors


@pytest.mark.parametrize(
    ("mistake", "fix"),
    [
        ({"signerName": "a"}, "indent it under spec"),
        ({"metdata": {}}, 'did you mean "metadata"?'),
        ({"kind": "CertificateSigningRequests"}, 'did you mean "CertificateSigningRequest"?'),
        ({"apiVersion": "certificates.k8s.io/V1"}, 'did you mean "certificates.k8s.io/v1"?'),
        ({"kind": "List"}, "read it with ResourceList.from_dict"),
    ],
)
def test_a_mistake_gets_a_fix(mistake, fix):
    with pytest.raises(DecodeError) as refusal:
        k8scerts.from_dict(testing.make_csr().to_dict() | mistake, strict=True)
    assert refusal.value.errors[0].fix == fix


@pytest.mark.parametrize(
    "given", ["2026-11-03T13:00:00.9+01:00", NOW.astimezone(timezone(timedelta(hours=-5)))]
)
def test_times_are_written_in_utc_and_whole_seconds(given):
    meta = models.ObjectMeta.from_dict({"creationTimestamp": given})
    assert meta.to_dict() == {"creationTimestamp": "2026-11-03T12:00:00Z"}


def test_one_string_is_not_taken_for_a_list_of_letters():
    with pytest.raises(errors.ArgumentError, match="not the one string"):
        models.CSRSpec(usages="client auth")


def test_a_typed_list_round_trips_with_items_that_have_no_kind():
    csr = stored(testing.make_csr())
    item = {key: value for key, value in csr.to_dict().items() if key in ("metadata", "spec")}
    head = {"apiVersion": "certificates.k8s.io/v1", "kind": "CertificateSigningRequestList"}
    body = head | {
        "metadata": {"resourceVersion": "5", "continue": "next"},
        "items": [item],
        "x": 1,
    }
    listed = ResourceList.from_dict(body)
    assert (listed.items, listed.metadata.continue_token) == ((csr,), "next")
    assert listed.to_dict() == body


def test_a_mixed_list_names_the_item_at_fault(ca):
    body = ResourceList(items=[testing.make_pcr(), testing.make_bundle(ca)]).to_dict()
    assert ResourceList.from_dict(body).to_dict() == body
    body["items"][1]["spec"] = 5
    with pytest.raises(DecodeError) as refusal:
        ResourceList.from_dict(body)
    assert fields(refusal.value.errors) == [("items[1].spec", "TYPE_INVALID")]


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        ({"ownerReferences": [{"controller": "true"}]}, "a boolean"),
        ({"labels": {1: "a"}}, "every key in quotes"),
        ({"managedFields": [{"fieldsV1": {"a": object()}}]}, "JSON can hold"),
        ({"creationTimestamp": "2027-02-30T00:00:00Z"}, "time"),
    ],
)
def test_a_value_of_the_wrong_type_is_named(metadata, cause):
    with pytest.raises(DecodeError, match=cause):
        CertificateSigningRequest.from_dict({"metadata": metadata})


def test_a_time_that_a_client_has_parsed_is_written_as_text():
    entries = [{"time": datetime(2027, 1, 1, tzinfo=UTC)}]
    csr = CertificateSigningRequest.from_client({"metadata": {"managedFields": entries}})
    assert csr.to_dict()["metadata"]["managedFields"] == [{"time": "2027-01-01T00:00:00Z"}]


def test_an_unreadable_v1beta1_request_goes_to_the_legacy_signer():
    body = {"apiVersion": "certificates.k8s.io/v1beta1", "spec": {"request": "AAAA"}}
    assert CertificateSigningRequest.from_dict(body).spec.signer_name == SignerName.LEGACY_UNKNOWN


def test_a_key_type_is_named_in_any_case():
    assert KeyType("Ed25519") is KeyType.ED25519
