import asyncio
import importlib
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from k8scerts import (
    ClusterTrustBundle,
    PodCertificateRequest,
    Release,
    apiserver,
    bundles,
    policy,
    signing,
    testing,
)
from k8scerts.requesting import Credential, SpiffeID
from tests.support.examples import SPIFFE, current, deployed, mount, write_ca
from tests.support.objects import DAY, HOUR
from tests.support.waiting import eventually

controller = pytest.importorskip("k8scerts.controller")
workload = importlib.import_module("mtls_workload")

CLIENT, SERVER = (
    SpiffeID.parse(f"spiffe://corp.example/ns/default/sa/{n}") for n in ("client", "server")
)
(SECRET,) = (body for body in deployed("spiffe-signer") if body["kind"] == "Secret")
PODS = [body for body in deployed("workload") if body["kind"] == "Pod"]
POLICY = """
apiVersion: k8scerts/v1
kind: Policy
podRules:
  - name: mesh
    requesters: {WHO}
    uris: ["spiffe://corp.example/ns/{namespace}/sa/{serviceAccount}"]
    usages: [digital signature, client auth]
    lifetime: 24h
"""


@pytest.fixture
def store(tmp_path):
    (folder := tmp_path / "store").mkdir()
    return folder


@pytest.fixture(params=["official", "kopf"])
def signer(request, start, store):
    if request.param == "official":
        return lambda **options: start(
            "spiffe-signer",
            *("spiffe_signer.py", "corp.example", store),
            *(f"--{name.replace('_', '-')}={value}" for name, value in options.items()),
        )
    pytest.importorskip("kopf")
    command = "-m", "kopf", "run", "--standalone", "--all-namespaces", "kopf_signer.py"
    return lambda **options: start(
        "kopf-signer",
        *command,
        TRUST_DOMAIN="corp.example",
        CA_STORE=str(store),
        **{name.upper(): str(value) for name, value in options.items()},
    )


@pytest.mark.parametrize("server", ["1.34", "1.35", "1.36", "1.38"], indirect=True)
def test_it_signs_on_each_release(signer, cluster):
    pod = cluster.run_pod(PODS[0])
    program = signer()
    eventually(lambda: all(pcr.is_issued for pcr in cluster.list(PodCertificateRequest)))
    cluster.advance(timedelta(minutes=2))
    assert pod.is_running
    assert eventually(program.is_ready)


def test_it_serves_a_kubelet_of_1_35_under_a_newer_server(signer, cluster):
    request = cluster.create(testing.make_pcr(SPIFFE, pkix=True))
    signer()
    assert eventually(lambda: current(cluster, request).chain)


@pytest.mark.parametrize(
    "server", [Release("1.36", {"PodCertificateRequest": False})], indirect=True
)
def test_it_says_what_to_turn_on_and_stays_unready(signer):
    program = signer()
    program.logs("--feature-gates=PodCertificateRequest=true --runtime-config=")
    assert (program.get("/healthz")[0], program.is_ready()) == (200, False)


def test_it_follows_its_options_and_measures_the_request_that_waits(signer, cluster, tmp_path):
    (rules := tmp_path / "policy.yaml").write_text(
        POLICY.replace("WHO", "serviceAccounts: [shop/*]")
    )
    ours, other = (cluster.create(testing.make_pcr(SPIFFE, namespace=n)) for n in ("shop", "bank"))
    program = signer(hours=2, ca_days=10, refresh_fraction=0.25, policy=rules)
    (leaf,) = eventually(lambda: current(cluster, ours).chain)
    assert leaf.not_after - leaf.not_before == 2 * HOUR
    assert current(cluster, ours).status.begin_refresh_at == leaf.not_before + HOUR / 2
    assert cluster.list(ClusterTrustBundle)[0].anchors[0].not_after < cluster.now + 11 * DAY
    eventually(lambda: "k8scerts_oldest_pending_seconds 0.0\n" not in program.get("/metrics")[1])
    assert current(cluster, other) == other


def test_a_policy_may_select_namespaces_by_label(start, cluster, store, tmp_path):
    (rules := tmp_path / "policy.yaml").write_text(
        POLICY.replace("WHO", "namespaces: [{matchLabels: {mesh: 'on'}}]")
    )
    cluster.create({"kind": "Namespace", "metadata": {"name": "shop", "labels": {"mesh": "on"}}})
    request = cluster.create(testing.make_pcr(SPIFFE, namespace="shop"))
    roles = deployed("spiffe-signer") + deployed("read-namespaces")
    start(
        "spiffe-signer", "spiffe_signer.py", "corp.example", store, "--policy", rules, roles=roles
    )
    assert eventually(lambda: current(cluster, request).chain)


