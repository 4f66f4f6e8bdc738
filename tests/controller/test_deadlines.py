"""Someone else's code that never returns."""

import asyncio
import os
import sys
import threading
from datetime import timedelta

import pytest

from k8scerts import CertificateSigningRequest, approval, controller, requesting, signing, testing
from k8scerts.controller import _calls, _refresher, _workers
from tests.support.controllers import RULES, CSRController, errors, is_issued, metrics
from tests.support.examples import WEB, ask_for, current
from tests.support.programs import Program
from tests.support.waiting import eventually

SHORT = timedelta(seconds=1)


@pytest.fixture
def never():
    """An event that is set only when the test is over."""
    yield (event := threading.Event())
    event.set()


class Kms:
    def __init__(self, cluster, never):
        self.key, self.never, self.is_down, self.calls = requesting.generate_key(), never, True, 0
        self.ca = signing.CertificateAuthority(testing.make_ca(now=cluster.now, key=self.key).pem)

    def blocking(self, job, ca):
        self.calls += 1
        if self.is_down:
            self.never.wait()
        return job.algorithm.sign(self.key, job.data)

    async def waiting(self, job, ca):
        self.calls += 1
        if self.is_down:
            await asyncio.Event().wait()
        return job.algorithm.sign(self.key, job.data)

    async def stubborn(self, job, ca):
        try:
            return await self.waiting(job, ca)
        except asyncio.CancelledError:
            while not self.never.is_set():
                await asyncio.sleep(0.02)


@pytest.fixture
def kms(cluster, start, never):
    yield Kms(cluster, never)
    never.set()  # before the loop stops


@pytest.mark.parametrize("sign", ["blocking", "waiting", "stubborn"])
def test_a_signature_that_never_comes_is_logged_counted_and_asked_for_again(
    start, get, cluster, kms, caplog, sign
):
    loop = start(CSRController(WEB, RULES, kms.ca, sign=getattr(kms, sign)), deadline=SHORT)
    request = ask_for(cluster)
    assert eventually(lambda: errors(loop)).keys() == {'errors_total{cause="TimeoutError"}'}
    assert "the signing step failed: it gave no answer in 1 seconds" in caplog.text
    assert (get(loop, "/healthz")[0], get(loop, "/readyz")[0]) == (200, 503)
    kms.is_down = False
    assert is_issued(cluster, request)
    assert eventually(lambda: loop.is_ready)


def test_threads_that_are_left_behind_keep_their_places_and_in_the_end_ask_for_a_restart(
    start, get, cluster, kms, monkeypatch
):
    monkeypatch.setattr(_workers, "_MOST_SLOW_REQUESTS", 8)
    monkeypatch.setattr(_calls, "MOST_LEFT_BEHIND", 48)
    for _ in range(60):
        ask_for(cluster)
    loop = start(CSRController(WEB, RULES, kms.ca, sign=kms.blocking), deadline=SHORT)
    eventually(lambda: get(loop, "/healthz")[0] == 503)
    assert kms.calls <= 48 + 4

    kms.never.set()
    assert eventually(lambda: get(loop, "/healthz")[0] == 200)
    assert is_issued(cluster, ask_for(cluster))


def test_a_deleted_request_frees_its_place_at_once(start, get, cluster, kms, monkeypatch):
    monkeypatch.setattr(_workers, "_MOST_SLOW_REQUESTS", 0)
    hung = [ask_for(cluster) for _ in range(_workers.WORKERS)]
    loop = start(CSRController(WEB, RULES, kms.ca, sign=kms.waiting), deadline=timedelta(hours=1))
    eventually(lambda: kms.calls == len(hung) and "every worker" in get(loop, "/readyz")[1])
    kms.is_down = False
    for request in hung:
        cluster.delete(CertificateSigningRequest, request.metadata.name)
    assert is_issued(cluster, ask_for(cluster))
    assert eventually(lambda: metrics(loop)["calls_left_behind"] == 0)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_policy_that_hangs_once_is_asked_again(start, cluster, ca, never, caplog, is_async):
    asked = []

    def decide_csr(csr):
        asked.append(csr)
        if len(asked) == 1:
            never.wait()
        return RULES.decide_csr(csr)

    async def decide_later(csr):
        return await _calls.in_thread(decide_csr, csr)

    method = staticmethod(decide_later if is_async else decide_csr)
    start(CSRController(WEB, type("Policy", (), {"decide_csr": method})(), ca), deadline=SHORT)
    assert is_issued(cluster, ask_for(cluster))
    assert "the policy gave no answer in 1 seconds" in caplog.text


