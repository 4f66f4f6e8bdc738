"""The example and the recipes of docs/outside-keys.md, as they are printed, on a real Vault."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from k8scerts import bundles, pki, policy, requesting, testing
from k8scerts.controller import _orders
from tests.support.controllers import RULES, CSRController, metrics, replace, running_loops
from tests.support.examples import EXAMPLES, WEB, current
from tests.support.manual import ROOT, blocks
from tests.support.objects import DAY
from tests.support.rotation import trusted
from tests.support.vault import running_vault
from tests.support.waiting import eventually

PAGE = (ROOT / "docs/outside-keys.md").read_text("utf-8")
PKI, LOGIN, TRANSIT = blocks(PAGE, "sh")
KEY_TYPES = "ecdsa-p256", "ecdsa-p384", "ecdsa-p521", "ed25519", "rsa-2048", "rsa-3072", "rsa-4096"
POD_ID = "spiffe://corp.example/ns/default/sa/web"


@pytest.fixture(scope="module")
def manual():
    exec("\n".join(blocks(PAGE, "python")), names := {})
    return SimpleNamespace(**names)


@pytest.fixture
def vault(run, tmp_path, monkeypatch):
    with running_vault(run, tmp_path) as vault:
        monkeypatch.setenv("VAULT_ADDR", vault.url)
        yield vault


@pytest.fixture
def log_in(vault):
    """Write a token that has only one policy, as Vault Agent does."""
    file = Path.home() / ".vault-token"
    yield lambda name, ttl="1h": replace(
        file, vault.shell(f"vault token create -field=token -policy={name} -ttl={ttl}")
    )
    file.unlink(missing_ok=True)


@pytest.fixture
def start(vault, log_in, server, caplog):
    """Start a loop on the test cluster, or with the kubeconfig that is given."""
    caplog.set_level("INFO", logger="k8scerts.controller")
    with running_loops() as start:
        yield lambda own, **options: start(own, **{"kubeconfig": server.kubeconfig()} | options)


@pytest.fixture
def store(vault, log_in, tmp_path):
    """Set Vault's PKI up, and return a folder with its CA."""
    vault.shell(PKI)
    log_in("signer")
    (folder := tmp_path / "store").mkdir()
    shutil.copy(tmp_path / "ca.crt", folder / "first.pem")
    return folder


def pod_chain(cluster, request=None, **options):
    """Return the verified path of a pod's certificate, which must have nothing but its ID."""
    request = request or cluster.create(testing.make_pcr(**options))
    chain = eventually(lambda: current(cluster, request).chain)
    assert (chain[0].subject, chain[0].alternative_names.uris) == (pki.Name(), (POD_ID,))
    now = cluster.now + timedelta(minutes=1)
    return bundles.verify_chain(chain, list(trusted(cluster)), now=now)


def made_by(vault):
    """Return the serials of the leaves that Vault's PKI has made."""
    serials = json.loads(vault.shell("vault list -format=json pki/certs"))
    (root,) = pki.load_certificates((vault.folder / "ca.crt").read_text())
    return {int(text.replace(":", ""), 16) for text in serials} - {root.serial_number}


# PKI


def test_the_example_signs_csrs_through_an_expired_token_and_a_sealed_vault(
    plane, deploy, ask, vault, tmp_path
):
    plane.kubectl("apply", "-f", EXAMPLES / "deploy/vault-signer.yaml")
    plane.kubectl("create", "serviceaccount", "vault")
    binding = "--clusterrole=system:auth-delegator", "--serviceaccount=default:vault"
    plane.kubectl("create", "clusterrolebinding", "vault", *binding)
    vault.shell(
        f"{PKI}\nvault auth enable kubernetes\n"
        f"vault write auth/kubernetes/config kubernetes_host={plane.lab.server_url} "
        f"kubernetes_ca_cert=@{plane.folder}/ca.crt disable_local_ca_jwt=true "
        f"token_reviewer_jwt={plane.account_token('default', 'vault')}\n{LOGIN}\n"
        f"mkdir files login; cp ca.crt {EXAMPLES}/policy.yaml files; cp ca.crt files/vault-tls.crt"
    )
    token = plane.account_token("vault-signer", "vault-signer", audiences=["vault"])
    (tmp_path / "login/token").write_text(token)
    replicas, root = deploy("vault-signer", VAULT_ADDR=vault.url), (tmp_path / "ca.crt").read_text()

    def leaf_of(request):
        chain = eventually(lambda: plane.current(request).chain)
        return bundles.verify_chain(chain, root, now=datetime.now(UTC))[0]

    leaf = leaf_of(ask())
    assert leaf.subject == pki.Name(common_name="web.shop.svc")
    assert leaf.alternative_names == pki.AlternativeNames(dns_names=["web.shop.svc"])
    assert tuple(leaf.extended_key_usages) == ("server auth",)
    vault.shell("vault lease revoke -prefix -sync auth/kubernetes/login")
    assert leaf_of(ask())

    vault.shell("vault operator seal")
    waiting = [ask() for _ in range(10)]
    eventually(lambda: any("Vault is sealed" in replica.log for replica in replicas))
    assert eventually(lambda: not all(replica.is_ready() for replica in replicas))
    vault.shell(f"vault operator unseal -- {vault.unseal_key}")
    assert all(map(leaf_of, waiting))
    assert not any("Traceback" in replica.log or "wasted" in replica.log for replica in replicas)


