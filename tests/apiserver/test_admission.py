import pytest

from k8scerts import ApiError, UserInfo, apiserver, approval, errors, kubelet, signing, testing
from k8scerts.policy import SpiffePolicy
from tests.support.objects import (
    ALICE,
    NOW,
    approved,
    certificate_source,
    change,
    granting,
    key_of,
    pod,
    restriction,
    rule,
    stored,
)

CSRS, PCRS = "certificatesigningrequests", "podcertificaterequests"
NODE = testing.node_user("node-1")
WRITES = [rule("*", name) for name in (CSRS, PCRS, "clustertrustbundles", "*/status", "*/approval")]


def code(admit, *arguments, rules=(), user=ALICE, **options):
    options.setdefault("authorizer", granting(*WRITES, *rules, to=user.username))
    try:
        admit(*arguments, user=user, now=NOW, **options)
    except ApiError as refusal:
        return refusal.code
    return 200


@pytest.mark.parametrize(
    ("name", "expected"),
    [("example.com/web", 200), ("example.com/*", 200), ("*/*", 403), ("example.com/w*", 403)],
)
@pytest.mark.parametrize("decide", [approval.approve, approval.deny])
def test_deciding_needs_approve_on_the_signer_or_its_domain(decide, name, expected):
    old = stored(testing.make_csr(signer_name="example.com/web"))
    new = change(decide(old, now=NOW).request, "spec", signer_name="mine.example/x")
    rules = [rule("approve", "signers", name, "mine.example/x")]
    assert code(apiserver.admit_update, new, old, "approval", rules=rules) == expected


def test_an_idle_write_needs_approve_but_not_sign(ca):
    old = approved()
    issued = signing.builtin_signer(old.spec.signer_name, ca).sign(old, now=NOW).request
    assert code(apiserver.admit_update, old, old, "approval") == 403
    assert code(apiserver.admit_update, old, old, "status") == 200
    assert code(apiserver.admit_update, issued, old, "status") == 403
    assert (
        code(apiserver.admit_update, issued, old, "status", rules=[rule("sign", "signers")]) == 200
    )


def test_authorization_comes_before_validation_and_the_plugins_after():
    old = approved()
    invalid = change(old, "status", certificate=b"junk")
    assert code(apiserver.admit_update, invalid, old, "status", authorizer=granting()) == 403
    assert code(apiserver.admit_update, invalid, old, "status") == 422


def test_signing_a_pcr_without_the_right_is_invalid_and_not_forbidden(ca):
    old = stored(testing.make_pcr())
    signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    new = signer.sign(old, now=NOW).request
    with pytest.raises(errors.InvalidError) as refusal:
        apiserver.admit_update(
            new, old, "status", user=ALICE, authorizer=granting(*WRITES), now=NOW
        )
    (error,) = refusal.value.errors
    assert (error.field, error.type) == ("spec.signerName", "FieldValueForbidden")


def test_only_a_linked_bundle_needs_attest_and_not_for_garbage_collection(ca):
    linked = testing.make_bundle(ca, signer_name="example.com/web")
    old = stored(linked)
    assert code(apiserver.admit_create, testing.make_bundle(ca)) == 200
    assert code(apiserver.admit_create, linked) == 403
    assert code(apiserver.admit_create, linked, rules=[rule("attest", "signers")]) == 200
    assert code(apiserver.admit_update, change(old, "metadata", labels={"a": "b"}), old) == 403
    assert code(apiserver.admit_update, change(old, "metadata", finalizers=["orphan"]), old) == 200


def test_a_rule_with_names_never_allows_a_create():
    named = granting(rule("create", CSRS, "a"))
    assert code(apiserver.admit_create, testing.make_csr(name="a"), authorizer=named) == 403


