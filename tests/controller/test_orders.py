"""An outside CA, which makes a valid certificate each time that it answers."""

from datetime import timedelta

import attrs
import pytest

from k8scerts import ArgumentError, ClusterTrustBundle, approval, policy, signing, testing
from k8scerts.controller import PodController, _orders, _workers
from tests.support.controllers import RULES, CSRController, errors, is_issued, metrics
from tests.support.examples import SPIFFE, WEB, ask_for, current, write_ca
from tests.support.waiting import eventually

MESH = policy.SpiffePolicy("corp.example")


class Outside:
    """It signs as ordered, but adds a purpose for each request that it `is_wrong_for`."""

    def __init__(self, cluster, ca):
        self.cluster, self.own, self.serials = cluster, ca, []
        self.ca = signing.CertificateAuthority(ca.pem)
        self.is_wrong_for = lambda name: False

    def issue(self, order):
        template, request = order.template, order._plan.request
        if self.is_wrong_for(request.metadata.name):
            template = attrs.evolve(template, usages=[*template.usages, "code signing"])
        fixed = type("Fixed", (), dict.fromkeys(("decide_csr", "decide_pod"), lambda *_: template))
        name, day = request.spec.signer_name, timedelta(days=1)
        signer = signing.Signer(name, fixed(), self.own, max_lifetime=day)
        chain = signer.sign(request, now=self.cluster.now).chain
        self.serials.append(chain[0].serial_number)
        return chain


@pytest.fixture
def outside(cluster, ca, monkeypatch):
    monkeypatch.setattr(_workers, "_LONGEST_RETRY", 0.5)
    return Outside(cluster, ca)


@pytest.fixture
def pod_signer(outside, tmp_path):
    rotator = signing.Rotator(SPIFFE, ca_lifetime=None)
    return PodController(rotator, MESH, tmp_path, issue=outside.issue)


def after_many_retries(loop):
    so_far = sum(errors(loop).values())
    eventually(lambda: sum(errors(loop).values()) > so_far + 40)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_csr_gets_its_chain_its_audit_line_and_its_metric(
    start, cluster, outside, caplog, is_async
):
    async def issue_later(order):
        return outside.issue(order)

    issue = issue_later if is_async else outside.issue
    loop = start(CSRController(WEB, RULES, outside.ca, issue=issue))
    assert is_issued(cluster, ask_for(cluster))
    assert eventually(lambda: f"serial={outside.serials[0]:x} expires" in caplog.text)
    assert metrics(loop)["ca_expiry_timestamp_seconds"] == outside.ca.not_after.timestamp()


def test_a_pod_signer_moves_from_its_own_key_to_a_certificate_in_the_folder(
    start, cluster, outside, pod_signer, tmp_path
):
    write_ca(tmp_path / "local.pem", cluster.now - timedelta(days=1))
    start(pod_signer)
    assert is_issued(cluster, cluster.create(testing.make_pcr(SPIFFE)))
    assert outside.serials == []
    cluster.advance(timedelta(minutes=1))
    (tmp_path / "outside.pem").write_text(outside.ca.pem)
    eventually(lambda: len(cluster.list(ClusterTrustBundle)) == 2)
    cluster.advance(timedelta(minutes=11))
    assert eventually(
        lambda: is_issued(cluster, cluster.create(testing.make_pcr(SPIFFE))) and outside.serials
    )


@pytest.mark.parametrize("server", ["1.35"], indirect=True)
def test_before_1_36_it_publishes_nothing_fails_no_pod_and_says_why(
    start, cluster, outside, pod_signer, tmp_path, caplog
):
    (tmp_path / "outside.pem").write_text(outside.ca.pem)
    request = cluster.create(testing.make_pcr(SPIFFE, pkix=True))
    loop = start(pod_signer)
    eventually(lambda: "can never work on Kubernetes 1.35" in caplog.text)
    assert (loop.is_ready, cluster.list(ClusterTrustBundle)) == (False, ())
    assert current(cluster, request) == request


def test_a_lasting_fault_costs_few_certificates_however_many_requests_wait(
    start, cluster, outside, caplog, monkeypatch
):
    assert sum(_orders._PAUSES) + _orders._PAUSES[-1] > 3600  # as the manual counts
    monkeypatch.setattr(_orders, "_PAUSES", (0.1, 0.1, 3600))
    outside.is_wrong_for = lambda name: True
    requests = [ask_for(cluster) for _ in range(20)]
    loop = start(CSRController(WEB, RULES, outside.ca, issue=outside.issue))
    eventually(lambda: len(outside.serials) == 3)
    after_many_retries(loop)
    assert len(outside.serials) == metrics(loop)["wasted_certificates"] == 3
    assert all(f"serial={serial:x}: " in caplog.text for serial in outside.serials)
    assert {current(cluster, request).state for request in requests} == {"Approved"}
    assert not loop.is_ready


