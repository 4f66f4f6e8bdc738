import ssl
from datetime import UTC, datetime

import pytest

from k8scerts import bundles, kubelet, requesting, signing, testing
from k8scerts.policy import SpiffePolicy
from tests.support.marks import BARE_CAS
from tests.support.objects import DAY, IS_CA, approved, certificate, key_of, stored
from tests.support.tls import handshake

NOW = datetime.now(UTC)  # OpenSSL reads the real clock.


def credential(signer, request, key):
    chain = signer.sign(request, now=NOW).chain
    return requesting.Credential(key, "".join(link.pem for link in chain)).bundle_pem


def kubelet_pair(ca):
    key = requesting.generate_key()
    requests = (
        kubelet.client_request("a", key),
        kubelet.serving_request("b", key, ["b.example", "::1"]),
    )
    return [
        credential(signing.builtin_signer(r.spec.signer_name, ca), approved(r, NOW), key)
        for r in requests
    ]


@pytest.mark.parametrize("key_type", ["RSA2048", "ECDSAP256", "ECDSAP521", "ED25519"])
def test_a_client_and_a_serving_certificate_shake_hands(tmp_path, key_type):
    ca = testing.make_ca("issuing", now=NOW, key=key_of(key_type), issuer=testing.make_ca(now=NOW))
    client, server = handshake(*kubelet_pair(ca), ca.anchor.pem, tmp_path, "b.example")
    assert (("commonName", "system:node:a"),) in client["subject"]
    assert ("DNS", "b.example") in server["subjectAltName"]


def test_two_pods_of_different_cas_shake_hands_against_one_built_bundle(tmp_path):
    authorities, pods = [testing.make_ca(name, now=NOW) for name in ("old", "new")], []
    for ca, key, account in zip(
        authorities, map(key_of, ["ED25519", "RSA3072"]), "ab", strict=True
    ):
        signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
        request = stored(testing.make_pcr(key=key, service_account_name=account), now=NOW)
        pods.append(credential(signer, request, key))
    trust = bundles.build("roots", [ca.anchor for ca in authorities]).bundle.spec.trust_bundle
    assert [peer["subjectAltName"] for peer in handshake(*pods, trust, tmp_path)] == [
        (("URI", f"spiffe://corp.example/ns/default/sa/{account}"),) for account in "ab"
    ]


@BARE_CAS
def test_the_ca_that_we_report_is_one_that_a_strict_client_refuses(tmp_path):
    key = requesting.generate_key()
    bare = certificate("CN=bare", IS_CA, key=key, start=NOW - DAY, end=NOW + DAY)
    assert len(bundles.strict_tls_faults(bare)) == 2
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(*kubelet_pair(signing.CertificateAuthority(bare, key)), bare.pem, tmp_path)
