import pytest

from k8scerts import ApiError, PodCertificateRequest, apiserver, testing
from tests.support.objects import certificate_source

KINDS = ["Namespace", "Node", "Pod", "ServiceAccount", "Service", "Secret", "ConfigMap", "Lease"]
NODE = testing.node_user("node-1")


def plain(kind, name="a", **fields):
    return {"kind": kind, "metadata": {"name": name, "namespace": "shop"}, **fields}


def code_of(call, *arguments, **options):
    with pytest.raises(ApiError) as caught:
        call(*arguments, **options)
    return caught.value.code


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_versions_conflicts_selectors_and_watches(cluster, kind):
    first = cluster.create(plain(kind, anything={"goes": 1}))
    namespace, since = first["metadata"].get("namespace", ""), cluster.resource_version
    assert code_of(cluster.create, plain(kind)) == 409
    labelled = cluster.patch(kind, "a", {"metadata": {"labels": {"x": "y"}}}, namespace=namespace)
    assert labelled["anything"] == {"goes": 1}
    assert code_of(cluster.update, first) == 409
    assert cluster.list(kind, label_selector="x=y") == (labelled,)
    assert cluster.list(kind, label_selector="x=z") == ()
    cluster.delete(kind, "a", namespace)
    changes = [event.type for event in cluster.watch(kind, resource_version=since)]
    assert changes == ["MODIFIED", "DELETED"]
    assert cluster.events == ()


def test_rbac_guards_them(cluster):
    cluster.authorizer = apiserver.RBAC(apiserver.bootstrap_policy())
    cluster.create(plain("Secret", stringData={"a": "b"}))
    assert cluster.get("Secret", "a", "shop")["data"] == {"a": "Yg=="}
    user = testing.service_account_user("shop", "web")
    assert code_of(cluster.get, "Secret", "a", "shop", user=user) == 403


def test_a_node_reads_only_the_secrets_of_its_own_pods(cluster):
    cluster.authorizer = apiserver.RBAC([])
    for name in "ab":
        cluster.create(plain("Secret", name))
    volumes = [{"name": "v", "secret": {"secretName": "a"}}]
    cluster.create(plain("Pod", spec={"nodeName": "node-1", "volumes": volumes}))
    assert cluster.get("Secret", "a", "shop", user=NODE)
    assert code_of(cluster.get, "Secret", "b", "shop", user=NODE) == 403


def test_a_node_changes_only_itself_and_no_reserved_label(cluster):
    cluster.node_restriction = apiserver.NodeRestriction()
    for name in ("node-1", "node-2"):
        cluster.create(plain("Node", name))
    own, reserved = ({"metadata": {"labels": {key: "x"}}} for key in ("a", "a.kubernetes.io/b"))
    assert cluster.patch("Node", "node-1", own, user=NODE)
    assert code_of(cluster.patch, "Node", "node-2", own, user=NODE) == 403
    assert code_of(cluster.patch, "Node", "node-1", reserved, user=NODE) == 403


@pytest.mark.parametrize(("release", "is_allowed"), [("1.36", True), ("1.37", False)])
def test_node_restriction_sees_the_pod_that_run_pod_stores(cluster, release, is_allowed):
    cluster.release, cluster.node_restriction = release, apiserver.NodeRestriction()
    cluster.authorizer = apiserver.RBAC([])
    volume = {"name": "v", "projected": {"sources": [{"podCertificate": certificate_source()}]}}
    cluster.run_pod(plain("Pod", spec={"volumes": [volume]}))
    assert cluster.get("Pod", "a", "shop")["spec"]["nodeName"] == "node-1"

    body = cluster.list(PodCertificateRequest)[0].to_dict()
    body["metadata"] = {"name": "other", "namespace": "shop"}
    body["spec"]["signerName"] = "example.com/not-mounted"
    if is_allowed:
        assert cluster.create(body, user=NODE)
    else:
        assert code_of(cluster.create, body, user=NODE) == 403


def test_a_node_may_not_create_a_pod_or_change_its_taints(cluster):
    cluster.node_restriction = apiserver.NodeRestriction()
    node = cluster.create({"kind": "Node", "metadata": {"name": "node-1"}})
    tainted = node | {"spec": {"taints": [{"key": "a", "effect": "NoSchedule"}]}}
    assert code_of(cluster.update, tainted, user=NODE) == 403
    assert code_of(cluster.create, plain("Pod", spec={"nodeName": "node-1"}), user=NODE) == 403


def test_a_node_may_renew_only_its_own_lease(cluster):
    cluster.authorizer = apiserver.RBAC([])
    own, other = (
        cluster.create(
            {"kind": "Lease", "metadata": {"name": name, "namespace": "kube-node-lease"}}
        )
        for name in ("node-1", "node-2")
    )
    assert cluster.update(own, user=NODE) == own
    assert code_of(cluster.update, other, user=NODE) == 403


def test_a_malformed_name_and_an_unknown_field_selector_are_refused(cluster):
    assert code_of(cluster.create, plain("Secret", "a/b")) == 422
    assert code_of(cluster.list, "Secret", field_selector="data.a=b") == 400
