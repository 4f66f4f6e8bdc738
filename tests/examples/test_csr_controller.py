import collections
import re
import shutil
import signal
from datetime import timedelta

import pytest

from k8scerts import CertificateSigningRequest, apiserver, bundles
from tests.support.examples import EXAMPLES, ask_for, current, deployed, write_ca
from tests.support.objects import DAY
from tests.support.waiting import eventually

NAME = "csr-controller"
FOR_CONTROL_LOOP = """
import control_loop, kubernetes, prometheus_client
from k8scerts import CertificateSigningRequest, apiserver, approval

prometheus_client.Counter("k8scerts_errors", "As in a copy of monitoring.py.", ["cause"])
OWN = prometheus_client.Counter("own_refreshes", "Of its own.")

class ApproveAll:
    kind, signer_name = CertificateSigningRequest, "example.com/web"
    duties = (apiserver.Duty.APPROVER,)

    def refresh(self, now):
        kubernetes.client.CertificatesV1Api().list_certificate_signing_request()
        OWN.inc()

    def decide(self, csr, now):
        return approval.approve(csr, now=control_loop.now())

control_loop.run(ApproveAll(), control_loop.parser(None).parse_args())
"""


@pytest.fixture
def ca(cluster, tmp_path):
    return write_ca(tmp_path / "ca.pem", cluster.now)


@pytest.fixture
def controller(start, ca, tmp_path):
    rules, both = shutil.copy(EXAMPLES / "policy.yaml", tmp_path), tmp_path / "ca.pem"

    def run(*flags, **options):
        return start(NAME, "csr_controller.py", both, both, "--policy", rules, *flags, **options)

    return run


def issued(cluster, request):
    eventually(lambda: (csr := current(cluster, request)).chain or csr.condition("Denied"))
    return current(cluster, request).chain


def writes(server):
    return [request for request in server.requests if request.verb == "update"]


def test_it_issues_what_the_policy_file_allows_and_denies_the_rest(controller, cluster, ca):
    controller()
    good, bad = ask_for(cluster), ask_for(cluster, "web.bank.svc")
    assert bundles.verify_chain(issued(cluster, good), ca.anchor, now=cluster.now)
    assert "web.bank.svc" in eventually(lambda: current(cluster, bad).condition("Denied")).message


def test_a_class_that_was_written_for_control_loop_still_runs(start, cluster):
    pytest.importorskip("kubernetes")
    program, request = (
        start(NAME, "-c", FOR_CONTROL_LOOP, beside=["control_loop.py"]),
        ask_for(cluster),
    )
    assert eventually(lambda: current(cluster, request).state == "Approved")
    assert eventually(program.is_ready)
    metrics = program.get("/metrics")[1]
    assert ("own_refreshes_total" in metrics, metrics.count("TYPE k8scerts_errors_total")) == (
        True,
        1,
    )


@pytest.mark.parametrize(
    "flag", ["--hours=x", "--hours=" + "9" * 20, "--listen=a", "--replica=1", "--policy=gone"]
)
def test_a_bad_flag_gets_one_line(controller, flag):
    program = controller(flag)
    assert (program.process.wait(60) != 0, program.log.count("\n")) == (True, 1)


def test_on_sigterm_it_finishes_and_logs_its_writes_and_exits(controller, cluster, server):
    server.delay = timedelta(seconds=0.1)
    for _ in range(100):
        ask_for(cluster)
    program = controller()
    program.logs("issued")
    program.process.send_signal(signal.SIGTERM)
    assert program.process.wait(60) == 0  # Without a handler it would be -15.
    done = [csr for csr in cluster.list(CertificateSigningRequest) if csr.is_issued]
    assert len(done) == program.log.count("issued request=")


def test_it_takes_up_a_new_ca_and_warns_when_that_nears_its_end(controller, cluster, tmp_path):
    program = controller()
    issued(cluster, ask_for(cluster))
    assert "the CA ends" not in program.log
    new = write_ca(tmp_path / "ca.pem", cluster.now - 25 * DAY, lifetime=30 * DAY)
    program.logs(f"WARNING the CA ends at {new.not_after:%F}")
    assert issued(cluster, ask_for(cluster))[0].is_signed_by(new.certificate)


def test_while_the_policy_is_faulty_it_decides_nothing(controller, cluster, tmp_path):
    program, file = controller(), tmp_path / "policy.yaml"
    eventually(program.is_ready)
    text = file.read_text()
    file.write_text(text.replace("maxLifetime", "maxLife"))
    program.logs(r"(?s)cannot refresh.*rules\[0\].maxLife")
    request = ask_for(cluster)
    eventually(lambda: "k8scerts_requests_waiting 1.0" in program.get("/metrics")[1])
    assert (current(cluster, request), program.is_ready()) == (request, False)
    file.write_text(text)
    assert issued(cluster, request)