@pytest.mark.parametrize(
    "flag",
    [
        "--signer=mesh",
        "--hours=0",
        "--refresh-fraction=1",
        "--propagation-minutes=1",
        "--ca-days=3",
    ],
)
def test_an_option_that_cannot_work_is_refused_by_name(start, store, flag):
    program = start("spiffe-signer", "spiffe_signer.py", "corp.example", store, flag)
    assert (program.process.wait(60), program.log.count("\n")) == (2, 1)
    assert f"error: {flag.partition('=')[0]}" in program.log


def test_it_counts_its_errors(signer, server):
    server.fail(403, verb="list", times=1000)
    program = signer()
    assert eventually(lambda: 'errors_total{cause="403"}' in program.get("/metrics")[1])


def test_it_ends_on_sigterm(signer):
    program = signer()
    eventually(program.is_ready)
    program.process.terminate()
    assert program.process.wait(60) == 0
    assert "Traceback" not in program.log


def test_two_replicas_make_one_ca_and_sign_under_its_published_anchor(signer, cluster, store):
    other = cluster.create(testing.make_pcr("example.com/other"))
    request = cluster.create(testing.make_pcr(SPIFFE))
    signer()
    signer()
    chain = eventually(lambda: current(cluster, request).chain)
    (bundle,) = cluster.list(ClusterTrustBundle)
    assert bundles.verify_chain(chain, bundle, now=cluster.now)
    assert [file.stat().st_mode & 0o777 for file in store.glob("*.pem")] == [0o600]
    assert current(cluster, other) == other


def test_with_a_ca_of_the_users_it_warns_and_makes_none(signer, cluster, store):
    ca = write_ca(store / "own.pem", cluster.now - 25 * DAY, lifetime=30 * DAY)
    program = signer()
    program.logs("the next CA is due")
    request = cluster.create(testing.make_pcr(SPIFFE))
    assert eventually(lambda: current(cluster, request).chain)[0].is_signed_by(ca.certificate)
    assert [file.name for file in store.iterdir()] == ["own.pem"]
    assert program.logs(f"serial={current(cluster, request).chain[0].serial_number:x}")


@contextmanager
def serving(folder, allowed):
    with workload.Server(("127.0.0.1", 0), folder, allowed) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server.server_address
        finally:
            server.shutdown()


def test_two_pods_trust_each_other_all_through_a_rotation(store, tmp_path, monkeypatch):
    """TLS reads the real clock, so the story is set in the last day: each leaf is valid now."""
    monkeypatch.setattr(controller._refresher, "REFRESH_SECONDS", 0.005)
    cluster = testing.Cluster(now=datetime.now(UTC) - 60 * DAY - 20 * HOUR)
    cluster.node_restriction = apiserver.NodeRestriction()
    cluster.authorizer = apiserver.RBAC([*apiserver.bootstrap_policy(), *deployed("spiffe-signer")])
    refreshed = set()

    class Signer(controller.PodController):
        async def refresh(self, now):
            is_news = await super().refresh(now)
            refreshed.add(now)
            return is_news

    def step(by):
        now = cluster.advance(by)
        eventually(lambda: now in refreshed)
        eventually(lambda: all(pcr.is_issued for pcr in cluster.list(PodCertificateRequest)))

    def issuer_of(pod):
        return Credential.from_pem(pod.files("identity")["credentials.pem"]).chain[0].issuer

    def story():
        step(timedelta())
        step(60 * DAY - 2 * HOUR)  # The next CA is due in two hours.
        pods, seen = [], set()
        for manifest in PODS:
            pods.append(cluster.run_pod(manifest))
            step(timedelta())
            step(HOUR / 2)
        folders = [mount(pod, tmp_path / str(n)) for n, pod in enumerate(pods)]
        with serving(folders[0], {CLIENT}) as address:
            for _ in range(14 * 6):
                step(timedelta(minutes=10))
                assert workload.call(address, folders[1], {SERVER}) == f"hello, {CLIENT}\n"
                seen.add(tuple(map(issuer_of, pods)))
        assert len(seen) == 3  # both under the old CA, one under each, both under the new

    async def main(server):
        signer = Signer(signing.Rotator(SPIFFE), policy.SpiffePolicy("corp.example"), store)
        login = server.kubeconfig(testing.service_account_user("spiffe-signer", "spiffe-signer"))
        async with controller.Loop(signer, kubeconfig=login, clock=lambda: cluster.now):
            await asyncio.to_thread(story)

    with testing.serve(cluster) as server:
        asyncio.run(main(server))


def test_two_replicas_keep_one_ca_in_the_secret_that_their_role_allows(start, cluster):
    meta = cluster.create(SECRET)["metadata"]
    request = cluster.create(testing.make_pcr(SPIFFE))
    for _ in range(2):
        store = f"secret:{meta['namespace']}/{meta['name']}"
        start("spiffe-signer", "spiffe_signer.py", "corp.example", store)
    assert eventually(lambda: current(cluster, request).chain)
    assert len(cluster.get("Secret", meta["name"], meta["namespace"])["data"]) == 1