def test_a_request_that_alone_is_refused_does_not_hold_up_the_others(
    start, cluster, outside, caplog, monkeypatch
):
    def is_paused_alone():
        assert is_issued(cluster, ask_for(cluster))
        return caplog.text.count("wasted request='odd'") >= 2

    monkeypatch.setattr(_orders, "_PAUSES", (0.1,))
    monkeypatch.setattr(_orders, "_HEAD_START", 3)
    outside.is_wrong_for = lambda name: name == "odd"
    ask_for(cluster, name="odd")
    start(CSRController(WEB, RULES, outside.ca, issue=outside.issue))
    eventually(is_paused_alone)
    assert is_issued(cluster, *[ask_for(cluster) for _ in range(5)])
    assert caplog.text.count("wasted request=") <= 3


def test_a_request_that_is_refused_again_and_again_does_not_pause_a_new_one(
    start, cluster, outside, monkeypatch
):
    monkeypatch.setattr(_orders, "_PAUSES", (0.1, 3600))
    monkeypatch.setattr(_orders, "_HEAD_START", 0)
    outside.is_wrong_for = lambda name: name == "odd"
    ask_for(cluster, name="odd")
    loop = start(CSRController(WEB, RULES, outside.ca, issue=outside.issue))
    eventually(lambda: len(outside.serials) == 2)
    assert is_issued(cluster, ask_for(cluster))
    so_far = sum(errors(loop).values())
    eventually(lambda: sum(errors(loop).values()) > so_far + 1)
    assert (len(outside.serials), loop.is_ready) == (3, True)


def test_a_pod_whose_certificate_is_never_stored_costs_two_an_hour(
    start, server, cluster, outside, pod_signer, tmp_path, monkeypatch
):
    def failed_twice_more():
        so_far = sum(errors(loop).values())
        return eventually(lambda: sum(errors(loop).values()) > so_far + 1)

    monkeypatch.setattr(_orders, "_PAUSES", (0.01,))
    server.fail(403, verb="update", subresource="status", times=10**6)
    (tmp_path / "outside.pem").write_text(outside.ca.pem)
    cluster.create(testing.make_pcr(SPIFFE))
    loop = start(pod_signer)
    for _ in range(4):
        eventually(lambda: outside.serials and failed_twice_more())
        cluster.advance(timedelta(minutes=6))
    assert (failed_twice_more(), len(outside.serials)) == (True, 2)


def test_a_bug_after_the_call_to_the_ca_is_a_lasting_fault(start, cluster, outside, monkeypatch):
    monkeypatch.setattr(_orders, "_PAUSES", (3600,))
    for _ in range(20):
        ask_for(cluster)
    loop = start(CSRController(WEB, RULES, outside.ca, issue=lambda order: outside.issue(order)[9]))
    after_many_retries(loop)
    assert len(outside.serials) == 1


def test_a_passing_fault_is_tried_again_with_no_pause(start, cluster, outside):
    faults = [ConnectionError("it is sealed")] * 3

    def issue(order):
        if faults:
            raise faults.pop()
        return outside.issue(order)

    loop = start(CSRController(WEB, RULES, outside.ca, issue=issue))
    assert is_issued(cluster, ask_for(cluster))
    assert "wasted_certificates" not in metrics(loop)


def test_a_write_that_fails_is_sent_again_with_the_same_certificate(
    start, server, cluster, outside
):
    server.fail(500, verb="update", times=3)
    request = cluster.write(approval.approve(ask_for(cluster), now=cluster.now))
    start(CSRController(WEB, RULES, outside.ca, issue=outside.issue))
    assert is_issued(cluster, request)
    assert outside.serials == [current(cluster, request).chain[0].serial_number]


def test_while_nothing_is_stored_few_stale_certificates_are_replaced(
    start, server, cluster, outside, pod_signer, tmp_path, monkeypatch
):
    monkeypatch.setattr(_orders, "_PAUSES", (3600,))
    server.fail(403, verb="update", subresource="status", times=10**6)
    (tmp_path / "outside.pem").write_text(outside.ca.pem)
    for _ in range(20):
        cluster.create(testing.make_pcr(SPIFFE))
    loop = start(pod_signer)
    eventually(
        lambda: errors(loop).get('errors_total{cause="403"}', 0) >= 20 <= len(outside.serials)
    )
    cluster.advance(timedelta(minutes=10))
    eventually(lambda: len(outside.serials) > 20)
    after_many_retries(loop)
    assert len(outside.serials) == 21


def test_the_function_may_fail_a_request_with_a_reason_of_its_own(start, cluster, outside):
    refusal = policy.Refusal("no role has these groups", code="NoRole")
    start(CSRController(WEB, RULES, outside.ca, issue=lambda order: refusal))
    request = ask_for(cluster)
    failure = eventually(lambda: current(cluster, request).condition("Failed"))
    assert (failure.reason, failure.message) == ("NoRole", "no role has these groups")


def test_what_cannot_work_is_refused_at_the_start(outside, ca, tmp_path):
    with pytest.raises(ArgumentError, match="for an outside key, or"):
        CSRController(WEB, RULES, outside.ca, sign=print, issue=print)
    with pytest.raises(ArgumentError, match="one without it"):
        CSRController(WEB, RULES, ca, issue=print)
    with pytest.raises(ArgumentError, match="ca_lifetime=None"):
        PodController(signing.Rotator(SPIFFE), MESH, tmp_path, issue=print)
