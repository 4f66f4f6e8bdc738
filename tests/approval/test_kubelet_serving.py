"""What a node says of itself is not evidence."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from k8scerts import UserInfo, kubelet, testing
from k8scerts.approval import Approved, Denied, Ignored, KubeletServingApprover
from tests.support.objects import ALICE, DAY, NOW, key_of, stored

IP = "10.0.0.1"


def decide(*names, node="n1", addresses=None, dns_answers=None, user=None, **options):
    """Unless told otherwise, the node has listed whatever it asks for."""
    request = kubelet.serving_request(node, key_of("ECDSAP256"), [IP, *names])
    return KubeletServingApprover(**options).decide(
        stored(request, user or testing.node_user(node)),
        node_addresses=[IP, *names] if addresses is None else addresses,
        dns_answers=dns_answers,
        now=NOW,
    )


@pytest.mark.parametrize(
    "name",
    [
        "kubernetes",
        "KUBERNETES.Default",
        "kubernetes.default.svc",
        "kubernetes.default.svc.cluster.local",
        "web.shop.svc.another.domain",
        "web-0.web.shop.SVC",
        "web.shop",
        "n1.kube-system",
        "etcd-0.etcd.kube-system",
        "10-0-0-1.default.pod.cluster.local",
    ],
)
def test_a_name_of_the_api_server_or_a_service_needs_to_be_configured(name):
    for options in ({}, {"dns_names": ["**"]}, {"only_dns_names": ["**"]}):
        decision = decide(name, **options)
        assert (type(decision), "Service" in decision.message) == (Denied, True)
    assert isinstance(decide(f"{name}."), Denied)
    assert isinstance(decide(name, dns_names=[name]), Approved)


@pytest.mark.parametrize(
    "name", ["n1", "n1.shop", "a.lan", "kubernetes.corp.example", "n1.svc.corp.example", "my_host"]
)
def test_an_ordinary_host_name_is_taken_from_the_node(name):
    assert isinstance(decide(name), Approved)


def test_a_final_dot_in_the_inventory_or_in_a_dns_answer_does_not_count():
    known = {"addresses": [IP, "n1.lan."], "dns_answers": {"n1.lan.": [IP]}}
    assert isinstance(decide("n1.lan", **known), Approved)


def test_a_nodes_name_without_the_group_is_told_what_it_lacks():
    assert '"system:nodes"' in decide(user=UserInfo(username="system:node:n1")).message


@pytest.mark.parametrize(
    ("options", "good", "bad", "cause"),
    [
        ({"only_ip_networks": ["10.0.0.0/24"]}, "10.0.0.2", "10.1.0.2", "outside the networks"),
        ({"barred_ip_networks": ["10.96.0.0/12"]}, "10.0.0.2", "::ffff:10.96.0.1", "barred"),
        (
            {"barred_ip_networks": ["::ffff:10.96.0.0/108"], "ip_networks": ["10.0.0.0/8"]},
            "10.0.0.2",
            "10.96.0.1",
            "barred",
        ),
        (
            {"barred_ip_networks": ["10.96.0.0/12"]},
            "n1",
            {"type": "InternalDNS", "address": "10.096.0.1"},
            "barred",
        ),
        ({"only_dns_names": ["*.corp.example"]}, "a.corp.example", "a.b.example", "fits none"),
        ({"only_dns_names": []}, "10.0.0.2", "n1", "fits none"),
        ({"dns_regex": r"n\d\.lan"}, "n1.lan", "n1.lan.evil.example", "regular expression"),
        ({"require_host_name": True, "node": "n1.corp.example"}, "n1", "n1.b.example", "own name"),
    ],
)
def test_an_option_restricts_even_what_the_node_lists(options, good, bad, cause):
    assert isinstance(decide(good, **options), Approved)
    denial, pending = decide(bad, **options), decide(bad, leave_pending=True, **options)
    assert (type(denial), type(pending), pending.changed) == (Denied, Ignored, False)
    assert cause in denial.message == pending.message


@pytest.mark.parametrize(
    ("answers", "verdict", "cause"),
    [
        ({"N1.lan": [IP]}, Approved, ""),
        ({}, Ignored, "no DNS answer"),
        ({"n1.lan": []}, Denied, "does not resolve"),
        ({"n1.lan": [IP, "192.0.2.1"]}, Denied, "resolves to 192.0.2.1, which is outside"),
        ({"n1.lan": ["10.0.0.9"]}, Denied, "none of the DNS names resolves"),
    ],
)
def test_dns_answers_can_stand_in_for_the_node(answers, verdict, cause):
    networks = {"ip_networks": ["10.0.0.0/8"], "only_ip_networks": ["10.0.0.0/8"]}
    decision = decide("n1.lan", addresses=[], dns_answers=answers, dns_names=["**"], **networks)
    assert (type(decision), cause in decision.message) == (verdict, True)


def test_a_requester_that_is_no_node_can_be_denied():
    assert isinstance(decide(user=ALICE, deny_non_nodes=True), Denied)


def test_the_lifetime_limit_holds_though_kubelets_name_no_lifetime():
    assert "for 365d" in decide(max_lifetime=30 * DAY).message
    assert isinstance(decide(max_lifetime=30 * DAY, signer_duration=30 * DAY), Approved)


def test_an_approval_says_what_allowed_each_name():
    assert decide("10.0.0.2", addresses=[IP], ip_networks=["10.0.0.2/32"]).message == (
        'the requester is the node "n1"; among the addresses given for it: "10.0.0.1"; '
        'allowed for any node: "10.0.0.2"'
    )


TYPES = st.sampled_from(["Hostname", "InternalIP", "InternalDNS", "", None]) | st.text()
TEXTS = st.text() | st.text("0.:1f%\ud800") | st.none() | st.integers()


@given(st.lists(st.fixed_dictionaries({}, optional={"type": TYPES, "address": TEXTS}) | st.none()))
def test_nothing_in_a_nodes_status_makes_it_raise(entries):
    assert isinstance(decide(addresses=[IP, *entries]), Approved)
