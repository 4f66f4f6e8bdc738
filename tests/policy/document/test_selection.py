import attrs
import pytest

from k8scerts import PkiError, UserInfo, approval, policy, signing, testing
from tests.support.objects import NOW, stored
from tests.support.policies import POD_RULE, WEB, decide, document

account = testing.service_account_user
TENANTS = {"namespaces": [{"matchLabels": {"tier": "tenant"}}]}


def namespace(name, **labels):
    return {"kind": "Namespace", "metadata": {"name": name, "labels": labels}}


@pytest.mark.parametrize(
    ("requesters", "user", "is_selected"),
    [
        ({"serviceAccounts": ["team-*/*"]}, account("team-a", "web"), True),
        ({"serviceAccounts": ["team-*/*"]}, account("teams", "web"), False),
        ({"serviceAccounts": ["*-b/web"]}, account("a-b", "web"), True),
        ({"users": ["oidc:*"]}, UserInfo(username="oidc:al.b@corp.example"), True),
        ({"users": ["oidc:*"]}, UserInfo(username="oidc:system:admin"), False),
        ({"users": ["oidc:**"]}, UserInfo(username="oidc:system:admin"), True),
        ({"users": ["*@corp.example"]}, UserInfo(username="x:al@corp.example"), False),
        ({"users": ["system:*"]}, UserInfo(username="system:anonymous"), False),
        ({"nodes": ["gpu-*"]}, testing.node_user("gpu-1"), True),
        ({"nodes": ["gpu-*"]}, testing.node_user("gpu-1.other"), False),
        ({"users": ["*"], "except": {"serviceAccounts": ["kube-*/*"]}}, WEB, True),
        ({"users": ["*"], "except": {"serviceAccounts": ["sh*/*"]}}, WEB, False),
        ({"users": ["*"], "except": {"groups": ["system:serviceaccounts"]}}, WEB, False),
    ],
)
def test_wildcards_and_exceptions_in_requesters(requesters, user, is_selected):
    decision = decide(document({"requesters": requesters, "dnsNames": ["**"]}), user)
    assert isinstance(decision, approval.Approved if is_selected else approval.Ignored)


def test_a_long_name_and_many_wildcards_get_an_answer():
    rules = document({"requesters": {"users": ["*a" * 30 + "*b"]}, "dnsNames": ["**"]})
    assert not decide(rules, UserInfo(username="a" * 100_000)).changed


def test_a_name_that_lacks_the_nodes_group_is_told_so():
    rules = document({"requesters": {"nodes": ["*"]}, "dnsNames": ["{node}"]})
    assert '"system:nodes"' in decide(rules, UserInfo(username="system:node:n1")).message


@pytest.mark.parametrize(
    ("requesters", "labels", "outcome"),
    [
        (TENANTS, {"tier": "tenant"}, approval.Approved),
        (TENANTS, {}, approval.Denied),
        ({"users": ["*"], "except": TENANTS}, {"tier": "tenant"}, approval.Denied),
        ({"users": ["*"], "except": TENANTS}, {}, approval.Approved),
    ],
)
def test_a_namespace_is_picked_by_label_and_waited_for_until_it_is_known(
    requesters, labels, outcome
):
    rules = document({"name": "other", "dnsNames": ["x.example"]}, {"requesters": requesters})
    assert rules.needs_namespaces
    for unknown in (rules, policy.AnyOf(rules, policy.AllowList()), rules.with_namespaces([])):
        assert decide(unknown).message == 'the namespace "shop" is not known yet'
    assert isinstance(decide(rules.with_namespaces([namespace("shop", **labels)])), outcome)


NEVER = {
    "users": ["admin"],
    "groups": ["system:**"],
    "dnsNames": ["db.corp.example", "**.kube-system.svc"],
    "uris": ["spiffe://corp/admin/*"],
    "emailAddresses": ["root@corp.example"],
    "ipNetworks": ["10.96.0.0/12"],
}
WIDE = {
    "subjects": [{"commonName": "**", "organizations": ["**"]}],
    "dnsNames": ["**"],
    "wildcardDnsNames": ["*.corp.example", "*.apps.example"],
    "uris": ["spiffe://corp/**"],
    "emailAddresses": ["*@corp.example"],
    "ipNetworks": ["10.0.0.0/8"],
}


@pytest.mark.parametrize(
    ("field", "barred", "neighbour"),
    [
        ("common_name", "admin", "admin2"),
        ("common_name", "a_b.kube-system.svc.", "kube-system.svc"),
        ("organizations", ["system:bootstrappers:x"], ["Acme Inc."]),
        ("dns_names", ["DB.corp.example"], ["db2.corp.example"]),
        ("dns_names", ["*.corp.example"], ["*.apps.example"]),
        ("uris", ["spiffe://CORP/admin/a"], ["spiffe://corp/user/a"]),
        ("email_addresses", ["Root@corp.example"], ["al@corp.example"]),
        ("ip_addresses", ["10.96.0.1"], ["10.0.0.1"]),
    ],
)
def test_no_rule_gives_what_the_document_never_gives(field, barred, neighbour):
    rules = document(WIDE, never=NEVER)
    assert "never gives" in decide(rules, **{field: barred}).message
    assert isinstance(decide(rules, **{field: neighbour}), approval.Approved)


def test_a_wildcard_in_a_label_stays_in_it():
    rules = document({"dnsNames": ["web-*.corp.example"]})
    names = ("web-1.corp.example", "web-1.a.corp.example", "db.corp.example")
    assert [decide(rules, dns_names=[name]).reason for name in names] == [
        "AllowedByPolicy",
        "RefusedByPolicy",
        "RefusedByPolicy",
    ]


def test_a_star_where_two_were_meant_is_named():
    assert '"**" would allow' in decide(document({"dnsNames": ["*"]})).message


def test_a_denial_of_very_many_names_stays_short():
    decision = decide(document(), dns_names=[f"n{n}.example" for n in range(5000)])
    assert len(decision.message) < 5000
    assert decision.message.endswith(" more")


def with_spec(obj, **changes):
    return attrs.evolve(obj, spec=attrs.evolve(obj.spec, **changes))


def test_a_rule_reads_only_the_requests_of_those_whom_it_selects():
    by_a_user, by_an_account = (
        with_spec(stored(testing.make_csr(), user), request=b"x")
        for user in (UserInfo(username="alice"), WEB)
    )
    assert isinstance(document().decide_csr(by_a_user), policy.Abstention)
    with pytest.raises(PkiError):
        document().decide_csr(by_an_account)


def test_a_rule_for_pods_reads_the_key_only_to_check_its_type():
    ours, other = (
        with_spec(testing.make_pcr(namespace=name), stub_pkcs10_request=b"x")
        for name in ("shop", "bank")
    )
    limited = document(podRules=[POD_RULE | {"keyTypes": ["ED25519"]}])
    assert isinstance(limited.decide_pod(other), policy.Abstention)
    with pytest.raises(PkiError):
        limited.decide_pod(ours)

    any_key = document(podRules=[POD_RULE])
    assert isinstance(any_key.decide_pod(ours), policy.Template)
    signer = signing.Signer(ours.spec.signer_name, any_key, testing.make_ca(now=NOW))
    assert isinstance(signer.sign(ours, now=NOW), signing.Denied)
