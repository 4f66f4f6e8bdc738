import json
import pickle
import uuid
from datetime import timedelta

import attrs
import pytest

from k8scerts import InvalidError, apiserver, errors, models, signing, testing
from k8scerts.policy import SpiffePolicy
from tests.support.objects import ALICE, NOW, approved, change, fields, stored


def test_the_server_owns_the_generated_metadata():
    sent = change(testing.make_csr(), "metadata", uid="mine", deletion_timestamp=NOW)
    meta = apiserver.create(sent, user=ALICE, now=NOW + timedelta(seconds=0.5)).metadata
    assert (meta.creation_timestamp, meta.deletion_timestamp) == (NOW, None)
    assert (str(uuid.UUID(meta.uid)), uuid.UUID(meta.uid).version) == (meta.uid, 4)
    assert (meta.name[:4], len(meta.name)) == ("csr-", 9)


def test_the_caller_can_supply_the_randomness():
    sent = change(testing.make_csr(), "metadata", generate_name="n" * 70)
    meta = apiserver.create(sent, user=ALICE, now=NOW, uid="u", name_suffix="abcde").metadata
    assert (meta.uid, meta.name) == ("u", "n" * 58 + "abcde")


def test_a_naive_time_is_refused():
    with pytest.raises(errors.ArgumentError, match="aware"):
        stored(testing.make_csr(), now=NOW.replace(tzinfo=None))


def test_a_refusal_is_a_status_body_and_the_same_errors_come_as_a_tuple():
    csr = change(testing.make_csr(name="a"), "spec", expiration_seconds=1)
    with pytest.raises(InvalidError) as refusal:
        stored(csr)
    assert refusal.value.errors == apiserver.create_errors(csr)
    status = json.loads(json.dumps(pickle.loads(pickle.dumps(refusal.value)).to_status()))
    assert (status["kind"], status["code"], status["reason"]) == ("Status", 422, "Invalid")
    cause = {"field": "spec.expirationSeconds", "reason": "FieldValueInvalid"}
    assert status["details"] == {
        "name": "a",
        "group": "certificates.k8s.io",
        "kind": "CertificateSigningRequest",
        "causes": [cause | {"message": refusal.value.errors[0].detail}],
    }


def test_only_a_csr_may_be_updated_with_no_resource_version(ca):
    def errors_of(old):
        new = change(old, "metadata", resource_version="")
        return fields(apiserver.update_errors(new, old, now=NOW))

    assert errors_of(stored(testing.make_csr())) == []
    assert errors_of(stored(testing.make_bundle(ca))) == [("metadata.resourceVersion", "INVALID")]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"name": "other"}, ("metadata.name", "INVALID")),
        ({"uid": "other"}, ("metadata.uid", "INVALID")),
        ({"finalizers": ["example.com/new"]}, ("metadata.finalizers", "FORBIDDEN")),
    ],
)
def test_metadata_that_cannot_change(changes, expected):
    old = change(approved(), "metadata", deletion_timestamp=NOW)
    new = change(old, "metadata", **changes)
    assert fields(apiserver.update_errors(new, old, now=NOW)) == [expected]


def test_a_write_to_the_wrong_place_is_not_a_field_error(ca):
    bundle = stored(testing.make_bundle(ca))
    with pytest.raises(errors.NotFoundError):
        apiserver.update(bundle, bundle, "status", now=NOW)
    with pytest.raises(errors.BadRequestError):
        apiserver.update(approved(), bundle, now=NOW)


def test_a_status_written_through_v1_does_not_lose_the_older_key(ca):
    old = stored(testing.make_pcr(pkix=True))
    signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    status = signer.sign(old, now=NOW).request.status
    new = models.PodCertificateRequest(metadata=old.metadata, status=status)
    assert apiserver.update(new, old, "status", now=NOW).spec == old.spec


def test_dropped_fields_names_what_each_kind_of_write_ignores():
    old = stored(testing.make_csr())
    conditions = [models.CSRCondition(type="Approved", status="True")]
    new = change(old, "status", conditions=conditions, certificate=b"x")
    new = change(change(new, "spec", usages=["any"], username=""), "metadata", labels={"a": "b"})
    assert apiserver.dropped_fields(new, old, now=NOW) == (
        "spec.usages",
        "status.conditions",
        "status.certificate",
    )
    assert apiserver.dropped_fields(new, old, "approval", now=NOW) == (
        "spec.usages",
        "status.certificate",
    )
    assert apiserver.dropped_fields(old, old, now=NOW) == ()


@pytest.mark.parametrize("time", ["last_update_time", "last_transition_time"])
def test_a_stored_decision_that_lacks_a_time_blocks_the_status(time):
    csr = approved()
    old = change(csr, "status", conditions=[attrs.evolve(csr.status.conditions[0], **{time: None})])
    assert fields(apiserver.update_errors(csr, old, "status", now=NOW)) == [
        ("status.conditions", "FORBIDDEN")
    ]
    assert apiserver.update_errors(csr, old, "approval", now=NOW) == ()