def test_pki_signs_for_pods_and_its_anchor_is_published(manual, store, start, server):
    loop = start(manual.pki_signer(store))
    for key_type in ("ECDSAP256", "ECDSAP521", "ED25519", "RSA3072"):
        for longest in (3600, 86400):
            key = requesting.generate_key(key_type)
            _, root = pod_chain(server.cluster, key=key, max_expiration_seconds=longest)
    assert root.pem.strip() == (store / "first.pem").read_text().strip()
    assert metrics(loop)["ca_expiry_timestamp_seconds"] == root.not_after.timestamp()


def test_the_ca_of_the_order_signs_whichever_is_vaults_default(manual, store, start, server, vault):
    vault.shell(
        "vault write pki/root/generate/internal common_name=second issuer_name=second ttl=8000h\n"
        "vault write pki/config/issuers default=second"
    )
    start(manual.pki_signer(store))
    assert pod_chain(server.cluster)[-1].subject.common_name == "first"


def test_no_pod_is_lost_to_a_token_that_has_expired(manual, store, start, server, log_in, caplog):
    log_in("signer", ttl="1s")
    eventually(lambda: not manual.vault().is_authenticated())
    start(manual.pki_signer(store))
    request = server.cluster.create(testing.make_pcr())
    eventually(lambda: "the outside CA failed: Forbidden" in caplog.text)
    log_in("signer")
    assert pod_chain(server.cluster, request)


def test_a_wrong_role_costs_few_certificates_and_loses_no_pod(
    manual, store, start, server, vault, caplog, monkeypatch
):
    monkeypatch.setattr(_orders, "_PAUSES", (0.1, 3600))
    vault.shell("vault patch pki/roles/pods organization=system:masters")
    requests = [server.cluster.create(testing.make_pcr()) for _ in range(20)]
    loop = start(manual.pki_signer(store))
    eventually(lambda: metrics(loop).get('errors_total{cause="OutsideError"}', 0) > 80)
    wasted = made_by(vault)
    assert len(wasted) == metrics(loop)["wasted_certificates"] == 2
    assert all(f"serial={serial:x}: the CA's answer is refused" in caplog.text for serial in wasted)
    assert {current(server.cluster, request).state for request in requests} == {"Pending"}

    vault.shell("vault patch pki/roles/pods organization=")
    start(manual.pki_signer(store))  # as after a restart
    assert all(pod_chain(server.cluster, request) for request in requests)


def test_a_user_with_groups_needs_a_role_as_the_manual_says(manual, store, start, server, vault):
    vault.shell(
        "vault write pki/roles/web key_type=any use_csr_sans=false use_csr_common_name=false "
        "server_flag=false organization=developers allow_any_name=true cn_validations=disabled"
    )

    def issue(order):
        name = order.template.subject.common_name
        question = {"csr": order.request_pem, "ttl": order.ttl, "common_name": name}
        data = question | {"exclude_cn_from_sans": True}
        return manual.vault().write_data("pki/sign/web", data=data)["data"]["certificate"]

    alice = pki.Name(common_name="oidc:alice", organizations=["developers"])
    rules = policy.AllowList(subjects=[alice], usages=["digital signature", "client auth"])
    start(CSRController(WEB, rules, store / "first.pem", issue=issue))
    request = testing.make_csr("oidc:alice", organizations=["developers"], signer_name=WEB)
    request = server.cluster.create(request)
    assert eventually(lambda: current(server.cluster, request).chain)[0].subject == alice


def test_pki_for_pods_says_that_it_cannot_work_before_1_36(manual, store, start, plane, caplog):
    loop = start(manual.pki_signer(store), kubeconfig=plane.admin_kubeconfig)
    if plane.release.minor < 36:
        assert eventually(lambda: "can never work on Kubernetes" in caplog.text)
    assert eventually(lambda: loop.is_ready is (plane.release.minor >= 36))


# Transit


@pytest.fixture
def transit(vault, log_in):
    vault.shell(TRANSIT)
    log_in("transit-signer")


@pytest.mark.parametrize("key_type", KEY_TYPES)
def test_transit_signs_for_both_kinds_also_after_its_keys_are_rotated(
    manual, vault, transit, start, server, plane, ask, key_type
):
    now, store = datetime.now(UTC), manual.TransitStore(key_type)
    ca = manual.transit_root("mesh-web", key_type, pki.Name(common_name="web"), now, 9 * DAY)
    start(manual.transit_csr_signer("mesh-web", ca, RULES), kubeconfig=plane.admin_kubeconfig)
    start(manual.transit_pod_signer(store))

    def signs_both():
        request = ask()
        chain = eventually(lambda: plane.current(request).chain)
        return bundles.verify_chain(chain, ca.anchor, now=datetime.now(UTC)) and pod_chain(
            server.cluster
        )

    assert signs_both()
    for key in ("mesh-web", *store.keys.values()):
        vault.shell(f"vault write -f transit/keys/{key}/rotate")
    assert signs_both()


def test_two_replicas_replace_a_ca_in_transit_and_destroy_its_key(manual, vault, transit):
    cluster = testing.Cluster(now=datetime.now(UTC))
    with testing.serve(cluster) as still, running_loops() as start:
        for _ in range(2):
            own = manual.transit_pod_signer(manual.TransitStore())
            start(own, kubeconfig=still.kubeconfig(), clock=lambda: cluster.now)
        first = pod_chain(cluster)[-1]
        cluster.advance(61 * DAY)
        eventually(lambda: len(trusted(cluster)) == 2)
        cluster.advance(2 * DAY)
        eventually(lambda: first not in trusted(cluster))
        listing = "vault list -format=json transit/keys"
        assert eventually(lambda: len(json.loads(vault.shell(listing))) == 1)
        assert {pod_chain(cluster)[-1]} == trusted(cluster)
