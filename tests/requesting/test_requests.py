import base64
import hashlib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from k8scerts import (
    InvalidError,
    KeyType,
    PkiError,
    approval,
    kubelet,
    pki,
    requesting,
    signing,
    testing,
)
from tests.support.objects import DAY, NOW, approved, certificate, change, key_of, key_pem, pkcs10

KEY = key_of("ECDSAP256")
CLIENT = {"signer_name": "kubernetes.io/kube-apiserver-client", "usages": ["client auth"]}
REQUEST = pkcs10("CN=alice", key=KEY)


def issue(csr, ca):
    return signing.builtin_signer(csr.spec.signer_name, ca).sign(approved(csr), now=NOW).request


@pytest.mark.parametrize("key_type", KeyType)
def test_cryptography_reads_and_verifies_what_we_build(key_type):
    names = pki.AlternativeNames(dns_names=["a.example"], ip_addresses=["10.0.0.1"])
    subject = pki.Name(common_name="zoë", organizations=["dev"])
    csr = requesting.build_csr(key_of(key_type), subject=subject, alternative_names=names, **CLIENT)
    request = x509.load_pem_x509_csr(csr.spec.request)
    assert request.is_signature_valid
    assert request.subject.rfc4514_string() == "CN=zoë,O=dev"
    assert [str(name.value) for name in request.extensions[0].value] == ["a.example", "10.0.0.1"]


def test_a_common_name_may_be_longer_than_64_characters(ca):
    issued = issue(kubelet.client_request("n" * 200, KEY), ca)
    assert issued.chain[0].subject.common_name == "system:node:" + "n" * 200


@pytest.mark.parametrize(
    "given",
    [
        REQUEST.decode(),
        x509.load_pem_x509_csr(REQUEST).public_bytes(serialization.Encoding.DER),
        REQUEST.replace(b"CERTIFICATE", b"NEW CERTIFICATE").replace(b"\n", b"\r\n"),
        REQUEST.decode().encode("utf-16"),
        REQUEST.decode().encode("utf-8-sig"),
        key_pem(KEY) + REQUEST.decode(),
    ],
    ids=["text", "der", "keytool", "powershell", "notepad", "with its key"],
)
def test_an_existing_request_is_wrapped_clean(given):
    assert requesting.wrap_csr(given, **CLIENT).spec.request == REQUEST


def test_what_the_server_would_refuse_is_not_built():
    with pytest.raises(PkiError, match="2 requests"):
        requesting.wrap_csr(REQUEST * 2, **CLIENT)
    with pytest.raises(InvalidError, match="expirationSeconds"):
        requesting.wrap_csr(REQUEST, expiration_seconds=5, **CLIENT)


def test_each_answer_is_read(ca):
    csr = testing.make_csr(key=KEY)
    issued = issue(csr, ca)
    requests = [
        approved(csr),
        change(issued, "status", conditions=[]),
        approval.deny(csr, now=NOW).request,
        issue(change(csr, "spec", usages=["any"]), ca),
        issued,
    ]
    answers = [requesting.read_answer(request, KEY) for request in requests]
    assert [answer.state for answer in answers] == [
        "Pending",
        "Pending",
        "Denied",
        "Failed",
        "Issued",
    ]
    assert [answer.chain for answer in answers] == [(), (), (), (), issued.chain]
    with pytest.raises(PkiError, match="not for this key"):
        requesting.read_answer(issued, key_of("ED25519"))


def test_only_an_rsa_key_asks_for_key_encipherment():
    assert kubelet.client_request("n", KEY).spec.usages == ("digital signature", "client auth")
    assert "key encipherment" in kubelet.client_request("n", key_of("RSA2048")).spec.usages


def test_a_serving_request_has_the_addresses_sorted_and_waits_for_an_ip():
    addresses = ["b", {"type": "Hostname", "address": "a"}, "b", "10.0.0.9", "10.0.0.10"]
    names = kubelet.serving_request("n", KEY, addresses).alternative_names
    assert str(names) == "DNS:a, DNS:b, IP:10.0.0.10, IP:10.0.0.9"
    assert kubelet.serving_request("n", KEY, ["a"]) is None
    assert kubelet.serving_request("n", KEY, ["a"], allow_dns_only=True)


def test_the_bootstrap_name_is_a_hash_of_the_key_subject_and_usages():
    def b64(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    forms = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    parts = b"system:node:n", b"system:nodes", b"digital signature", b"client auth"
    seed = b"".join(b64(part) + b"|" for part in (KEY.public_key().public_bytes(*forms), *parts))
    suffix = b64(hashlib.new("sha512_256", seed).digest()).decode()
    assert kubelet.bootstrap_request("n", KEY).metadata.name == "node-csr-" + suffix


def test_an_existing_request_is_reused_only_if_it_is_ours_and_alive(ca):
    wanted = kubelet.bootstrap_request("n", KEY)
    for existing in (issue(wanted, ca), change(wanted, "spec", signer_name="")):
        assert kubelet.reuse_faults(existing, wanted, now=NOW) == ()
    for existing, cause in [
        (kubelet.client_request("other", KEY), "another subject"),
        (kubelet.client_request("n", key_of("ED25519")), "another key"),
        (change(wanted, "spec", signer_name="a.b/c"), "another signer"),
        (change(wanted, "spec", request=b""), "cannot be used"),
        (issue(wanted, ca), "expired"),
    ]:
        assert cause in kubelet.reuse_faults(existing, wanted, now=NOW + 366 * DAY)[0]


def test_rotation_comes_between_70_and_90_percent_of_the_life():
    leaf = certificate("CN=system:node:n,O=system:nodes,O=extra", start=NOW, end=NOW + 100 * DAY)
    wanted = kubelet.client_request("n", KEY)
    assert kubelet.rotation_deadline(leaf, now=NOW, wanted=wanted, jitter=0) == NOW + 70 * DAY
    assert NOW + 70 * DAY <= kubelet.rotation_deadline(leaf, now=NOW) < NOW + 90 * DAY
    for other in (kubelet.client_request("m", KEY), kubelet.serving_request("n", KEY, ["::1"])):
        assert kubelet.rotation_deadline(leaf, now=NOW, wanted=other) == NOW
    assert kubelet.rotation_deadline(None, now=NOW) == NOW
