"""What is sent is still wanted, and what is stored is logged."""

import asyncio
import time

import aiohttp
import pytest

from k8scerts import CertificateSigningRequest, approval
from k8scerts.controller import _api, _refresher
from k8scerts.controller._errors import RefusalError
from tests.support.controllers import POLICY, RULES, CSRController, is_issued, metrics, replace
from tests.support.examples import WEB, ask_for, current
from tests.support.waiting import eventually


@pytest.fixture
def on_write(monkeypatch):
    """Run a coroutine function around each write. It gets the subresource, and the real send."""
    send = _api.Api._send

    def on_write(around):
        def intercepted(self, access, verb, path, *rest):
            def real():
                return send(self, access, verb, path, *rest)

            return around(path.rpartition("/")[2], real) if verb == "update" else real()

        monkeypatch.setattr(_api.Api, "_send", intercepted)

    return on_write


def approved(cluster):
    return cluster.write(approval.approve(ask_for(cluster), now=cluster.now))


@pytest.mark.parametrize("is_watch_first", [False, True])
def test_a_stored_decision_is_logged_once_though_its_answer_was_lost(
    start, cluster, ca, on_write, caplog, is_watch_first
):
    async def lose(_, send):
        await (await send()).read()
        if is_watch_first:
            await asyncio.sleep(0.3)
        raise aiohttp.ServerDisconnectedError

    on_write(lose)
    loop, request = start(CSRController(WEB, RULES, ca)), ask_for(cluster)
    eventually(lambda: metrics(loop).get('decisions_total{outcome="issued"}'))
    assert f"serial={current(cluster, request).chain[0].serial_number:x}" in caplog.text
    assert [caplog.text.count(f"{word} request=") for word in ("approved", "issued")] == [1, 1]


def test_a_certificate_is_logged_though_it_was_sent_twice_and_got_a_conflict(
    start, cluster, ca, on_write, caplog
):
    async def twice(_, send):
        await (await send()).read()
        return await send()

    on_write(twice)
    request = approved(cluster)
    start(CSRController(WEB, RULES, ca))
    eventually(lambda: "issued request=" in caplog.text)
    assert f"serial={current(cluster, request).chain[0].serial_number:x}" in caplog.text


def test_a_certificate_that_was_not_stored_is_not_logged(start, server, cluster, ca, caplog):
    server.fail(500, verb="update", times=2)
    request = approved(cluster)
    start(CSRController(WEB, RULES, ca))
    eventually(lambda: "issued request=" in caplog.text)
    assert f"serial={current(cluster, request).chain[0].serial_number:x}" in caplog.text
    assert caplog.text.count("issued request=") == 1


def test_after_a_retry_after_the_new_policy_decides(start, server, cluster, ca, on_write, tmp_path):
    file, sent = replace(tmp_path / "policy.yaml", POLICY), []

    async def change_the_policy(subresource, send):
        replace(file, POLICY.partition("tests:")[0].replace(".svc", ".other"))
        sent.append(subresource)
        return await send()

    on_write(change_the_policy)
    server.fail(429, verb="update")
    request = approved(cluster)
    start(CSRController(WEB, file, ca))
    assert eventually(lambda: current(cluster, request).state == "Approved,Failed")
    assert sent == ["status", "status"]


class Slow:
    """Each answer outlasts a refresh. The first two approve, and all later ones deny."""

    kind, signer_name, duties = CertificateSigningRequest, WEB, ("approver",)

    def __init__(self):
        self.asked = self.refreshes = 0

    async def refresh(self, now):
        self.refreshes += 1
        return True

    def decide(self, request, now):
        self.asked += 1
        seen = self.refreshes
        eventually(lambda: self.refreshes > seen + 1)
        return (approval.approve if self.asked <= 2 else approval.deny)(request, now=now)


def test_a_slow_answer_is_asked_for_again_after_news_but_not_for_ever(start, cluster, monkeypatch):
    monkeypatch.setattr(_refresher, "_LONGEST_ROW_OF_NEWS", 7)
    request = ask_for(cluster)
    start(Slow())
    assert eventually(lambda: current(cluster, request).status.conditions)[0].type == "Denied"


def test_a_retry_that_meets_a_pause_is_not_stranded(start, server, cluster, ca, monkeypatch):
    call = _api.Api.call

    async def pausing(self, verb, path, *rest, **query):
        answer = await call(self, verb, path, *rest, **query)
        if verb == "get" and request.metadata.name in path:
            self.paused_until = time.monotonic()
        return answer

    monkeypatch.setattr(_api.Api, "call", pausing)
    server.fail(500, verb="update")
    request = approved(cluster)
    start(CSRController(WEB, RULES, ca))
    assert is_issued(cluster, request)


def test_a_write_that_the_client_cancels_is_tried_again(start, cluster, ca, on_write):
    faults = [asyncio.CancelledError()]

    async def cancel_once(_, send):
        if faults:
            raise faults.pop()
        return await send()

    on_write(cancel_once)
    start(CSRController(WEB, RULES, ca))
    assert is_issued(cluster, ask_for(cluster))


def test_requests_whose_answers_are_refused_do_not_make_it_unready(start, server, cluster, ca):
    server.fail(422, verb="update", times=1000)
    loop = start(CSRController(WEB, RULES, ca))
    for _ in range(5):
        ask_for(cluster)
    eventually(lambda: metrics(loop).get('errors_total{cause="422"}', 0) >= 5)
    assert loop.is_ready


@pytest.mark.parametrize(
    ("status", "message"), [(413, b"limit"), (500, b'{"message": "request is too large"}')]
)
def test_a_certificate_that_the_server_cannot_store_is_signed_once(
    start, cluster, ca, on_write, status, message
):
    refusals = [RefusalError(status, message)]

    async def refuse_once(_, send):
        if refusals:
            raise refusals.pop()
        return await send()

    on_write(refuse_once)
    request = approved(cluster)
    start(CSRController(WEB, RULES, ca))
    failure = eventually(lambda: current(cluster, request).condition("Failed"))
    assert failure.reason == "CertificateTooLarge"


def test_a_write_that_meets_a_404_is_not_given_up_while_the_request_is_there(
    start, server, cluster, ca
):
    server.fail(404, verb="update")
    start(CSRController(WEB, RULES, ca))
    assert is_issued(cluster, ask_for(cluster))
