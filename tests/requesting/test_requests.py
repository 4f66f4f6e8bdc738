import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from k8scerts import (
    InvalidError,
    KeyType,
    PkiError,
    approval,
    kubelet,
    models,
    pki,
    policy,
    requesting,
    signing,
    testing,
)
from tests.support.objects import NOW, answering, approved, change, key_of, key_pem, pkcs10, stored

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


def test_the_first_refusal_in_the_list_counts():
    conditions = [models.CSRCondition(type=kind, status="True") for kind in ("Failed", "Denied")]
    csr = change(testing.make_csr(), "status", conditions=conditions)
    assert requesting.read_answer(csr, key_of("ED25519")).state == "Failed"


def test_the_answer_to_a_pod_is_read_too(ca):
    key = key_of("ED25519")
    signer = signing.Signer("example.com/mesh", answering(policy.Refusal("not you")), ca)
    denied = signer.sign(stored(testing.make_pcr(signer.name, key=key)), now=NOW).request
    answer = requesting.read_answer(denied, key)
    assert (answer.state, answer.message) == ("Denied", "not you")
