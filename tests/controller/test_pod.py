import asyncio
import base64
import logging
from datetime import timedelta

import pytest

from k8scerts import (
    ArgumentError,
    apiserver,
    bundles,
    policy,
    requesting,
    signing,
    testing,
)
from k8scerts.controller import PodController, _refresher, _stores
from tests.support.examples import EXAMPLES, SPIFFE, current, deployed, with_every_right, write_ca
from tests.support.objects import DAY, HOUR, NOW
from tests.support.rotation import trusted
from tests.support.waiting import eventually

MESH = policy.SpiffePolicy("corp.example")
(SECRET,) = (body for body in deployed("spiffe-signer") if body["kind"] == "Secret")
IN_SECRET = "secret:spiffe-signer/authorities"


@pytest.fixture
def server():
    """Its clock stands still, and the controller reads it."""
    with testing.serve(testing.Cluster(now=NOW)) as served:
        yield served


@pytest.fixture
def signer(start, cluster, monkeypatch, caplog):
    """Start a signer that has only its shipped roles."""
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(_refresher, "REFRESH_SECONDS", 0.02)
    cluster.authorizer = apiserver.RBAC(deployed("spiffe-signer"))
    cluster.create(SECRET)

    def signer(store=IN_SECRET, rules=MESH, sign=None, deadline=HOUR, **settings):
        controller = PodController(signing.Rotator(SPIFFE, **settings), rules, store, sign=sign)
        account = testing.service_account_user("spiffe-signer", "spiffe-signer")
        return start(controller, account, deadline=deadline)

    return signer


def issue(cluster):
    request = testing.make_pcr(SPIFFE, pod_name=f"web-{cluster.resource_version}")
    request = cluster.create(request, user=with_every_right(testing.node_user("node-1")))
    chain = eventually(lambda: current(cluster, request).chain)
    return bundles.verify_chain(chain, list(trusted(cluster)), now=cluster.now)[-1]


def entries(cluster):
    return cluster.get("Secret", "authorities", "spiffe-signer").get("data") or {}


def test_two_replicas_replace_their_ca_and_destroy_the_old_key(signer, cluster, caplog):
    replicas = signer(), signer()
    first = issue(cluster)
    cluster.advance(61 * DAY)
    eventually(lambda: len(trusted(cluster)) == 2)
    assert issue(cluster) == first
    cluster.advance(2 * DAY)
    eventually(lambda: first not in trusted(cluster) and len(entries(cluster)) == 1)
    assert {issue(cluster)} == trusted(cluster)
    assert eventually(lambda: all(replica.is_ready for replica in replicas))


@pytest.mark.parametrize("verb", ["create", "delete"])
def test_a_refused_write_is_counted_and_does_not_stop_a_trusted_ca(
    signer, server, cluster, get, caplog, verb
):
    loop = signer()
    issue(cluster)
    server.fail(403, verb=verb, times=1000)
    cluster.advance(61 * DAY)
    if verb == "delete":
        eventually(lambda: len(trusted(cluster)) == 2)
        cluster.advance(2 * DAY)
    eventually(lambda: f"cannot {verb} the bundle" in caplog.text)
    assert issue(cluster)
    assert 'k8scerts_errors_total{cause="403"}' in get(loop, "/metrics")[1]
    assert eventually(lambda: loop.is_ready)


@pytest.mark.parametrize("accident", ["deleted", "stray"])
def test_a_stolen_anchor_goes_even_if_the_store_is_unusable(signer, cluster, tmp_path, accident):
    stolen = write_ca(tmp_path / "own.pem", cluster.now).anchor
    cluster.create(bundles.build(stolen.fingerprint[:24], stolen, signer_name=SPIFFE).bundle)
    if accident == "deleted":
        cluster.delete("Secret", "authorities", "spiffe-signer")
    else:
        data = {"stolen.pem": base64.b64encode(stolen.pem.encode()).decode()}
        cluster.patch("Secret", "authorities", {"data": data}, namespace="spiffe-signer")
    signer(stolen=stolen)
    assert eventually(lambda: stolen not in trusted(cluster))
    assert trusted(cluster)


def test_a_normal_wait_is_one_calm_line(signer, cluster, get, caplog):
    stolen = testing.make_ca(now=cluster.now).anchor
    cluster.create(bundles.build(stolen.fingerprint[:24], stolen, signer_name=SPIFFE).bundle)
    request = cluster.create(testing.make_pcr(SPIFFE))
    cluster.advance(HOUR)
    loop = signer(stolen=stolen)
    eventually(lambda: "waits until" in caplog.text)
    cluster.advance(timedelta(minutes=9))
    eventually(lambda: "k8scerts_oldest_pending_seconds 4140.0" in get(loop, "/metrics")[1])
    assert (get(loop, "/readyz")[0], "errors_total{" in get(loop, "/metrics")[1]) == (503, False)
    cluster.advance(timedelta(minutes=1))
    assert eventually(lambda: current(cluster, request).is_issued)
    assert caplog.text.count("waits until") == 1
    assert max(record.levelno for record in caplog.records) == logging.INFO


