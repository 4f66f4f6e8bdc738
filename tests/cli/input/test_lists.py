"""The command reads a file item by item, and must find just what `check_manifests` finds."""

import json
from datetime import UTC, datetime

import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from k8scerts import lint, testing

NOW = datetime(2026, 11, 3, 12, tzinfo=UTC)
V1 = "certificates.k8s.io/v1"
GOOD = json.loads(json.dumps(testing.make_csr(name="good").to_dict()))
BAD = GOOD | {"metadata": {"name": "bad"}, "spec": GOOD["spec"] | {"expirationSeconds": 5}}
BARE = {key: BAD[key] for key in ("metadata", "spec")}
OTHER = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "kind: PodList"}}
HEADS = [
    {"apiVersion": "v1", "kind": "List"},
    {"apiVersion": "v1", "kind": "ConfigMapList"},
    {"apiVersion": V1, "kind": "CertificateSigningRequestList"},
    {"apiVersion": V1, "kind": "ClusterTrustBundleList", "metadata": {}},
    {"apiVersion": "example.com/v1", "kind": "Basket"},
    {"kind": "CertificateSigningRequestList"},
    {},
]


def in_any_order(body):
    return st.permutations(list(body.items())).map(dict)


def lists_of(items):
    whole = st.builds(lambda head, items: head | {"items": items}, st.sampled_from(HEADS), items)
    return whole.flatmap(in_any_order)


documents = st.recursive(
    st.sampled_from([GOOD, BAD, BARE, OTHER, BARE | {"kind": BAD["kind"]}]).flatmap(in_any_order),
    lambda inner: lists_of(st.lists(inner, max_size=3)) | st.lists(inner, max_size=2),
    max_leaves=6,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(documents, min_size=1, max_size=3), st.booleans())
def test_the_command_agrees_with_check_manifests_in_any_key_order(shell, bodies, as_json):
    texts = [json.dumps(body) + "\n" for body in bodies] if as_json else bodies
    name = shell.write("in.yaml", *texts)
    _, problems, totals = shell.check(name)

    loaded = yaml.safe_load_all((shell.folder / name).read_text())
    reports = lint.check_manifests(loaded, now=NOW)
    expected = {
        (report.label, note.field, note.cause)
        for report in reports
        for note in (*report.errors, *report.warnings)
    }
    assert {(found["object"], found["field"], found["cause"]) for found in problems} == expected
    assert totals["checked"] == len(reports)


def test_each_list_of_a_file_gives_its_own_kind_to_its_items(shell):
    first, second = {"items": [OTHER]} | HEADS[0], {"items": [BARE]} | HEADS[2]
    assert [found["field"] for found in shell.problems(first, second)] == ["spec.expirationSeconds"]


def test_a_missing_separator_that_loses_a_typed_list_is_an_error(shell):
    joined = shell.encode({"items": [BARE]} | HEADS[2]) + shell.encode(OTHER)
    assert shell.check(shell.write("in.yaml", joined))[0] == 1


def test_a_missing_separator_that_loses_a_secret_is_an_error_for_inspect(shell):
    secret = {"apiVersion": "v1", "kind": "Secret", "data": {"ca.crt": "AAAA"}}
    joined = shell.encode(secret) + shell.encode(OTHER | {"data": {"colour": "blue"}})
    assert shell.call("inspect", shell.write("in.yaml", joined)).returncode == 1
