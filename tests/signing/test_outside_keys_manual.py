"""The functions of the manual's page, on a mock of each service."""

import re
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from cryptography import x509

from k8scerts import ClusterTrustBundle, bundles, policy, signing, testing
from tests.support.objects import DAY, NOW, certificate, key_of

PAGE = Path(__file__).parents[2] / "docs/outside-keys.md"


@pytest.fixture(scope="module")
def manual():
    names = {}
    exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```$", PAGE.read_text("utf-8"))), names)
    return SimpleNamespace(**names)


@pytest.fixture
def kms():
    boto3, moto = map(pytest.importorskip, ("boto3", "moto"))
    with moto.mock_aws():
        yield boto3.client(
            "kms", region_name="eu-west-1", aws_access_key_id="a", aws_secret_access_key="b"
        )


def test_a_ca_in_a_kms_signs_after_a_restart(manual, kms, cluster):
    stored = dict([manual.create_ca(kms, NOW)])
    key_ids = manual.load_cas(stored)

    def plan():
        published = cluster.list(ClusterTrustBundle)
        return signing.plan_rotation(
            "example.com/mesh", list(key_ids), published, leaf_lifetime=DAY, now=NOW
        )

    bundle = cluster.create(*plan().publication.create)
    outcome = manual.sign(kms, key_ids, plan().ca, cluster.create(testing.make_pcr()), NOW)
    assert bundles.verify_chain(cluster.write(outcome).chain, bundle, now=NOW)


@pytest.mark.parametrize("longest", [3600, 86400])
def test_a_ca_that_counts_as_vault_does_signs_for_a_pod(manual, cluster, longest):
    ca = testing.make_ca(now=NOW, key=key_of("ECDSAP256"))

    def write_data(_, data):
        its_now = NOW + timedelta(seconds=2)
        leaf = certificate(
            "",
            (x509.SubjectAlternativeName([x509.UniformResourceIdentifier(data["uri_sans"])]), True),
            (x509.KeyUsage(True, False, True, False, True, *[False] * 4), True),
            (x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH]), False),
            key=x509.load_pem_x509_csr(data["csr"].encode()).public_key(),
            issuer=(ca.certificate, key_of("ECDSAP256")),
            start=its_now - timedelta(seconds=30),
            end=its_now + timedelta(seconds=data["ttl"]),
        )
        return {"data": {"certificate": leaf.pem}}

    signer = signing.Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
    request = cluster.create(testing.make_pcr(max_expiration_seconds=longest))
    outcome = manual.sign_with_vault(SimpleNamespace(write_data=write_data), signer, request, NOW)
    assert cluster.write(outcome).is_issued
