import asyncio
import gc
import socket
import subprocess
import sys
import threading
from datetime import timedelta

import pytest

from k8scerts import (
    ArgumentError,
    CertificateSigningRequest,
    approval,
    policy,
    requesting,
    signing,
    testing,
)
from k8scerts.controller import Loop, _backlog, _workers, parser
from tests.support.controllers import RULES, CSRController, is_issued
from tests.support.examples import WEB, ask_for, current
from tests.support.objects import NOW
from tests.support.waiting import eventually


class Slow:
    """Holds the requests whose names start with "slow" until `go` is set."""

    def __init__(self):
        self.go, self.held = threading.Event(), []

    def holds(self, name):
        if name.startswith("slow"):
            self.held.append(name)
        return name.startswith("slow")


class BlockingPolicy(Slow):
    def decide_csr(self, csr):
        if self.holds(csr.metadata.name):
            self.go.wait()
        return RULES.decide_csr(csr)


class AsyncPolicy(Slow):
    async def decide_csr(self, csr):
        if self.holds(csr.metadata.name):
            while not self.go.is_set():
                await asyncio.sleep(0.05)
        return RULES.decide_csr(csr)


@pytest.mark.parametrize("kind", [BlockingPolicy, AsyncPolicy])
def test_a_policy_that_waits_holds_up_no_other_request_and_no_probe(start, get, cluster, ca, kind):
    rules = kind()
    slow = [ask_for(cluster, name=f"slow-{n}") for n in range(2 * _workers.WORKERS)]
    loop = start(CSRController(WEB, rules, ca))
    eventually(lambda: len(rules.held) == len(slow))
    assert is_issued(cluster, ask_for(cluster))
    assert (get(loop, "/healthz")[0], get(loop, "/readyz")[0]) == (200, 200)
    assert f"k8scerts_requests_waiting {len(slow)}.0" in get(loop, "/metrics")[1]
    rules.go.set()
    assert is_issued(cluster, *slow)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_signing_step_that_waits_holds_up_no_other_request(start, cluster, is_async):
    key, go = requesting.generate_key(), threading.Event()
    ca = signing.CertificateAuthority(testing.make_ca(now=cluster.now, key=key).pem)

    def sign(job, ca):
        if b"slow" in job.data:
            go.wait()
        return job.algorithm.sign(key, job.data)

    async def sign_later(job, ca):
        return await asyncio.to_thread(sign, job, ca)

    slow = ask_for(cluster, "slow.shop.svc")
    start(CSRController(WEB, RULES, ca, sign=sign_later if is_async else sign))
    eventually(lambda: current(cluster, slow).state == "Approved")
    assert is_issued(cluster, ask_for(cluster))
    assert current(cluster, slow).state == "Approved"
    go.set()
    assert is_issued(cluster, slow)


FAULTS = ZeroDivisionError, StopIteration, asyncio.CancelledError, SystemExit, BaseException, None


@pytest.mark.parametrize("fault", FAULTS)
def test_a_policy_that_fails_on_one_request_stops_no_other(start, cluster, ca, fault):
    tries = []

    class Faulty:
        def decide_csr(self, csr):
            if csr.metadata.name != "bad":
                return RULES.decide_csr(csr)
            tries.append(csr)
            if fault:
                raise fault
            return None

    bad = ask_for(cluster, name="bad")
    start(CSRController(WEB, Faulty(), ca))
    eventually(lambda: len(tries) >= 2)
    assert is_issued(cluster, ask_for(cluster))
    assert current(cluster, bad) == bad


def test_it_runs_as_a_task_and_finishes_its_writes_when_cancelled(server, cluster, ca, caplog):
    caplog.set_level("INFO")
    server.delay = timedelta(seconds=0.1)
    for _ in range(100):
        ask_for(cluster)

    async def main():
        loop = Loop(CSRController(WEB, RULES, ca), kubeconfig=server.kubeconfig_file())
        task = asyncio.create_task(loop.run())
        await asyncio.to_thread(eventually, lambda: "issued request=" in caplog.text)
        task.cancel()
        await asyncio.wait([task])
        assert task.cancelled()
        assert asyncio.all_tasks() == {asyncio.current_task()}

    asyncio.run(main())
    done = [csr for csr in cluster.list(CertificateSigningRequest) if csr.is_issued]
    assert len(done) == caplog.text.count("issued request=") < 100


def test_one_controller_may_approve_and_another_sign(start, cluster, ca):
    request = ask_for(cluster)
    signer = start(CSRController(WEB, RULES, ca, approve=False))
    eventually(lambda: signer.is_ready)
    assert current(cluster, request) == request
    start(CSRController(WEB, RULES, None), patch=True)
    assert is_issued(cluster, request)


