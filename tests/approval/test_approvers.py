import pytest

from k8scerts import (
    SignerName,
    apiserver,
    approval,
    errors,
    from_dict,
    kubelet,
    pki,
    testing,
)
from k8scerts.approval import Approved, Denied, Ignored, KubeletServingApprover
from k8scerts.policy import AllowList
from tests.support.cases import load
from tests.support.objects import DAY, IS_CA, NOW, change, csr_for, dns, key_of, stored

NODE, KEY = testing.node_user("node1"), key_of("ECDSAP256")
ADDRESSES = [
    {"type": "InternalIP", "address": "10.0.0.1"},
    {"type": "Hostname", "address": "node1"},
]


@pytest.mark.parametrize(
    ("decide", "state"), [(approval.approve, "Approved"), (approval.deny, "Denied")]
)
def test_a_decision_is_appended_once(decide, state):
    csr = stored(testing.make_csr())
    first = decide(csr, now=NOW, reason="Why", message="Because")
    again = decide(first.request, now=NOW + DAY)
    assert apiserver.update(first.request, csr, first.subresource, now=NOW) == first.request
    assert (first.request.state, first.changed) == (state, True)
    assert (again.request, again.changed, again.reason) == (first.request, False, "Why")


def test_a_pod_request_is_not_approved():
    with pytest.raises(errors.ArgumentError):
        approval.approve(testing.make_pcr(), now=NOW)


def test_the_builtin_approver_needs_one_yes_to_one_of_its_own_questions():
    csr = stored(kubelet.client_request("node1", KEY), NODE)
    reviews = approval.kubelet_client_reviews(csr)
    of_another_user = approval.kubelet_client_reviews(stored(csr))
    assert reviews[0].to_dict()["spec"]["user"] == "system:node:node1"
    assert (
        approval.decide_kubelet_client(
            csr, answers=dict(zip(reviews, [False, True], strict=True)), now=NOW
        ).reason
        == "AutoApproved"
    )
    for answers in (dict.fromkeys(of_another_user, True), dict.fromkeys(reviews, False)):
        assert isinstance(approval.decide_kubelet_client(csr, answers=answers, now=NOW), Ignored)
    for mistake in (reviews, dict.fromkeys(reviews, "denied")):
        with pytest.raises(errors.ArgumentError):
            approval.decide_kubelet_client(csr, answers=mistake, now=NOW)


def serving(*addresses):
    return stored(kubelet.serving_request("node1", KEY, ["10.0.0.1", *addresses]), NODE)


@pytest.mark.parametrize(
    ("options", "extra", "verdict"),
    [
        ({}, ["NODE1"], Approved),
        ({}, ["10.0.0.2"], Denied),
        ({"ip_networks": ["10.0.0.0/24"]}, ["10.0.0.2"], Approved),
        ({"dns_names": ["*.lan"]}, ["a.lan", "b.lan"], Approved),
        ({"dns_names": ["*.lan"], "max_dns_names": 1}, ["a.lan", "b.lan"], Denied),
        ({"dns_names": ["*.lan"], "require_host_name": True}, ["node1.lan"], Approved),
        ({"dns_names": ["*.lan"], "require_host_name": True}, ["node10.lan"], Denied),
    ],
)
def test_each_name_must_be_the_nodes_or_configured(options, extra, verdict):
    approver = KubeletServingApprover(**options)
    assert type(approver.decide(serving(*extra), node_addresses=ADDRESSES, now=NOW)) is verdict


def odd(*extensions, subject="CN=system:node:node1,O=system:nodes"):
    usages = ["digital signature", "server auth"]
    csr = csr_for(
        subject, dns("node1"), *extensions, signer_name=SignerName.KUBELET_SERVING, usages=usages
    )
    return stored(csr, NODE)


@pytest.mark.parametrize(
    ("csr", "cause"),
    [
        (serving("*.example"), "not that of one host"),
        (odd(IS_CA), "a CA certificate"),
        (odd(subject="CN=system:node:node1,O=system:masters"), "organization"),
        (change(serving(), "spec", expiration_seconds=400 * 86400), "over the limit"),
        (change(serving(), "spec", request=b""), "cannot be used"),
    ],
)
def test_a_nodes_own_addresses_do_not_excuse_the_rest(csr, cause):
    decision = KubeletServingApprover().decide(
        csr, node_addresses=[*ADDRESSES, "*.example"], now=NOW
    )
    assert isinstance(decision, Denied)
    assert cause in decision.message


def test_a_node_that_is_not_known_yet_stays_pending():
    decision = KubeletServingApprover().decide(serving(), node_addresses=None, now=NOW)
    assert (type(decision), decision.reason, decision.changed) == (Ignored, "NodeUnknown", False)


@pytest.mark.parametrize("mistake", ["10.0.0.1", {"addresses": ADDRESSES}, [{"status": {}}]])
def test_a_mistake_in_the_addresses_does_not_deny_a_good_node(mistake):
    with pytest.raises(errors.ArgumentError):
        KubeletServingApprover().decide(serving(), node_addresses=mistake, now=NOW)


def test_extensions_that_only_another_signer_would_read_are_refused():
    (case,) = (c for c in load() if c["name"] == "renewal: node, dns under microsoft's attribute")
    csr = from_dict(case["object"])
    policy = AllowList(subjects=[csr.subject], usages=csr.spec.usages)
    assert (
        "does not read"
        in approval.PolicyApprover(csr.spec.signer_name, policy).decide(csr, now=NOW).message
    )


def test_any_csr_policy_is_an_approver():
    policy = AllowList(subjects=[pki.Name(common_name="alice")], usages=["signing", "client auth"])
    approver = approval.PolicyApprover(
        SignerName.KUBE_APISERVER_CLIENT, policy, signer_duration=DAY
    )
    good = approver.decide(stored(testing.make_csr()), now=NOW)
    assert isinstance(good, Approved)
    assert "bob" in approver.decide(stored(testing.make_csr("bob")), now=NOW).message
    assert approver.decide(good.request, now=NOW).reason == "AlreadyDecided"
    assert approver.decide(serving(), now=NOW).reason == "OtherSigner"
