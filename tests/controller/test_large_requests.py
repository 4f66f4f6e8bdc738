import gc
import json
import threading
from datetime import timedelta

import pytest

from k8scerts import PodCertificateRequest, approval, policy, signing, testing
from k8scerts.controller import PodController, _backlog, _workers
from tests.support.controllers import RULES, CSRController, is_issued
from tests.support.examples import SPIFFE, WEB, current, with_every_right
from tests.support.objects import change
from tests.support.waiting import eventually

SHOP = with_every_right(testing.service_account_user("shop", "web"))


def ask(cluster, names=1, padding=0, user=SHOP):
    hosts = [f"web-{number}.shop.svc" for number in range(names)]
    request = testing.make_csr("", signer_name=WEB, usages=["server auth"], dns_names=hosts)
    request = change(request, "spec", request=request.spec.request + b"#" * padding)
    return cluster.create(request, user=user)


def test_a_request_with_a_thousand_names_is_issued(start, cluster, ca):
    start(CSRController(WEB, RULES, ca))
    assert is_issued(cluster, ask(cluster, names=1000))


@pytest.mark.parametrize(("approves", "state"), [(True, "Denied"), (False, "Approved,Failed")])
def test_one_past_the_limit_gets_a_final_answer_and_no_policy_sees_it(
    start, cluster, ca, approves, state
):
    request = ask(cluster, padding=1_000_000)
    if not approves:
        cluster.write(approval.approve(request, now=cluster.now))
    start(CSRController(WEB, type("Unasked", (), {"decide_csr": id})(), ca, approve=approves))
    eventually(lambda: current(cluster, request).state == state)
    condition = current(cluster, request).status.conditions[-1]
    assert (condition.reason, "128 KiB at most" in condition.message) == ("RequestTooLarge", True)
    assert current(cluster, request).spec == request.spec


def test_a_signer_leaves_a_large_request_to_its_approver(start, cluster, ca, caplog):
    request = ask(cluster, padding=200_000)
    start(CSRController(WEB, RULES, ca, approve=False))
    assert eventually(lambda: "stays pending" in caplog.text)
    assert current(cluster, request) == request


def test_a_pod_with_too_much_in_its_annotations_fails(start, cluster, tmp_path):
    cluster.create(testing.make_pcr(SPIFFE, annotations={"a.example/b": "c" * 200_000}))
    start(PodController(signing.Rotator(SPIFFE), policy.SpiffePolicy("corp.example"), tmp_path))
    assert eventually(lambda: cluster.list(PodCertificateRequest)[0].state == "Failed")


def test_a_large_request_that_stays_pending_is_not_kept(start, cluster, ca, caplog):
    ask(cluster, padding=80_000, user=testing.ADMIN)
    start(CSRController(WEB, RULES, ca))
    eventually(lambda: "stays pending" in caplog.text)
    entries = [value for value in gc.get_objects() if type(value) is _backlog.Entry]
    assert max(len(json.dumps(entry.body)) for entry in entries) < 20_000


def test_large_requests_that_wait_hold_up_neither_small_ones_nor_refusals(
    start, cluster, ca, monkeypatch
):
    go = threading.Event()

    class SlowIfLarge:
        def decide_csr(self, csr):
            if len(csr.spec.request) > 10_000:
                go.wait()
            return RULES.decide_csr(csr)

    monkeypatch.setattr(_workers, "_MOST_SLOW_REQUESTS", 0)
    large = [ask(cluster, padding=20_000) for _ in range(2 * _workers.WORKERS)]
    start(CSRController(WEB, SlowIfLarge(), ca), deadline=timedelta(hours=1))
    too_large = ask(cluster, padding=200_000)
    assert is_issued(cluster, ask(cluster))
    assert eventually(lambda: current(cluster, too_large).state == "Denied")
    go.set()
    assert is_issued(cluster, *large)
