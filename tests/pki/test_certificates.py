import pickle
from pathlib import Path

import certifi
import pytest
from cryptography import x509

from k8scerts import PkiError, errors, pki, validation
from k8scerts.pki.reading import _der as der
from tests.support.objects import (
    DAY,
    HOUR,
    IS_CA,
    NOW,
    certificate,
    dns,
    key_of,
    pkcs10,
    raw_extension,
)


def test_a_certificate_answers_the_obvious_questions():
    key = key_of("ECDSAP384")
    purposes = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.ObjectIdentifier("1.2.3")]), False
    leaf = certificate("CN=web,O=shop,DC=example", dns("web.example"), purposes, key=key)
    assert leaf.subject == leaf.issuer == pki.Name(common_name="web", organizations=["shop"])
    assert leaf.dropped_attributes == (("DC", "example"),)
    assert (leaf.not_before, leaf.not_after) == (NOW - HOUR, NOW + 99 * DAY)
    assert (leaf.is_ca, leaf.key_usages, leaf.serial_number) == (False, None, 7)
    assert leaf.extended_key_usages == ("server auth", "1.2.3")
    assert str(leaf.alternative_names) == "DNS:web.example"
    assert (leaf.public_key, str(leaf.key)) == (key.public_key(), "ECDSA P-384")
    assert pickle.loads(pickle.dumps(leaf)) == leaf


def test_certifi_is_a_valid_bundle_and_no_warning_leaks():
    text = Path(certifi.where()).read_bytes()
    assert validation.validate_trust_bundle(text) == ()
    for root in pki.load_certificates(text):
        assert root.to_cryptography().not_valid_after_utc == root.not_after


def test_a_signature_is_checked_against_the_key_and_not_only_the_name():
    root, namesake = certificate("CN=root", IS_CA), certificate("CN=root", IS_CA)
    assert root.is_signed_by(root)
    assert not root.is_signed_by(namesake)


def test_the_last_common_name_counts_and_the_rest_are_reported():
    request = pki.CertificateRequest.from_pem(
        pkcs10("CN=last,1.3.6.1.4.1.57683.2=0,CN=first", IS_CA)
    )
    assert request.subject == pki.Name(common_name="last")
    assert request.dropped_attributes == (("CN", "first"), ("kubernetesUID", "0"))
    assert request.asks_to_be_ca


def test_a_name_cannot_pass_for_two_in_print():
    name = pki.Name(common_name="a\n", organizations=["x, O=system:masters"])
    assert str(name) == r"O=x\, O=system:masters, CN=a\n"


def test_a_known_attribute_cannot_be_smuggled_in_as_an_extra_one():
    with pytest.raises(errors.ArgumentError, match="organizations"):
        pki.Name(extra_attributes={"2.5.4.10": "system:masters"})


@pytest.mark.parametrize("text", ["2.5.29.17", "0.39", "2.999.2147483647"])
def test_oids_round_trip(text):
    assert der.dotted(der.oid(text)) == text


@pytest.mark.parametrize("text", ["", "1", "1.40", "3.1", "1.2.2147483648", "1.2."])
def test_malformed_oids_are_refused(text):
    with pytest.raises(errors.ArgumentError):
        der.oid(text)


@pytest.mark.parametrize("data", ["3080", "30810100", "3082008000", "3002ff", "30", "3100"])
def test_only_der_lengths_are_read(data):
    with pytest.raises(PkiError):
        der.read(bytes.fromhex(data), 0, der.SEQUENCE, "test")


@pytest.mark.parametrize(
    ("oid", "sound", "malformed"),
    [
        ("2.5.29.32", "3005300306012a", "30053003060180"),
        ("2.5.29.33", "3008300606012a06012b", "3005300306012a"),
        ("2.5.29.36", "3003810101", "30028100"),
        ("2.5.29.54", "020101", "0500"),
        ("2.5.29.30", "3007a0053003820161", "3007a005300382016100"),
        ("2.5.29.30", "3007a0053003820161", "3007a005300382012e"),
        ("2.5.29.30", "3009a00730058103614062", "3008a006300481024062"),
    ],
    ids=["policies", "mappings", "policy limits", "skip count", "trailer", "domain", "mailbox"],
)
def test_an_extension_that_go_knows_must_be_well_formed(oid, sound, malformed):
    assert certificate("CN=a", raw_extension(oid, sound)).extensions[0].oid == oid
    with pytest.raises(PkiError, match="cannot be read"):
        certificate("CN=a", raw_extension(oid, malformed))


def test_a_signature_that_go_does_not_verify_has_no_algorithm():
    sha256, unknown = der.oid("1.2.840.10045.4.3.2"), der.oid("1.2.840.10045.4.3.9")
    odd = pki.Certificate.from_der(certificate("CN=a").der.replace(sha256, unknown))
    assert (odd.signature_algorithm, odd.is_signed_by(odd)) == (None, False)
