import pytest

from k8scerts import lint
from tests.support.objects import NOW
from tests.support.policies import HEAD, POD_RULE, RULE

SHOP, CLIENT = {"requesters": {"serviceAccounts": ["shop/*"]}}, {"usages": ["client auth"]}
NOT_DEFAULT = {"serviceAccounts": ["*/*"], "except": {"serviceAccounts": ["default/*"]}}
PEOPLE = CLIENT | {"requesters": {"groups": ["staff"]}, "dnsNames": []}
NODES = CLIENT | {"requesters": {"nodes": ["*"]}, "dnsNames": []}
TENANTS = {"namespaces": [{"matchLabels": {"tier": "tenant"}}]}


def warnings_of(rule, key="rules", **top):
    body = HEAD | {key: [(RULE if key == "rules" else POD_RULE) | rule]} | top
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
            {"requesters": {"nodes": ["*"], "except": {"nodes": ["s*"]}}, "dnsNames": ["{node}"]},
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
    assert [one.code for one in warnings_of(rule, "podRules")] == codes
