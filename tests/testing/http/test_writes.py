import pytest

from k8scerts import CertificateSigningRequest as Csr
from k8scerts import approval, testing
from tests.support.http import CSRS, V1
from tests.support.objects import NOW


@pytest.fixture
def csr(cluster):
    return cluster.create(testing.make_csr(name="a"))


@pytest.mark.parametrize(
    ("kind", "patch"),
    [
        ("merge", {"metadata": {"labels": {"a/b": "c"}}}),
        ("strategic-merge", {"metadata": {"labels": {"a/b": "c"}}}),
        (
            "json",
            [
                {"op": "test", "path": "/metadata/name", "value": "a"},
                {"op": "add", "path": "/metadata/labels", "value": {"x": "c"}},
                {"op": "move", "from": "/metadata/labels/x", "path": "/metadata/labels/a~1b"},
            ],
        ),
    ],
)
def test_each_kind_of_patch_is_applied(client, csr, kind, patch):
    answer = client("PATCH", f"{CSRS}/a", patch, content_type=f"application/{kind}-patch+json")
    assert answer.body["metadata"]["labels"] == {"a/b": "c"}


@pytest.mark.parametrize(
    ("kind", "patch", "code"),
    [
        ("json", [{"op": "test", "path": "/metadata/name", "value": "b"}], 422),
        ("json", [{"op": "remove", "path": "/spec/usages/9"}], 422),
        ("json", {"op": "add"}, 400),
        ("merge", [], 400),
        ("merge", {"metadata": {"labels": 1}}, 422),
        ("merge", {"metadata": {"resourceVersion": "1"}}, 409),
        ("unknown", {}, 415),
    ],
)
def test_a_patch_that_fails_changes_nothing(client, cluster, csr, kind, patch, code):
    answer = client("PATCH", f"{CSRS}/a", patch, content_type=f"application/{kind}-patch+json")
    assert (answer.code, cluster.get(Csr, "a")) == (code, csr)


def test_only_the_subresource_takes_an_approval(client, csr):
    body = approval.approve(csr, now=NOW).body
    assert not client("PUT", f"{CSRS}/a", body).body.get("status")
    assert client("PUT", f"{CSRS}/a/status", body).code == 422
    assert client("PUT", f"{CSRS}/a/approval", body).body["status"]["conditions"]


def test_a_dry_run_answers_and_stores_nothing(client, cluster, csr):
    new, decided = testing.make_csr(name="b").to_dict(), approval.approve(csr, now=NOW).body
    assert client("POST", f"{CSRS}?dryRun=All", new).code == 201
    assert client("PUT", f"{CSRS}/a/approval?dryRun=All", decided).body["status"]["conditions"]
    assert client("DELETE", f"{CSRS}/a", {"dryRun": ["All"]}).code == 200
    assert client("DELETE", f"{CSRS}?dryRun=All").code == 200
    assert cluster.list(Csr) == (csr,)


def test_an_unknown_field_is_dropped_with_a_warning_or_refused(client):
    body = testing.make_csr(name="a").to_dict() | {"colour": "red"}
    assert client("POST", f"{CSRS}?fieldValidation=Strict", body).code == 400
    answer = client("POST", CSRS, body)
    assert "colour" in answer.headers["Warning"]
    assert "colour" not in answer.body


def test_a_pod_request_is_created_in_the_namespace_of_its_url(client):
    body = testing.make_pcr().to_dict()
    assert client("POST", f"{V1}/namespaces/other/podcertificaterequests", body).code == 400
    del body["metadata"]["namespace"]
    answer = client("POST", f"{V1}/namespaces/other/podcertificaterequests", body)
    assert answer.body["metadata"]["namespace"] == "other"


@pytest.mark.parametrize("path", [CSRS, f"{CSRS}/a"])
@pytest.mark.parametrize(
    ("options", "code"), [({"dryRun": "All"}, 400), ({"preconditions": {"uid": "other"}}, 409)]
)
def test_a_delete_whose_guard_fails_deletes_nothing(client, cluster, csr, path, options, code):
    assert (client("DELETE", path, options).code, cluster.list(Csr)) == (code, (csr,))


def test_a_collection_is_deleted_by_selector(client, cluster, csr):
    cluster.create(testing.make_csr(name="b"))
    client("DELETE", f"{CSRS}?fieldSelector=metadata.name=b")
    assert cluster.list(Csr) == (csr,)


@pytest.mark.parametrize(
    ("media_type", "patch", "named"),
    [
        ("apply-patch+yaml", {}, "server-side apply"),
        ("vnd.kubernetes.protobuf", {}, "protobuf"),
        ("strategic-merge-patch+json", {"metadata": {"$retainKeys": ["name"]}}, "$retainKeys"),
        (
            "strategic-merge-patch+json",
            {"metadata": {"$setElementOrder/finalizers": []}},
            "$setElementOrder",
        ),
    ],
)
def test_what_is_not_simulated_is_refused_by_name(cluster, client, media_type, patch, named):
    cluster.create(testing.make_csr(name="a"))
    answer = client("PATCH", f"{CSRS}/a", patch, content_type=f"application/{media_type}")
    assert answer.code in (400, 415)
    assert named in answer.body["message"]


def test_a_delete_with_a_body_is_no_dry_run_whatever_the_url_says(cluster, client):
    cluster.create(testing.make_csr(name="a"))
    assert client("DELETE", f"{CSRS}/a?dryRun=All").code == 200
    assert client("DELETE", f"{CSRS}/a?dryRun=All", {"kind": "DeleteOptions"}).code == 200
    assert client("GET", f"{CSRS}/a").code == 404


MERGE, JSON_PATCH = "application/merge-patch+json", "application/json-patch+json"
COPY = {"op": "copy", "from": "/spec", "path": "/spare"}


@pytest.mark.parametrize(
    ("kind", "patch", "code", "cause"),
    [
        (MERGE, {"apiVersion": None}, 400, "remove the apiVersion"),
        (MERGE, {"apiVersion": "certificates.k8s.io/v1beta1"}, 400, "change the apiVersion"),
        (JSON_PATCH, [COPY] * 10_001, 413, "operations"),
        (JSON_PATCH, [COPY] * 10_000, 422, "copies more"),
    ],
    ids=range(4),
)
def test_a_patch_that_goes_too_far_changes_nothing(cluster, client, csr, kind, patch, code, cause):
    answer = client("PATCH", f"{CSRS}/a", patch, content_type=kind)
    assert (answer.code, cause in answer.body["message"]) == (code, True)
    assert cluster.get(Csr, "a") == csr


@pytest.mark.parametrize(
    ("method", "query", "code", "cause"),
    [
        ("PUT", "/a?fieldManager=%07", 422, "fieldManager"),
        ("DELETE", "/a?orphanDependents=true&propagationPolicy=Orphan", 422, "propagationPolicy"),
        ("GET", "?watch=true&resourceVersionMatch=Exact&resourceVersion=1", 422, "NotOlderThan"),
        ("GET", "?resourceVersion=999", 504, "not been reached"),
        ("GET", "?labelSelector=a>b", 400, "not an integer"),
    ],
)
def test_a_wrong_option_is_refused_by_name(client, csr, method, query, code, cause):
    answer = client(method, CSRS + query, csr.to_dict() if method == "PUT" else None)
    assert (answer.code, cause in answer.body["message"]) == (code, True)
