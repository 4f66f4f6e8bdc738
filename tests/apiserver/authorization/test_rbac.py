import pytest

from k8scerts import UserInfo, apiserver, errors, testing
from k8scerts.apiserver import RBAC, AccessReview
from tests.support.objects import ALICE, binding, granting, role, rule

CSRS, PCRS = "certificatesigningrequests", "podcertificaterequests"
ALICE_AS_SUBJECT = {"kind": "User", "name": "alice"}
APPROVAL = AccessReview(user=ALICE, verb="update", resource=CSRS, subresource="approval", name="a")


@pytest.mark.parametrize(
    ("granted", "allowed"),
    [
        (rule("update", f"{CSRS}/approval"), True),
        (rule("*", "*", group="*"), True),
        (rule("update", "*/approval", "a"), True),
        (rule("patch", f"{CSRS}/approval"), False),
        (rule("update", CSRS), False),
        (rule("update", f"{CSRS}/*"), False),
        (rule("update", f"{CSRS}/approval", "*"), False),
        (rule("update", f"{CSRS}/approval", group=""), False),
    ],
)
def test_a_rule_must_match_on_all_four(granted, allowed):
    assert granting(granted).authorize(APPROVAL).allowed is allowed


def test_a_no_names_the_missing_rule_and_a_binding_that_leads_nowhere():
    assert RBAC([binding("gone", "alice")]).authorize(APPROVAL).reason == (
        'no ClusterRoleBinding grants the rule {verbs: ["update"], '
        'apiGroups: ["certificates.k8s.io"], resources: ["certificatesigningrequests/approval"], '
        'resourceNames: ["a"]}; ClusterRoleBinding "gone-alice" refers to a missing '
        'ClusterRole "gone"'
    )


@pytest.mark.parametrize(("namespace", "allowed"), [("shop", True), ("other", False), ("", False)])
@pytest.mark.parametrize("kind", ["Role", "ClusterRole"])
def test_a_role_binding_holds_only_in_its_namespace(kind, namespace, allowed):
    reader = role("reader", rule("get", PCRS), kind=kind, namespace="shop")
    rbac = RBAC([reader, binding("reader", "developers", "Group", "shop", kind)])
    review = AccessReview(user=ALICE, verb="get", resource=PCRS, namespace=namespace)
    assert rbac.authorize(review).allowed is allowed


def test_a_service_account_with_no_namespace_takes_that_of_its_binding():
    reader, user = role("r", rule("get", PCRS)), testing.service_account_user("shop", "web")
    review = AccessReview(user=user, verb="get", resource=PCRS, namespace="shop")
    assert RBAC([reader, binding("r", "web", "ServiceAccount", "shop")]).authorize(review)
    with pytest.warns(UserWarning, match=r"grants nothing.*subjects\[0\].namespace"):
        assert not RBAC([reader, binding("r", "web", "ServiceAccount", None)]).authorize(review)


@pytest.mark.parametrize(
    ("broken", "field"),
    [
        ({"apiVersion": "rbac.authorization.k8s.io/v1beta1"}, "apiVersion"),
        ({"rules": [rule("get", PCRS), {"verbs": ["get"], "resources": ["pods"]}]}, "apiGroups"),
        ({"rules": [rule("get", PCRS) | {"nonResourceURLs": ["/"]}]}, "nonResourceURLs"),
        ({"aggregationRule": {}}, "clusterRoleSelectors"),
        ({"aggregationRule": {"clusterRoleSelectors": [{"matchLabels": 1}]}}, "matchLabels"),
    ],
)
def test_a_role_that_no_server_would_store_grants_nothing(broken, field):
    objects = [role("r", rule("get", PCRS)) | broken, binding("r", "developers", "Group")]
    with pytest.warns(UserWarning, match=field):
        rbac = RBAC(objects)
    assert not rbac.authorize(AccessReview(user=ALICE, verb="get", resource=PCRS))


