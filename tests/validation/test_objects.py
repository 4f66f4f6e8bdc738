import pytest

import k8scerts
from k8scerts import models, signing, testing, validation
from k8scerts.pki.reading import _pem
from k8scerts.policy import SpiffePolicy
from tests.support.objects import DAY, NOW, approved, certificate, change, fields, stored


def test_valid_objects_have_no_errors_whatever_the_time(ca):
    signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    issued = signer.sign(stored(testing.make_pcr()), now=NOW + 900 * DAY).request
    for obj in (approved(), issued, testing.make_pcr(), testing.make_bundle(ca)):
        assert k8scerts.validate(obj) == ()


def test_metadata_spec_and_status_are_judged_together():
    csr = change(change(approved(), "spec", usages=["x"]), "status", certificate=b"junk")
    assert fields(k8scerts.validate(change(csr, "metadata", labels={"": ""}))) == [
        ("metadata.labels", "INVALID"),
        ("spec.usages[0]", "NOT_SUPPORTED"),
        ("status.certificate", "INVALID"),
    ]


def test_a_message_says_what_was_found_where_and_what_to_do(ca):
    text = ca.anchor.pem + ca.anchor.pem[:200] + "\n" + certificate("CN=web.example").pem
    (error,) = validation.validate_trust_bundle(text)
    assert str(error) == (
        "spec.trustBundle: entry 3 (CN=web.example) is not a CA certificate; "
        "remove it, or add the CA that issued it"
    )


def test_a_refused_certificate_is_still_named():
    negative = certificate("CN=odd").der.replace(b"\x02\x01\x07", b"\x02\x01\x87", 1)
    (error,) = validation.validate_certificate_chain(_pem.encode("CERTIFICATE", negative))
    assert error.cause == "entry 1 (CN=odd) cannot be read: its serial number is negative"


def test_the_small_rules_stand_alone():
    assert validation.validate_signer_name("example.com/web") == ()
    assert fields(validation.validate_signer_name("web", field="x")) == [("x", "INVALID")]
    assert validation.bundle_name_prefix("example.com/web") == "example.com:web:"
    assert validation.validate_bundle_name("example.com:web:v1", "example.com/web") == ()
    assert "example.com:web:v1" in validation.validate_bundle_name("v1", "example.com/web")[0].fix
    both = [models.CSRCondition(type=kind, status="True") for kind in ("Approved", "Denied")]
    assert fields(validation.validate_conditions(both)) == [("status.conditions", "INVALID")]
    untimed = [models.PCRCondition(type="Denied", status="True", reason="No")]
    assert fields(validation.validate_conditions(untimed)) == [
        ("status.conditions[0].lastTransitionTime", "REQUIRED")
    ]


@pytest.mark.parametrize("validator", [validation.validate, validation.validate_conditions])
def test_nothing_at_all_is_a_mistake_of_the_caller_and_never_valid(validator):
    with pytest.raises(k8scerts.ArgumentError, match="not a NoneType"):
        validator(None)


def test_a_dict_gets_the_errors_of_its_model_or_of_its_decoding():
    body = testing.make_csr().to_dict()
    assert validation.validate(body) == ()
    for seconds in (60, "600"):
        body["spec"]["expirationSeconds"] = seconds
        assert [error.field for error in validation.validate(body)] == ["spec.expirationSeconds"]


def test_control_characters_never_reach_a_message():
    csr = change(testing.make_csr(), "spec", usages=["\x1b[2J\n\u202e\ud800"])
    assert str(k8scerts.validate(csr)[0]).isprintable()
