import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from k8scerts import ArgumentError, approval, requesting, signing, testing
from k8scerts import CertificateSigningRequest as Csr
from k8scerts import PodCertificateRequest as Pcr
from k8scerts.policy import SpiffePolicy
from tests.support.http import CSRS, Client
from tests.support.objects import ALICE, DAY, HOUR, NOW, granting, rule
from tests.support.waiting import eventually

PROTOBUF = "application/vnd.kubernetes.protobuf"
REVIEWS = "/apis/authorization.k8s.io/v1/subjectaccessreviews"


def test_a_token_is_its_user_and_gets_what_rbac_gives(server, cluster):
    cluster.authorizer = granting(rule("create", "certificatesigningrequests"))
    alice = Client(server, ALICE)
    spec = alice("POST", CSRS, testing.make_csr().to_dict()).body["spec"]
    assert (spec["username"], spec["groups"]) == ("alice", ["developers", "system:authenticated"])
    assert alice("GET", CSRS).code == 403
    assert alice("GET", CSRS, impersonate_user="admin").code == 403
    assert alice("GET", CSRS, authorization="Bearer guess").code == 401


def test_a_certificate_from_the_clusters_signer_logs_in_until_it_expires(client, cluster, tmp_path):
    key = requesting.generate_key()
    csr = cluster.create(testing.make_csr("zoe", key=key, expiration_seconds=3600))
    cluster.write(approval.approve(csr, now=NOW))
    (issued,) = cluster.run_signers()
    (tmp_path / "zoe").write_text(requesting.Credential(key, issued.chain[0].pem).bundle_pem)
    client.context.load_cert_chain(tmp_path / "zoe")
    cluster.delete(Csr, csr.metadata.name)
    body = testing.make_csr().to_dict()
    assert client("POST", CSRS, body, authorization="").body["spec"]["username"] == "zoe"
    cluster.advance(DAY)
    assert client("POST", CSRS, body, authorization="").code == 401


@pytest.mark.parametrize(("user", "allowed"), [("alice", True), ("bob", False)])
def test_an_access_review_is_answered_by_the_authorizer(client, cluster, user, allowed):
    cluster.authorizer = granting(rule("sign", "signers", "example.com/web"))
    attributes = {"group": "certificates.k8s.io", "resource": "signers", "verb": "sign"}
    spec = {"user": user, "resourceAttributes": attributes | {"name": "example.com/web"}}
    assert client("POST", REVIEWS, {"spec": spec}).body["status"]["allowed"] is allowed


