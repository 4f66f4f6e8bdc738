import json
from contextlib import suppress
from ipaddress import ip_address

import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st

from k8scerts import ArgumentError, PkiError, pki, signing, testing
from k8scerts.policy import Template
from tests.support.objects import IS_CA, NOW, answering, csr_for

URL = "http://pki.example/ca"


def test_cryptography_reads_what_the_builders_put_in_a_leaf(ca):
    extensions = [
        pki.certificate_policies("2.999.1", "2.999.2", cps_uri=URL),
        pki.authority_info_access(ca_issuers=[f"{URL}.crt"], ocsp=[URL]),
        pki.crl_distribution_points(f"{URL}.crl"),
    ]
    template = Template(subject=pki.Name(common_name="a"), usages=["any"], extensions=extensions)
    leaf = (
        signing.Signer("example.com/mesh", answering(template), ca)
        .sign(testing.make_pcr(), now=NOW)
        .chain[0]
    )
    policies, access, points = (
        extension.value for extension in leaf.to_cryptography().extensions[-3:]
    )
    assert [(p.policy_identifier.dotted_string, p.policy_qualifiers) for p in policies] == [
        ("2.999.1", [URL]),
        ("2.999.2", [URL]),
    ]
    assert [description.access_location.value for description in access] == [URL, f"{URL}.crt"]
    assert points[0].full_name[0].value == f"{URL}.crl"
    assert leaf.extensions[-3].decode()[0] == {
        "policyIdentifier": "2.999.1",
        "policyQualifiers": [{"policyQualifierId": "1.3.6.1.5.5.7.2.1", "qualifier": URL}],
    }


def test_a_requested_extension_is_decoded_by_name():
    names = (
        x509.SubjectAlternativeName([x509.DNSName("a"), x509.IPAddress(ip_address("::1"))]),
        False,
    )
    csr = csr_for("CN=a", IS_CA, names, (x509.KeyUsage(True, *[False] * 8), True))
    assert {extension.name: extension.decode() for extension in csr.pkcs10.extensions} == {
        "basicConstraints": {"cA": True},
        "subjectAltName": [{"dNSName": "a"}, {"iPAddress": "::1"}],
        "keyUsage": ["digitalSignature"],
    }


@given(st.sampled_from(["2.5.29.17", "2.5.29.30", "2.5.29.32", "2.999"]), st.binary(max_size=40))
def test_any_bytes_decode_to_json_or_give_our_error(oid, content):
    with suppress(PkiError):
        value = pki.Extension(oid, bytes([0x30, len(content)]) + content).decode()
        assert json.loads(json.dumps(value)) == value


@pytest.mark.parametrize(
    "mistake",
    [
        pki.certificate_policies,
        pki.authority_info_access,
        lambda: pki.certificate_policies("2.999", "2.999"),
        lambda: pki.certificate_policies("policy"),
        lambda: pki.authority_info_access(ocsp=URL),
        lambda: pki.crl_distribution_points("pki.example/ca.crl"),
    ],
)
def test_a_malformed_extension_is_not_built(mistake):
    with pytest.raises(ArgumentError):
        mistake()


def test_numbers_networks_and_other_bytes_are_decoded():
    limits = pki.Extension("2.5.29.30", bytes.fromhex("300ea00c300a87080a000000ff000000")).decode()
    assert limits["permittedSubtrees"][0]["base"] == {"iPAddress": "10.0.0.0/255.0.0.0"}
    assert pki.Extension("2.5.29.54", b"\2\1\7").decode() == 7
    assert pki.Extension("2.5.29.14", b"\4\1\xab").decode() == "ab"


@pytest.mark.parametrize(
    ("value", "cause"), [(b"\2\1\7\0", "bytes follow"), (bytes(2**14 + 1), "too large")], ids=[0, 1]
)
def test_a_value_with_a_trailer_or_of_a_huge_size_is_not_decoded(value, cause):
    with pytest.raises(PkiError, match=cause):
        pki.Extension("2.5.29.54", value).decode()