def test_an_async_policy_is_cancelled_when_its_request_is_deleted(start, cluster, ca):
    events = []

    class Policy:
        async def decide_csr(self, csr):
            try:
                events.append("asked")
                await asyncio.Event().wait()
            finally:
                events.append("ended")

    loop = start(CSRController(WEB, Policy(), ca), deadline=timedelta(hours=1))
    request = ask_for(cluster)
    eventually(lambda: events)
    cluster.delete(CertificateSigningRequest, request.metadata.name)
    assert eventually(lambda: "ended" in events and metrics(loop)["calls_left_behind"] == 0)


def test_nothing_is_decided_while_a_refresh_is_overdue(start, cluster, ca, never, monkeypatch):
    class Hanging(controller.CSRController):
        hangs = False

        async def refresh(self, now):
            if self.hangs:
                await _calls.in_thread(never.wait)
            return await super().refresh(now)

    monkeypatch.setattr(_refresher, "_OVERDUE_SECONDS", 1)
    own = Hanging(WEB, RULES, ca, max_lifetime=timedelta(days=1))
    loop = start(own, deadline=timedelta(hours=1))
    eventually(lambda: loop.is_ready)
    own.hangs = True
    eventually(lambda: not loop.is_ready)
    request = ask_for(cluster)
    eventually(lambda: metrics(loop)["requests_waiting"])
    assert current(cluster, request) == request
    never.set()
    assert is_issued(cluster, request)


def test_a_refresh_that_hangs_makes_it_unready_and_is_called_again(start, cluster, never, caplog):
    class Approver:
        kind, signer_name, duties, hangs = CertificateSigningRequest, WEB, ("approver",), False

        def refresh(self, now):
            if self.hangs:
                never.wait()

        def decide(self, request, now):
            return approval.approve(request, now=now)

    loop = start(own := Approver(), deadline=SHORT)
    eventually(lambda: loop.is_ready)
    own.hangs = True
    eventually(lambda: not loop.is_ready)
    assert "cannot refresh: refresh gave no answer in 2 seconds" in caplog.text
    own.hangs, request = False, ask_for(cluster)
    assert eventually(lambda: current(cluster, request).state == "Approved")


PROGRAM = """
import asyncio, concurrent.futures, time
from datetime import timedelta
from k8scerts import controller

controller._program._LAST_SECOND = {last_second}
pool = concurrent.futures.ThreadPoolExecutor()

def hang():
    print("asked", flush=True)
    time.sleep(600)

class Policy:
    {waiting}

day = timedelta(days=1)
controller.run(controller.CSRController("example.com/web", Policy(), None, max_lifetime=day))
"""


@pytest.mark.parametrize(
    ("waiting", "is_forced"),
    [
        ("async def decide_csr(self, _): await asyncio.to_thread(hang)", False),
        ("def decide_csr(self, _): pool.submit(hang).result()", True),
        ("async def decide_csr(self, _): hang()", True),
    ],
)
def test_sigterm_ends_the_process_whatever_a_policy_is_doing(
    server, cluster, tmp_path, waiting, is_forced
):
    ask_for(cluster)
    text = PROGRAM.format(waiting=waiting, last_second=1 if is_forced else 60)
    env = os.environ | {"KUBECONFIG": str(server.kubeconfig_file())}
    with Program([sys.executable, "-c", text], tmp_path / "log", env=env) as program:
        program.logs("asked")
        program.process.terminate()
        assert program.process.wait(120) == is_forced
    assert ("in hang" in program.log) is is_forced  # It shows where the policy was.


def test_an_exit_from_refresh_ends_the_program_with_no_traceback(server, tmp_path):
    text = (
        "import sys, k8scerts.controller\n"
        "class Own:\n"
        "    kind, signer_name = k8scerts.CertificateSigningRequest, 'a.example/b'\n"
        "    duties, decide = ('approver',), print\n"
        "    def refresh(self, now): sys.exit(7)\n"
        "k8scerts.controller.run(Own())"
    )
    env = os.environ | {"KUBECONFIG": str(server.kubeconfig_file())}
    with Program([sys.executable, "-c", text], tmp_path / "log", env=env) as program:
        assert (program.process.wait(120), "Traceback" in program.log) == (7, False)
