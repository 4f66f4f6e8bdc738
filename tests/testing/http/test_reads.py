import pytest

from k8scerts import CertificateSigningRequest as Csr
from k8scerts import Release, testing
from tests.support.http import CSRS, V1, Client
from tests.support.objects import ALICE, HOUR, NOW


def names(page):
    return [item["metadata"]["name"] for item in page["items"]]


def create(cluster, *wanted):
    return [cluster.create(testing.make_csr(name=name), user=ALICE) for name in wanted]


def test_discovery_has_short_names_and_subresources(client):
    resources = {resource["name"]: resource for resource in client.get(V1)["resources"]}
    assert resources["certificatesigningrequests"]["shortNames"] == ["csr"]
    assert resources["podcertificaterequests"]["namespaced"]
    assert {"certificatesigningrequests/approval", "podcertificaterequests/status"} < set(resources)
    assert client.get("/version")["minor"] == "37"


@pytest.mark.parametrize(("release", "code"), [("1.21", 200), ("1.22", 404), ("1.37", 404)])
def test_the_release_decides_which_versions_are_served(release, code):
    with testing.serve(testing.Cluster(now=NOW, release=Release(release))) as server:
        assert Client(server)("GET", CSRS.replace("/v1/", "/v1beta1/")).code == code


def test_an_object_is_converted_to_the_version_in_the_url(client, cluster):
    cluster.create(testing.make_bundle(cluster.ca))
    bundle = client.get(f"{V1}beta1/clustertrustbundles/roots")
    assert bundle["apiVersion"] == "certificates.k8s.io/v1beta1"
    assert bundle["spec"] == client.get(f"{V1}/clustertrustbundles/roots")["spec"]


def test_the_pages_of_a_list_show_one_moment(client, cluster):
    create(cluster, "a", "b", "c")
    first = client.get(f"{CSRS}?limit=2")
    cluster.delete(Csr, "c")
    create(cluster, "d")
    second = client.get(f"{CSRS}?limit=2&continue={first['metadata']['continue']}")
    assert (names(first), first["metadata"]["remainingItemCount"]) == (["a", "b"], 1)
    assert (names(second), second["metadata"]) == (["c"], {"resourceVersion": "4"})


def test_a_page_of_an_expired_list_gets_410(client, cluster, server):
    create(cluster, "a", "b")
    token = client.get(f"{CSRS}?limit=1")["metadata"]["continue"]
    create(cluster, "c")
    server.expire_watches()
    assert client("GET", f"{CSRS}?limit=1&continue={token}").body["reason"] == "Expired"


def test_a_watch_gives_what_exists_and_then_each_change(client, cluster):
    create(cluster, "a")
    with client.watch("fieldSelector=metadata.name!=b") as events:
        create(cluster, "b", "c")
        cluster.delete(Csr, "a")
        seen = [next(events) for _ in range(3)]
    assert [(event["type"], event["object"]["metadata"]["name"]) for event in seen] == [
        ("ADDED", "a"),
        ("ADDED", "c"),
        ("DELETED", "a"),
    ]


def test_a_watch_ends_at_its_timeout_with_a_bookmark_if_asked(client, cluster):
    create(cluster, "a")
    with client.watch("resourceVersion=2&timeoutSeconds=1") as events:
        assert list(events) == []
    with client.watch("resourceVersion=2&timeoutSeconds=1&allowWatchBookmarks=true") as events:
        *_, last = events
    assert (last["type"], last["object"]["metadata"]) == ("BOOKMARK", {"resourceVersion": "2"})


def test_an_expired_watch_gets_410_as_an_event(client, cluster, server):
    create(cluster, "a", "b")
    with client.watch("resourceVersion=3") as events:
        server.expire_watches()
        assert [(event["type"], event["object"]["code"]) for event in events] == [("ERROR", 410)]
    with client.watch("resourceVersion=2") as events:
        assert next(events)["object"]["code"] == 410


def test_the_table_has_the_columns_of_kubectl_get(client, cluster):
    create(cluster, "a")
    cluster.advance(HOUR)
    table = client.get(CSRS, accept="application/json;as=Table;v=v1;g=meta.k8s.io")
    columns = [column["name"] for column in table["columnDefinitions"]]
    row = dict(zip(columns, table["rows"][0]["cells"], strict=True))
    assert (row["Age"], row["Requestor"], row["Condition"]) == ("60m", "alice", "Pending")


def test_a_watch_that_asks_for_the_initial_events_is_told_where_they_end(cluster, client):
    create(cluster, "a")
    query = "sendInitialEvents=true&allowWatchBookmarks=true&resourceVersionMatch=NotOlderThan"
    with client.watch(query) as events:
        added, bookmark = next(events), next(events)
    assert (added["type"], bookmark["type"]) == ("ADDED", "BOOKMARK")
    assert bookmark["object"]["metadata"]["annotations"] == {"k8s.io/initial-events-end": "true"}
