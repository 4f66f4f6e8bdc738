import re

import pytest
import yaml

from k8scerts import lint
from tests.support.manual import PAGES
from tests.support.objects import NOW
from tests.support.policies import HEAD, POD_RULE, RULE

SHOP, CLIENT = {"requesters": {"serviceAccounts": ["shop/*"]}}, {"usages": ["client auth"]}
NOT_DEFAULT = {"serviceAccounts": ["*/*"], "except": {"serviceAccounts": ["default/*"]}}
PEOPLE = CLIENT | {"requesters": {"groups": ["staff"]}, "dnsNames": []}
NODES = CLIENT | {"requesters": {"nodes": ["*"]}, "dnsNames": []}
BOTH = {"usages": ["server auth", "client auth"], "uris": ["a://{namespace}/{pod}"]}
TENANTS = {"namespaces": [{"matchLabels": {"tier": "tenant"}}]}


def warnings_of(rule, key="rules", **top):
    body = HEAD | {key: [(RULE if key == "rules" else POD_RULE | BOTH) | rule]} | top
    (report,) = lint.check_manifests([body], now=NOW)
    assert report.errors == ()
    return report.warnings


def subject(common_name, *organizations):
    return {"subjects": [{"commonName": common_name, "organizations": list(organizations)}]}


@pytest.mark.parametrize(
    ("code", "proof", "rule", "neighbour"),
    [
        (
            "gives-api-server-name",
            'default/sample "kubernetes.default.svc"',
            {},
            {"requesters": NOT_DEFAULT},
        ),
        ("gives-api-server-name", "default/", {}, CLIENT),
        (
            "gives-api-server-name",
            "default/",
            {"requesters": {"namespaces": [{}]}},
            {"requesters": TENANTS},
        ),
        (
            "gives-api-server-name",
            "default/",
            {},
            {"requesters": {"users": ["*"], "except": TENANTS}},
        ),
        (
            "gives-api-server-name",
            'shop/kubernetes "kubernetes"',
            SHOP | {"dnsNames": ["{serviceAccount}"]},
            SHOP,
        ),
        (
            "gives-api-server-name",
            '"*.default.svc"',
            {"dnsNames": [], "wildcardDnsNames": ["*.{namespace}.svc"]},
            SHOP,
        ),
        (
            "gives-other-namespace",
            '"sample.bank.svc"',
            SHOP | {"dnsNames": ["*.bank.svc"]},
            SHOP | {"dnsNames": ["*.shop.svc"]},
        ),
        (
            "gives-privilege",
            '"system:masters"',
            PEOPLE | subject("{username}", "**") | {"required": ["commonName"]},
            PEOPLE | subject("{username}", "*"),
        ),
        (
            "gives-privilege",
            '"system:node:other"',
            NODES | subject("system:node:*", "system:nodes"),
            NODES | subject("system:node:{node}", "system:nodes"),
        ),
        ("dead-rule", "{namespace}", {"requesters": {"users": ["alice"]}}, SHOP),
        (
            "dead-rule",
            "{username} is",
            SHOP | {"dnsNames": ["{username}.a", "{username}.b"]},
            SHOP | {"dnsNames": ["{username}.a", "b"]},
        ),
        (
            "dead-rule",
            "selects nobody",
            {"requesters": {"nodes": ["a"], "except": {"nodes": ["*"]}}},
            {"requesters": {"nodes": ["*-1"], "except": {"nodes": ["s*"]}}, "dnsNames": ["{node}"]},
        ),
        ("dead-rule", "under 10m", SHOP | {"maxLifetime": "5m"}, SHOP | {"maxLifetime": "10m"}),
        (
            "dead-rule",
            "no key",
            SHOP | {"keyAlgorithms": ["ECDSA"], "minEcdsaBits": 2048},
            SHOP | {"minEcdsaBits": 2048},
        ),
        (
            "narrow-exclusion",
            "system:*",
            PEOPLE
            | subject("a")
            | {"requesters": {"users": ["*"], "except": {"users": ["system:*"]}}},
            PEOPLE
            | subject("a")
            | {"requesters": {"users": ["*"], "except": {"users": ["system:**"]}}},
        ),
    ],
)
def test_a_rule_is_warned_of_with_a_proof_and_its_neighbour_is_not(code, proof, rule, neighbour):
    (warning,) = warnings_of(rule)
    assert (warning.code, proof in warning.cause) == (code, True)
    assert warnings_of(neighbour) == ()


def test_what_the_document_never_gives_is_not_warned_of():
    assert warnings_of({}, never={"dnsNames": ["**.default.svc"]}) == ()


@pytest.mark.parametrize(
    ("rule", "codes"),
    [
        (
            {
                "requesters": {"groups": ["system:serviceaccounts"]},
                "dnsNames": ["{serviceAccount}.{namespace}.svc"],
            },
            ["gives-api-server-name"],
        ),
        ({"dnsNames": ["{serviceAccount}.{namespace}.svc"]}, []),
        (CLIENT | {"subject": {"commonName": "system:node:{node}"}}, ["gives-privilege"]),
        (CLIENT | {"subject": {"commonName": "{username}"}}, []),
        ({"dnsNames": ["{username}.example"]}, ["dead-rule"]),
        ({"requesters": {"groups": ["staff"]}}, ["dead-rule"]),
    ],
)
def test_rules_for_pods_are_tried_too(rule, codes):
    assert [warning.code for warning in warnings_of(rule, "podRules")] == codes


