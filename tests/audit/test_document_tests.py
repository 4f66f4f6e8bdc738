import pytest

from k8scerts import DecodeError, approval
from tests.support.policies import POD_RULE, SERVER, decide, document

REQUEST = {"dnsNames": ["a.shop.svc"], "usages": SERVER}
TEST = {"name": "t", "requester": {"serviceAccount": "shop/web"}, "request": REQUEST}
BY_NAME = {"requesters": {"namespaces": [{"matchLabels": {"kubernetes.io/metadata.name": "shop"}}]}}
BY_GROUP = {"requesters": {"groups": ["system:serviceaccounts:shop"]}}
AS_USER = {"requester": {"user": "system:serviceaccount:shop:web"}}
NO_COUNTRY = {"subjects": [{"countries": ["*"]}]}


@pytest.mark.parametrize(
    ("rule", "test", "untrue", "true"),
    [
        (BY_NAME, {}, "pending", "allowed"),
        (BY_GROUP, AS_USER, "pending", "allowed"),
        (NO_COUNTRY, {"request": REQUEST | {"countries": ["USA"]}}, "allowed", "denied"),
    ],
)
def test_a_test_goes_by_the_real_answer_and_a_stored_one_still_loads(rule, test, untrue, true):
    assert document(rule, tests=[TEST | test | {"expect": true}])
    with pytest.warns(UserWarning, match=f"tests.0..expect: .* it is {true} .*, not {untrue}"):
        assert document(rule, tests=[TEST | test | {"expect": untrue}])


def test_a_pod_that_the_signer_would_fail_is_not_allowed():
    rule = POD_RULE | {"subject": {"countries": ["{namespace}"]}, "requesters": {"users": ["*"]}}
    test = {"name": "t", "requester": {"serviceAccount": "shop/web"}}
    with pytest.warns(UserWarning, match="two letters"):
        document(podRules=[rule], tests=[test | {"expect": "allowed"}])
    with pytest.raises(DecodeError, match="it is denied"):
        document(podRules=[rule], tests=[test | {"expect": "pending"}])


@pytest.mark.parametrize(
    ("key", "expect"),
    [
        ({}, "allowed"),
        ({"keyAlgorithm": "ECDSA", "keyBits": 384}, "denied"),
        ({"keyAlgorithm": "RSA"}, "allowed"),
        ({"keyAlgorithm": "RSA", "keyBits": 16384}, "allowed"),
        ({"keyAlgorithm": "Ed25519"}, "denied"),
        ({"keyAlgorithm": "ML-DSA"}, "denied"),
    ],
)
def test_a_key_is_judged_only_if_the_test_names_it(key, expect):
    test = TEST | {"request": REQUEST | key, "expect": expect}
    assert document({"keyAlgorithms": ["RSA"]}, tests=[test])


@pytest.mark.parametrize(
    ("name", "barred", "is_barred"),
    [
        ("kube*.default.svc", "kubernetes.default.svc", True),
        ("*NETES.default.svc.", "kubernetes.default.svc", True),
        ("kube*.default.svc", "*-api.default.svc", True),
        ("web*.default.svc", "kubernetes.default.svc", False),
        ("web*.default.svc", "kube*.default.svc", False),
    ],
)
def test_never_bars_a_common_name_that_openssl_would_match(name, barred, is_barred):
    rules = document({"subjects": [{"commonName": "**"}]}, never={"dnsNames": [barred]})
    assert isinstance(decide(rules, common_name=name), approval.Denied) is is_barred


def test_a_star_beside_a_dot_in_a_mailbox_gives_a_plain_refusal():
    rules = document({"emailAddresses": ["*.bot@corp.example"]})
    assert isinstance(decide(rules, email_addresses=["ann@corp.example"]), approval.Denied)
