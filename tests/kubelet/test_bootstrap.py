import base64
import hashlib

import pytest
from cryptography.hazmat.primitives import serialization

from k8scerts import (
    kubelet,
    signing,
)
from tests.support.objects import DAY, NOW, approved, certificate, change, key_of, pkcs10

KEY = key_of("ECDSAP256")
CLIENT = {"signer_name": "kubernetes.io/kube-apiserver-client", "usages": ["client auth"]}
REQUEST = pkcs10("CN=alice", key=KEY)


def issue(csr, ca):
    return signing.builtin_signer(csr.spec.signer_name, ca).sign(approved(csr), now=NOW).request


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


@pytest.mark.parametrize(
    ("kind", "address", "names"),
    [
        ("Hostname", "", ""),
        ("Hostname", "10.0.0.002", ", IP:10.0.0.2"),
        ("ExternalIP", "3.4", ""),
        ("InternalIP", "fe80::1%eth0", ""),
        ("Other", "x.example", ""),
        ("InternalDNS", "10.0.0.2", "DNS:10.0.0.2, "),
    ],
)
def test_an_addresss_type_decides_what_it_is(kind, address, names):
    request = kubelet.serving_request(
        "n", key_of("ED25519"), ["10.0.0.1", {"type": kind, "address": address}]
    )
    assert str(request.alternative_names).replace("IP:10.0.0.1", "") == names