def test_a_faulty_policy_stops_the_signing_and_not_the_rotation(signer, cluster, tmp_path, caplog):
    rule = "{name: a, requesters: {groups: ['*']}, uris: ['a://b/{pod}'], usages: [client auth]}"
    text = f"apiVersion: k8scerts/v1\nkind: Policy\npodRules: [{rule}]"
    (file := tmp_path / "policy.yaml").write_text(text)
    loop = signer(rules=file)
    issue(cluster)
    file.write_text(text.replace("uris", "urls"))
    eventually(lambda: not loop.is_ready)
    request = cluster.create(testing.make_pcr(SPIFFE))
    cluster.advance(61 * DAY)
    eventually(lambda: len(trusted(cluster)) == 2)
    assert current(cluster, request) == request
    file.write_text(text)
    assert eventually(lambda: current(cluster, request).is_issued)


def test_a_problem_is_logged_and_counted_until_it_has_gone(signer, cluster, tmp_path, get, caplog):
    (tmp_path / "folder.pem").mkdir()
    write_ca(tmp_path / "own.pem", cluster.now)
    loop = signer(tmp_path)
    assert issue(cluster)
    assert caplog.text.count('"folder.pem" in the store is ignored, because it cannot be read') == 1
    assert 'problems{code="stray-entry"} 1.0' in get(loop, "/metrics")[1]
    (tmp_path / "folder.pem").rmdir()
    cluster.advance(HOUR)
    assert eventually(lambda: 'problems{code="stray-entry"} 0.0' in get(loop, "/metrics")[1])


def test_the_keys_may_be_in_a_kms(signer, cluster):
    keys = {}

    class Kms:
        def __init__(self):
            self.held = {}

        def read(self):
            return dict(self.held)

        async def add(self, write):
            key = requesting.generate_key()
            job = signing.CertificateAuthority.prepare_root(
                write.subject, key.public_key(), now=write.now, lifetime=write.lifetime
            )
            ca = job.finish(job.algorithm.sign(key, job.data))
            self.held[write.name], keys[ca] = ca, key

        def remove(self, write):
            del keys[self.held.pop(write.name)]

    signer(Kms(), sign=lambda job, ca: job.algorithm.sign(keys[ca], job.data))
    assert [issue(cluster)] == [ca.anchor for ca in keys]


def test_a_folder_keeps_the_first_entry_of_a_name_and_removes_only_what_was_read(tmp_path):
    folder, (add,) = _stores.Folder(tmp_path), signing.Rotator(SPIFFE).step({}, [], now=NOW).writes
    folder.add(add)
    first = folder.read()
    folder.add(add)
    folder.remove(signing.RemoveCA(name=add.name, entry=b"another"))
    assert folder.read() == first
    assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600]
    folder.remove(signing.RemoveCA(name=add.name, entry=first[add.name]))
    assert folder.read() == {}


@pytest.mark.parametrize("store", ["", "no/such/folder", "secret:name", "secret:a/b/c", {}])
def test_a_store_that_cannot_be_is_refused(store):
    with pytest.raises(ArgumentError, match="store"):
        PodController(signing.Rotator(SPIFFE), MESH, store)


def test_a_store_that_hangs_is_reported_like_one_that_fails(signer, caplog):
    class Hung:
        async def read(self):
            await asyncio.Event().wait()

        add = remove = read

    signer(Hung(), deadline=timedelta(seconds=2))
    assert eventually(lambda: "[unreadable-store]" in caplog.text)


def test_a_link_to_a_missing_ca_is_no_empty_store(signer, caplog, tmp_path):
    (tmp_path / "own.pem").symlink_to(tmp_path / "not-mounted")
    signer(tmp_path)
    assert eventually(lambda: "[stray-entry]" in caplog.text)
    assert [file.name for file in tmp_path.iterdir()] == ["own.pem"]


def test_a_signing_step_is_refused_with_a_store_that_holds_keys(tmp_path):
    with pytest.raises(ArgumentError, match="Store of your own"):
        PodController(signing.Rotator(SPIFFE), MESH, tmp_path, sign=print)


def test_a_policy_with_no_rule_for_pods_is_warned_of(signer, caplog):
    signer(rules=EXAMPLES / "policy.yaml")
    assert eventually(lambda: "no rule for this kind" in caplog.text)