def test_a_controller_that_only_approves_holds_the_next_signer_to_the_template(start, cluster):
    class Narrow:
        def decide_csr(self, csr):
            return policy.Template(usages=["server auth"])

    request = ask_for(cluster)
    start(CSRController(WEB, Narrow(), None))
    assert eventually(lambda: current(cluster, request).condition("Denied"))


def test_it_keeps_nothing_of_requests_that_are_finished_or_deleted(start, cluster, ca):
    def entries():
        gc.collect()
        return sum(type(value) is _backlog.Entry for value in gc.get_objects())

    before = entries()
    start(CSRController(WEB, RULES, ca))
    stranger = cluster.create(testing.make_csr(signer_name=WEB))
    assert is_issued(cluster, *[ask_for(cluster) for _ in range(50)])
    cluster.delete(CertificateSigningRequest, stranger.metadata.name)
    assert eventually(lambda: entries() <= before + 1)  # The dispatcher still names its last.


def test_the_probes_can_listen_on_ipv6(start, get, ca):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    loop = start(CSRController(WEB, RULES, ca), listen="[::1]:0")
    assert (loop.url.startswith("http://[::1]:"), get(loop, "/healthz")[0]) == (True, 200)


def test_a_port_that_is_taken_is_named(start, ca):
    taken = start(CSRController(WEB, RULES, ca)).url.removeprefix("http://")
    with pytest.raises(ArgumentError, match="cannot listen on port"):
        start(CSRController(WEB, RULES, ca), listen=taken)


@pytest.mark.parametrize("flag", ["--listen=8080", "--listen=::1:80", "--listen=a:70000", "-x"])
def test_a_bad_flag_gets_one_line(capsys, flag):
    with pytest.raises(SystemExit):
        parser().parse_args([flag])
    assert capsys.readouterr().err.count("\n") == 1


KEYLESS = signing.CertificateAuthority(testing.make_ca(now=NOW).pem)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: CSRController(WEB, policy.SpiffePolicy("a.example"), None), "decide_csr"),
        (lambda: CSRController(WEB, RULES, None, approve=False), "needs a ca"),
        (lambda: CSRController(WEB, RULES, KEYLESS), "sign="),
        (lambda: CSRController(WEB, RULES, KEYLESS, sign="kms"), "a function"),
        (lambda: CSRController(WEB, RULES, 7), "pair of paths"),
        (lambda: CSRController("web", RULES, None), "signer"),
        (lambda: Loop(approval.PolicyApprover(WEB, RULES)), "a controller has"),
        (lambda: Loop(CSRController(WEB, RULES, None), replica=1), "counts from 0"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(make, cause):
    with pytest.raises(ArgumentError, match=cause):
        make()


def test_without_the_extra_it_says_what_to_install():
    program = "import sys; sys.modules['aiohttp'] = None; import k8scerts.controller"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "k8scerts[controller]" in done.stderr.splitlines()[-1]


class NeverRefreshed:
    kind, signer_name, duties = CertificateSigningRequest, WEB, ("approver",)

    def __init__(self, error):
        self.error, self.refreshes = error, 0

    async def refresh(self, now):
        self.refreshes += 1
        raise self.error

    def decide(self, request, now):
        return approval.approve(request, now=now)


@pytest.mark.parametrize("error", [OSError("no list of bans"), asyncio.CancelledError()])
def test_nothing_is_decided_while_the_refresh_fails(start, cluster, error):
    request, own = ask_for(cluster), NeverRefreshed(error)
    loop = start(own)
    assert eventually(lambda: own.refreshes > 2)
    assert (loop.is_ready, current(cluster, request).is_pending) == (False, True)


def test_a_slow_answer_is_dropped_if_the_ca_has_changed_meanwhile(start, cluster, ca, tmp_path):
    def save(name):
        key = requesting.generate_key()
        made = testing.make_ca(name, now=cluster.now, key=key)
        (tmp_path / "next").write_text(requesting.Credential(key, made.pem).bundle_pem)
        (tmp_path / "next").replace(tmp_path / "ca.pem")

    save("old")
    rules = BlockingPolicy()
    own = CSRController(WEB, rules, tmp_path / "ca.pem", approve=False)
    request = cluster.write(approval.approve(ask_for(cluster, name="slow"), now=cluster.now))
    start(own)
    assert eventually(lambda: rules.held)
    save("new")
    assert eventually(lambda: own._deciders.ca.certificate.subject.common_name == "new")
    rules.go.set()
    assert is_issued(cluster, request)
    assert current(cluster, request).chain[0].issuer.common_name == "new"