def test_it_does_not_start_with_a_faulty_ca(controller, tmp_path):
    (tmp_path / "ca.pem").write_text("not a CA")
    program = controller()
    assert program.process.wait(60) == 1
    assert "Traceback" not in program.log


def test_a_403_is_explained_and_tried_again_without_a_new_list(controller, cluster, server):
    roles = deployed(NAME)
    roles[2]["rules"].pop()  # The right to sign.
    program, request = controller(roles=roles), ask_for(cluster)
    line = program.logs("answered 403.*\n")[0]
    assert "may not sign" in line
    assert "sign on signers named example.com/web" in line
    assert "k8scerts create role csr-signer --signer example.com/web" in line
    cluster.authorizer = apiserver.RBAC(deployed(NAME))
    assert issued(cluster, request)
    assert [call.verb for call in server.requests].count("list") == 1


def test_the_log_has_the_requester_the_serial_and_the_expiry(controller, cluster):
    program = controller()
    (leaf,) = issued(cluster, ask_for(cluster))
    line = program.logs("issued request=.*\n")[0]
    assert "requester='system:serviceaccount:shop:web'" in line
    assert f"serial={leaf.serial_number:x} expires={leaf.not_after.isoformat()}" in line


def test_it_has_health_endpoints_and_metrics(controller, cluster, ca):
    program = controller(roles=[])
    program.logs("cannot list or watch")
    assert [program.get(path)[0] for path in ("/healthz", "/readyz", "/other")] == [200, 503, 404]
    cluster.authorizer = apiserver.RBAC(deployed(NAME))
    ask_for(cluster)
    eventually(lambda: 'decisions_total{outcome="issued"} 1.0' in program.get("/metrics")[1])
    metrics = dict(re.findall(r"(?m)^k8scerts_(\S+) (\S+)$", program.get("/metrics")[1]))
    assert float(metrics["ca_expiry_timestamp_seconds"]) == ca.not_after.timestamp()
    assert float(metrics['errors_total{cause="403"}']) >= 1
    assert eventually(program.is_ready)


def test_a_backlog_is_signed_as_it_is_approved_with_two_writes_each(controller, cluster, server):
    requests = [ask_for(cluster) for _ in range(520)]  # more than a page
    controller()
    assert all(issued(cluster, request) for request in requests)
    order = [write.resource.partition("/")[2] for write in writes(server)]
    assert order.index("status") <= 128
    assert collections.Counter(order) == {"approval": 520, "status": 520}


@pytest.mark.parametrize("code", [409, 429, 500])
def test_it_survives_a_write_that_fails(controller, cluster, server, code):
    server.fail(code, verb="update", subresource="approval")
    server.fail(code, verb="update", subresource="status")
    controller()
    assert issued(cluster, ask_for(cluster))
    assert [write.code for write in writes(server)] == [code, 200, code, 200]


def test_it_survives_a_watch_that_expires(controller, cluster, server):
    program = controller()
    eventually(lambda: any(request.verb == "watch" for request in server.requests))
    server.expire_watches()
    assert issued(cluster, ask_for(cluster))
    assert "410" in program.log


def test_after_a_restart_it_does_what_it_missed_and_nothing_twice(controller, cluster, server):
    program = controller()
    issued(cluster, ask_for(cluster))
    program.process.kill()
    program.process.wait()
    missed = ask_for(cluster)
    controller()
    assert issued(cluster, missed)
    assert len(writes(server)) == 4


def test_replicas_share_the_work_with_no_conflict(controller, cluster, server):
    replicas = [controller("--replica", number, "--replicas", "2") for number in "01"]
    eventually(lambda: all(replica.is_ready() for replica in replicas))
    assert all(issued(cluster, csr) for csr in [ask_for(cluster) for _ in range(100)])
    assert [write.code for write in writes(server)] == [200] * 200
    assert all(replica.log.count("issued request=") > 10 for replica in replicas)


def test_a_replica_does_the_share_of_one_that_is_gone(controller, cluster):
    controller("--replica", "1", "--replicas", "2")
    assert all(issued(cluster, csr) for csr in [ask_for(cluster) for _ in range(30)])


def test_replicas_that_race_never_issue_twice(controller, cluster, server):
    replicas = [controller(), controller()]
    eventually(lambda: all(replica.is_ready() for replica in replicas))
    server.delay = timedelta(seconds=0.3)  # Both decide before either write lands.
    assert all(issued(cluster, csr) for csr in [ask_for(cluster) for _ in range(5)])
    assert 409 in {write.code for write in writes(server)}
    assert sum(event.object.is_issued for event in cluster.events) == 5
