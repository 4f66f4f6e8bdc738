"""The functions of the manual's page, on a mock of each service."""

import base64
import re
import subprocess
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from k8scerts import (
    ArgumentError,
    SigningError,
    approval,
    bundles,
    pki,
    policy,
    signing,
    testing,
)
from tests.support.objects import DAY, NOW, certificate, key_of
from tests.support.programs import need

PAGE = Path(__file__).parents[2] / "docs/outside-keys.md"
SOFTHSM = Path("/usr/lib/softhsm/libsofthsm2.so")
MESH = policy.SpiffePolicy("corp.example")


@pytest.fixture(scope="module")
def manual():
    pytest.importorskip("hvac")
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


def test_a_ca_in_a_kms_signs(manual, kms, cluster):
    (write,) = signing.Rotator("example.com/mesh").step({}, [], now=NOW).writes
    key_id, pem = manual.add_ca(kms, write)
    signer = signing.Signer("example.com/mesh", MESH, signing.CertificateAuthority(pem))
    outcome = manual.sign(kms, key_id, signer, cluster.create(testing.make_pcr()), NOW)
    assert bundles.verify_chain(cluster.write(outcome).chain, pem, now=NOW)


@pytest.fixture(scope="module")
def hsm(tmp_path_factory):
    pkcs11 = pytest.importorskip("pkcs11")
    need("softhsm2-util")
    if not SOFTHSM.exists():
        pytest.skip("SoftHSM's library is not where Debian has it")
    folder = tmp_path_factory.mktemp("tokens")
    (settings := folder / "softhsm2.conf").write_text(f"directories.tokendir = {folder}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOFTHSM2_CONF", str(settings))
        command = "softhsm2-util --init-token --free --label ca --pin 1234 --so-pin 5678"
        subprocess.run(command.split(), check=True, capture_output=True)
        with pkcs11.lib(str(SOFTHSM)).get_token(token_label="ca").open(user_pin="1234") as session:
            yield session


def hsm_key_pair(session, kind):
    from pkcs11 import Attribute, KeyType, Mechanism
    from pkcs11.util.ec import encode_named_curve_parameters

    if kind == "RSA":
        return session.generate_keypair(KeyType.RSA, 2048)
    key_type, options = KeyType.EC, {}
    if kind == "1.3.101.112":
        key_type, options = KeyType.EC_EDWARDS, {"mechanism": Mechanism.EC_EDWARDS_KEY_PAIR_GEN}
    curve = {Attribute.EC_PARAMS: encode_named_curve_parameters(kind)}
    return session.create_domain_parameters(key_type, curve, local=True).generate_keypair(**options)


@pytest.mark.parametrize("kind", ["RSA", "secp256r1", "secp384r1", "1.3.101.112"])
def test_a_ca_in_an_hsm_signs_for_a_pod(manual, hsm, cluster, kind):
    public, private = hsm_key_pair(hsm, kind)
    job = signing.CertificateAuthority.prepare_root(
        pki.Name(common_name="hsm"), manual.hsm_public_key(public), now=NOW, lifetime=9 * DAY
    )
    ca = manual.hsm_sign(private, job)
    job = signing.Signer("example.com/mesh", MESH, ca).prepare(testing.make_pcr(), now=NOW)
    assert bundles.verify_chain(manual.hsm_sign(private, job).chain, ca.anchor, now=NOW)


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_an_rsa_key_may_be_in_pkcs1_but_not_a_private_one(encoding):
    def prepare(data):
        name = pki.Name(common_name="hsm")
        return signing.CertificateAuthority.prepare_root(name, data, now=NOW, lifetime=DAY)

    key = key_of("RSA3072")
    job = prepare(key.public_key().public_bytes(encoding, PublicFormat.PKCS1))
    ca = job.finish(job.algorithm.sign(key, job.data))
    assert ca.certificate.key == pki.KeyInfo.from_key(key)
    with pytest.raises(ArgumentError, match="not one public key"):
        prepare(key.private_bytes(encoding, PrivateFormat.TraditionalOpenSSL, NoEncryption()))


def test_an_order_for_a_csr_ends_before_its_ca(cluster):
    ca = testing.make_ca(now=NOW, lifetime=DAY)
    rules = policy.AllowList(
        subjects=[pki.Name(common_name="alice")], usages=["digital signature", "client auth"]
    )
    csr = cluster.create(testing.make_csr(signer_name="example.com/web"))
    csr = cluster.write(approval.approve(csr, now=NOW))
    order = signing.Signer("example.com/web", rules, ca).order(csr, now=NOW)
    assert order.validity.not_after == ca.not_after - timedelta(seconds=30)


@pytest.mark.parametrize(("longest", "ca_days"), [(3600, 9), (86400, 9), (86400, 0.5)])
def test_a_ca_that_counts_as_vault_does_signs_for_a_pod(cluster, longest, ca_days):
    ca = testing.make_ca(now=NOW, key=key_of("ECDSAP256"), lifetime=ca_days * DAY)

    def sign(data):
        its_now = NOW + timedelta(seconds=2)
        assert its_now + timedelta(seconds=data["ttl"]) <= ca.not_after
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
        return leaf.pem

    signer = signing.Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
    request = cluster.create(testing.make_pcr(max_expiration_seconds=longest))
    order = signer.order(request, now=NOW + timedelta(seconds=0.9))
    (uri,) = order.template.alternative_names.uris
    leaf = sign({"csr": order.request_pem, "ttl": order.ttl, "uri_sans": uri})
    assert cluster.write(order.finish(leaf, now=NOW)).is_issued


def test_a_key_and_a_signature_may_be_as_vault_gives_them():
    key, name = key_of("ED25519"), pki.Name(common_name="transit")
    bare = base64.b64encode(key.public_key().public_bytes_raw()).decode()
    job = signing.CertificateAuthority.prepare_root(name, bare, now=NOW, lifetime=DAY)
    signature = base64.b64encode(key.sign(job.data)).decode()
    assert job.finish(f"vault:v12:{signature}").certificate.key == pki.KeyInfo.from_key(key)
    with pytest.raises(SigningError, match="not the CA's"):
        job.finish(f"vault:v1:{signature[4:]}")
    with pytest.raises(ArgumentError, match="signature"):
        job.finish(signature)