EVERYONE = {"serviceAccounts": ["*/*"]}
SPIFFE = {"usages": ["client auth", "server auth"], "dnsNames": [], "requesters": EVERYONE}
NOT_IN = {"key": "kubernetes.io/metadata.name", "operator": "NotIn", "values": ["default"]}


@pytest.mark.parametrize(
    ("rule", "codes"),
    [
        ({"requesters": {"nodes": ["*"]}, "dnsNames": ["{node}"]}, ["gives-api-server-name"]),
        ({"requesters": {"users": ["*"]}, "dnsNames": ["{username}.svc"]}, []),
        (SHOP | {"dnsNames": ["KUBE*.{serviceAccount}"]}, ["gives-api-server-name"]),
        (SHOP | subject("kube*"), ["gives-api-server-name"]),
        (SHOP | subject("*.bank.svc"), ["gives-other-namespace"]),
        (SHOP | {"dnsNames": ["*.bank.svc.corp.local"]}, ["gives-other-namespace"]),
        (SHOP | {"dnsNames": ["**.{namespace}.svc.cluster.local"]}, []),
        ({"requesters": {"namespaces": [{"matchExpressions": [NOT_IN]}]}}, []),
        (PEOPLE | subject("a", "{username}"), ["gives-privilege"]),
        (
            PEOPLE
            | {"required": ["commonName"]}
            | {
                "subjects": [*subject("a")["subjects"], *subject("b", "system:masters")["subjects"]]
            },
            ["gives-privilege"],
        ),
        (
            SPIFFE | {"uris": ["spiffe://a/ns/*/sa/{serviceAccount}"]},
            ["gives-other-identity", "shared-name"],
        ),
        (SPIFFE | {"uris": ["spiffe://a/ns/{namespace}/sa/admin"]}, ["gives-other-identity"]),
        (SPIFFE | {"uris": ["spiffe://a/ns/{namespace}/sa/*"]}, []),
        (SPIFFE | CLIENT | {"uris": ["spiffe://a/{namespace}"]}, ["spiffe-purposes"]),
        ({"dnsNames": ["{serviceAccount}.apps.example"]}, ["shared-name"]),
        (SHOP | {"dnsNames": ["{serviceAccount}.apps.example"]}, []),
        ({"dnsNames": ["{namespace}.apps.example", "{namespace}-a.apps.example"]}, ["shared-name"]),
        ({"dnsNames": ["{namespace}.apps.example", "www.apps.example"]}, ["shared-name"]),
        ({"dnsNames": ["{namespace}.apps.example", "www.{namespace}.apps.example"]}, []),
        ({"dnsNames": ["{serviceAccount}-{namespace}.apps.example"]}, []),
        (PEOPLE | {"requesters": {"users": ["dev-*"]}, "emailAddresses": ["{username}"]}, []),
        (PEOPLE | {"subjects": [{"countries": ["*"]}], "required": ["countries"]}, []),
        (PEOPLE | {"subjects": [{"countries": ["USA"]}]}, ["dead-rule"]),
    ],
)
def test_the_search_works_back_from_each_protected_name(rule, codes):
    assert [warning.code for warning in warnings_of(rule)] == codes


def test_two_rules_that_give_two_tenants_one_name_are_both_named():
    def rule(name):
        own = {"name": name, "requesters": {"serviceAccounts": [f"{name}/*"]}}
        return RULE | own | {"dnsNames": ["{serviceAccount}.apps.example"]}

    (report,) = lint.check_manifests([HEAD | {"rules": [rule("a"), rule("b")]}], now=NOW)
    assert [warning.code for warning in report.warnings] == ["shared-name"] * 2
    assert 'the rule "b" gives the same name to the service account b/' in report.warnings[0].cause


@pytest.mark.parametrize(
    ("top", "is_narrow"),
    [
        ({"never": {"groups": ["system:*"]}}, True),
        ({"never": {"groups": ["system:bootstrappers:*"]}}, True),
        ({"never": {"groups": ["system:*", "system:**"]}}, False),
        ({"never": {"users": ["system:node:*"]}}, False),
        ({"never": {"users": ["system*"]}}, True),
    ],
)
def test_a_star_that_stops_at_a_colon_is_warned_of_wherever_it_misses_a_name(top, is_narrow):
    assert [w.code for w in warnings_of(SHOP, **top)] == ["narrow-exclusion"] * is_narrow


def test_a_spiffe_rule_for_pods_needs_both_purposes():
    rule = {"uris": ["spiffe://a/{namespace}"], "usages": ["server auth"]}
    (warning,) = warnings_of(rule, "podRules")
    assert (warning.code, warning.fix) == ("spiffe-purposes", 'add "client auth"')


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_policies_get_no_warning(page):
    found = re.findall(
        r"(?ms)^apiVersion: k8scerts/v1\n.*?(?=^```|^\"\"\")", page.read_text("utf-8")
    )
    reports = lint.check_manifests(map(yaml.safe_load, found), now=NOW)
    assert [note for report in reports for note in (*report.errors, *report.warnings)] == []