@pytest.mark.parametrize(
    ("broken", "field"),
    [
        ({"metadata": {"name": "a/b"}}, "metadata.name"),
        ({"roleRef": {"apiGroup": "rbac", "kind": "ClusterRole", "name": "r"}}, "roleRef.apiGroup"),
        ({"roleRef": {"kind": "Role", "name": "r"}}, "roleRef.kind"),
        ({"roleRef": {"kind": "ClusterRole"}}, "roleRef.name"),
        ({"roleRef": {"kind": "ClusterRole", "name": ".."}}, "roleRef.name"),
        ({"subjects": [{"kind": "User"}, ALICE_AS_SUBJECT]}, r"subjects\[0\].name"),
        ({"subjects": [{"kind": "user", "name": "a"}, ALICE_AS_SUBJECT]}, r"subjects\[0\].kind"),
        ({"subjects": [ALICE_AS_SUBJECT | {"apiGroup": "v1"}]}, r"subjects\[0\].apiGroup"),
        (
            {
                "subjects": [
                    ALICE_AS_SUBJECT,
                    {"kind": "ServiceAccount", "name": "A", "namespace": "a"},
                ]
            },
            r"subjects\[1\].name",
        ),
    ],
)
def test_a_binding_that_no_server_would_store_grants_nothing(broken, field):
    with pytest.warns(UserWarning, match=field):
        rbac = RBAC([role("r", rule("get", PCRS)), binding("r", "alice") | broken])
    assert not rbac.authorize(AccessReview(user=ALICE, verb="get", resource=PCRS))


def test_two_bindings_with_no_name_both_count():
    verbs = "get", "list"
    subjects = [{"kind": "Group", "name": "developers"}]
    short = {"kind": "ClusterRoleBinding", "subjects": subjects}
    bindings = [short | {"roleRef": {"kind": "ClusterRole", "name": verb}} for verb in verbs]
    rbac = RBAC([*(role(verb, rule(verb, PCRS)) for verb in verbs), *bindings])
    assert all(rbac.authorize(AccessReview(user=ALICE, verb=verb, resource=PCRS)) for verb in verbs)


def test_aggregation_replaces_a_roles_own_rules_through_any_depth_and_cycle():
    def gathering(name, label, *rules, **metadata):
        selectors = {"clusterRoleSelectors": [{"matchLabels": {label: "yes"}}]}
        return role(name, *rules, **metadata) | {"aggregationRule": selectors}

    roles = [
        gathering("top", "middle", rule("delete", CSRS), labels={"leaf": "yes"}),
        gathering("middle", "leaf", labels={"middle": "yes"}),
        role("leaf", rule("get", CSRS), labels={"leaf": "yes"}),
    ]
    rbac = RBAC(
        [{"apiVersion": "v1", "kind": "List", "items": roles}, binding("top", "alice"), None]
    )
    assert rbac.authorize(AccessReview(user=ALICE, verb="get", resource=CSRS))
    assert not rbac.authorize(AccessReview(user=ALICE, verb="delete", resource=CSRS))


def test_mistyped_resource_names_do_not_widen_a_rule():
    with pytest.raises(errors.ArgumentError, match="resourceNames"):
        granting(rule("sign", "signers") | {"resourceNames": "example.com/web"})


def test_misspelled_keys_do_not_widen_a_role():
    with pytest.raises(errors.ArgumentError, match="other than"):
        granting(rule("sign", "signers") | {"resourceName": ["example.com/web"]})
    with pytest.raises(errors.DecodeError, match="matchLabels"):
        RBAC([role("r") | {"aggregationRule": {"clusterRoleSelectors": [{"matchLabel": {}}]}}])


def test_a_new_cluster_lets_masters_and_its_own_controllers_act():
    rbac = RBAC(apiserver.bootstrap_policy())
    controller = testing.service_account_user("kube-system", "certificate-controller")

    def may(user, verb, signer):
        return any(map(rbac.authorize, apiserver.signer_reviews(user, verb, signer)))

    assert may(UserInfo(groups=["system:masters"]), "attest", "example.com/web")
    assert may(controller, "sign", "kubernetes.io/kubelet-serving")
    assert not may(controller, "approve", "kubernetes.io/kubelet-serving")


def test_a_review_is_a_subject_access_review():
    assert APPROVAL.to_dict() == {
        "apiVersion": "authorization.k8s.io/v1",
        "kind": "SubjectAccessReview",
        "spec": {
            "user": "alice",
            "groups": ["developers"],
            "resourceAttributes": {
                "group": "certificates.k8s.io",
                "version": "*",
                "verb": "update",
                "resource": CSRS,
                "subresource": "approval",
                "name": "a",
            },
        },
    }