def test_any_authorizer_can_stand_in_and_its_failure_is_one_no():
    class Webhook:
        def authorize(self, review):
            if review.name == "example.com/web":
                raise errors.InternalError("timed out")
            return apiserver.Access(True)

    old = stored(testing.make_csr(signer_name="example.com/web"))
    assert code(apiserver.admit_update, old, old, "approval", authorizer=Webhook()) == 200


@pytest.mark.parametrize(
    ("user", "expected"),
    [
        (testing.node_user("node-2"), 200),
        (NODE, 403),
        (testing.node_user(""), 403),
        (UserInfo(username="system:node:node-1"), 200),
    ],
)
def test_a_node_may_ask_only_for_its_own_name(user, expected):
    csr = kubelet.client_request("node-2", key_of("ECDSAP256"))
    assert code(apiserver.admit_create, csr, user=user, node_restriction=restriction()) == expected
    assert code(apiserver.admit_create, csr, user=user) == 200


OTHER_SIGNER = {"podCertificate": certificate_source(signerName="example.com/other")}


@pytest.mark.parametrize(
    ("spec", "known", "expected"),
    [
        ({}, pod(), 200),
        ({"node_name": "node-2", "node_uid": "wrong"}, pod(), 403),
        ({"node_uid": "wrong"}, pod(), 500),
        ({}, pod(namespace="other"), 500),
        ({"pod_uid": "wrong"}, pod(node="node-2"), 500),
        ({}, pod(node="node-2"), 403),
        ({}, pod(annotations={"kubernetes.io/config.mirror": ""}), 403),
        ({}, pod(account="other"), 403),
        ({"service_account_uid": "wrong"}, pod(), 500),
        ({}, pod(OTHER_SIGNER), 403),
    ],
)
def test_a_node_may_ask_only_for_its_own_pods(spec, known, expected):
    pcr = change(testing.make_pcr(), "spec", **spec)
    assert (
        code(apiserver.admit_create, pcr, user=NODE, node_restriction=restriction(known))
        == expected
    )


def test_the_override_excuses_a_pod_that_does_not_name_the_signer():
    override = rule("request-serviceaccounts-podcertificate-signer", "example.com:mesh", "web")
    options = {
        "user": NODE,
        "node_restriction": restriction(pod(OTHER_SIGNER)),
        "rules": [override],
    }
    assert code(apiserver.admit_create, testing.make_pcr(), **options) == 200


def test_a_node_may_not_change_a_pcr_whatever_rbac_says():
    old = stored(testing.make_pcr())
    assert code(apiserver.admit_update, old, old, user=NODE, node_restriction=restriction()) == 403


@pytest.mark.parametrize(
    ("question", "allowed"),
    [
        ({"verb": "create"}, True),
        ({"verb": "get", "name": "mine", "namespace": "default"}, True),
        ({"verb": "get", "name": "theirs", "namespace": "default"}, False),
        ({"verb": "watch", "field_selector": "spec.nodeName=node-1"}, True),
        ({"verb": "list", "field_selector": "spec.nodeName!=node-1"}, False),
        ({"verb": "list"}, False),
        ({"verb": "create", "subresource": "status"}, False),
        ({"verb": "create", "user": ALICE}, False),
        ({"verb": "list", "resource": CSRS}, True),
        ({"verb": "create", "resource": "clustertrustbundles"}, False),
        (
            {
                "verb": "get",
                "resource": "serviceaccounts",
                "group": "",
                "name": "web",
                "namespace": "default",
            },
            True,
        ),
    ],
)
def test_what_the_node_authorizer_allows(question, allowed):
    requests = [
        change(testing.make_pcr(node_name=node), "metadata", name=name)
        for name, node in (("mine", "node-1"), ("theirs", "node-2"))
    ]
    review = apiserver.AccessReview(**{"user": NODE, "resource": PCRS} | question)
    authorizer = apiserver.NodeAuthorizer(pod_requests=requests, pods=[pod()])
    assert authorizer.authorize(review).allowed is allowed