@pytest.mark.parametrize(
    ("method", "path", "body", "headers", "code"),
    [
        ("POST", CSRS, b"k8s\0", {"content_type": PROTOBUF}, 415),
        ("GET", CSRS, None, {"accept": PROTOBUF}, 406),
        ("POST", CSRS, b"{", {}, 400),
        ("POST", CSRS, b"\xff", {}, 400),
        ("POST", CSRS, b"[" * 100_000, {}, 400),
        ("POST", CSRS, [], {}, 400),
        ("POST", CSRS, {"kind": "Pod"}, {}, 400),
        ("POST", CSRS, None, {"content_length": "-1"}, 400),
        ("POST", CSRS, b" " * (3 * 2**20 + 1), {}, 413),
        ("POST", CSRS, (b" " * 2**20,) * 4, {}, 413),
        ("POST", REVIEWS, {"spec": {"user": "a", "resourceAttributes": 5}}, {}, 400),
        ("GET", CSRS, None, {"impersonate_group": "a"}, 400),
        ("GET", f"{CSRS}?limit=x", None, {}, 400),
        ("GET", f"{CSRS}?continue=x", None, {}, 400),
        ("GET", f"{CSRS}?labelSelector=(", None, {}, 400),
        ("GET", f"{CSRS}/a/scale", None, {}, 404),
        ("GET", "/api/v1/endpoints", None, {}, 404),
        ("PUT", CSRS, {}, {}, 405),
        ("BREW", CSRS, None, {}, 405),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_malformed_request_gets_a_status(client, method, path, body, headers, code):
    answer = client(method, path, body, **headers)
    assert (answer.code, answer.body["kind"], answer.body["code"]) == (code, "Status", code)


def test_a_request_that_is_not_http_gets_a_status(client):
    with client.connect() as connection:
        connection.send(b"what is this then\r\n\r\n")
        with connection.sock.makefile("rb") as answer:
            assert json.loads(answer.read().partition(b"\r\n\r\n")[2])["code"] == 400


def test_a_test_can_cause_failures_and_see_the_requests(client, server, cluster):
    decided = approval.approve(cluster.create(testing.make_csr(name="a")), now=NOW).body
    server.fail(409)
    server.fail(429, verb="list")
    server.fail(500, times=2, verb="get")
    assert client("GET", CSRS).headers["Retry-After"] == "1"
    for _ in range(3):
        client("GET", f"{CSRS}/a")
    assert client("PUT", f"{CSRS}/a/approval", decided).body["reason"] == "Conflict"
    client("PUT", f"{CSRS}/a/approval", decided)
    assert [request.code for request in server.requests] == [429, 500, 500, 200, 409, 200]
    assert server.requests[-1].resource == "certificatesigningrequests/approval"
    with pytest.raises(ArgumentError, match="update"):
        server.fail(500, verb="updat")


def test_a_delay_holds_a_request_back_but_not_the_close(cluster):
    with ThreadPoolExecutor() as pool, testing.serve(cluster) as server:
        server.delay = HOUR
        held = pool.submit(Client(server), "GET", CSRS)
        with pytest.raises(TimeoutError):
            held.result(0.2)
        assert server.requests == ()
    assert held.done()


def test_the_clock_is_the_tests_unless_it_is_asked_to_run(client, cluster):
    client.get(CSRS)
    assert cluster.now == NOW
    with testing.serve(cluster, real_time=True):
        assert eventually(lambda: cluster.now > NOW)


def test_the_controllers_and_the_tests_signers_can_run_by_themselves(cluster, ca):
    signer = signing.Signer("example.com/spiffe", SpiffePolicy("corp.example"), ca)
    with testing.serve(cluster, controllers=True, signers=[signer]):
        cluster.write(approval.approve(cluster.create(testing.make_csr(name="a")), now=NOW))
        cluster.create(testing.make_pcr("example.com/spiffe"))
        eventually(lambda: cluster.get(Csr, "a").chain and cluster.list(Pcr)[0].chain)
        cluster.advance(2 * HOUR)
        assert eventually(lambda: cluster.list(Csr) + cluster.list(Pcr) == ())


def test_a_policy_that_raises_stops_no_controller_and_fails_the_test_at_the_end(cluster, ca):
    class Broken:
        def decide_pod(self, pcr):
            raise KeyError("oops")

    serving = testing.serve(
        cluster, controllers=True, signers=[signing.Signer("a.example/b", Broken(), ca)]
    )
    cluster.create(testing.make_pcr("a.example/b"))
    serving.__enter__()
    cluster.write(approval.approve(cluster.create(testing.make_csr(name="a")), now=NOW))
    assert eventually(lambda: cluster.get(Csr, "a").chain)
    with pytest.raises(KeyError, match="oops"):
        serving.__exit__(None, None, None)


def test_closing_ends_open_connections_and_leaves_no_thread_or_file(cluster):
    before = set(threading.enumerate())
    serving = testing.serve(cluster, real_time=True, controllers=True)
    server = serving.__enter__()
    client, kubeconfig = Client(server), server.kubeconfig_file()
    with client.watch(), client.connect() as idle:
        idle.connect()
        serving.__exit__(None, None, None)
    assert set(threading.enumerate()) <= before
    assert not kubeconfig.exists()


def test_the_fixture_has_rbac_and_the_built_in_controllers(k8scerts_server):
    cluster = k8scerts_server.cluster
    assert Client(k8scerts_server, ALICE)("GET", CSRS).code == 403
    cluster.write(approval.approve(cluster.create(testing.make_csr(name="a")), now=cluster.now))
    assert eventually(lambda: cluster.get(Csr, "a").chain)


def test_the_plugin_imports_nothing_of_ours_until_its_fixture_is_used():
    program = "import sys, _k8scerts_pytest; print('k8scerts' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
