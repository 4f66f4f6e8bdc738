"""The manual's recipe, on a real Vault."""

from datetime import UTC, datetime

import hvac

from k8scerts import bundles, policy, signing, testing
from tests.support.manual import programs
from tests.support.vault import running_vault

SET_UP = """
vault secrets enable -max-lease-ttl=8760h pki >&2
vault write -field=certificate pki/root/generate/internal common_name=pods ttl=8760h
vault write pki/roles/pods key_type=any require_cn=false use_csr_sans=false \
  use_csr_common_name=false allowed_uri_sans='spiffe://corp.example/*' >&2
"""


def test_vault_signs_for_a_pod(run, tmp_path):
    manual = {}
    exec(programs()["page_outside_keys.py"], manual)
    with running_vault(run) as vault:
        ca = signing.CertificateAuthority(vault.shell(SET_UP, tmp_path))
        cluster = testing.Cluster(now=datetime.now(UTC))
        signer = signing.Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
        client, request = hvac.Client(vault.url, vault.token), cluster.create(testing.make_pcr())
        outcome = manual["sign_with_vault"](client, signer, request, cluster.now)
    assert bundles.verify_chain(cluster.write(outcome).chain, ca.anchor, now=cluster.now)
