"""Key material in the forms in which people hold it."""

import itertools
import subprocess
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    NoEncryption,
    pkcs7,
    pkcs12,
)

from k8scerts import (
    ArgumentError,
    PkiError,
    SigningError,
    bundles,
    pki,
    requesting,
    testing,
    validation,
)
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.signing import CertificateAuthority
from tests.support.objects import DAY, NOW, PEM, change, key_of, key_pem
from tests.support.programs import need

DER = serialization.Encoding.DER
KEY = key_of("ECDSAP256")
ROOT = testing.make_ca("root", now=NOW)
ISSUING = testing.make_ca("issuing", now=NOW, key=KEY, issuer=ROOT)
SERVER_AUTH = der.element(der.OID, der.oid("1.3.6.1.5.5.7.3.1"))
ANY_USE = der.element(der.OID, der.oid("2.5.29.37.0"))


def trusted(certificate, *settings, label="TRUSTED CERTIFICATE"):
    return pem.encode(label, certificate.der + der.sequence(*settings)).encode()


def indefinite(tag, *elements):
    return bytes([tag, 0x80]) + b"".join(elements) + b"\0\0"


def in_ber(certificate):
    kind = der.element(der.OID, der.oid("1.2.840.113549.1.7.2"))
    signed = indefinite(
        0x30, der.natural(1), b"\x31\0", b"\x30\0", indefinite(0xA0, certificate.der), b"\x31\0"
    )
    return indefinite(0x30, kind, indefinite(0xA0, signed))


FORMS = {
    "PEM": lambda certificate: certificate.pem.encode(),
    "byte-order mark": lambda certificate: certificate.pem.encode("utf-8-sig"),
    "UTF-16": lambda certificate: certificate.pem.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda certificate: certificate.pem.encode("utf-16-be"),
    "UTF-32": lambda certificate: certificate.pem.encode("utf-32"),
    "DER": lambda certificate: certificate.der,
    "another label": lambda certificate: pem.encode("X509 CERTIFICATE", certificate.der).encode(),
    "trusted": lambda certificate: trusted(certificate, der.element(der.UTF8_STRING, b"an alias")),
    "trusted for any use": lambda certificate: trusted(certificate, der.sequence(ANY_USE)),
    "PKCS#7": lambda certificate: pkcs7.serialize_certificates(
        [certificate.to_cryptography()], PEM
    ),
    "PKCS#7 in DER": lambda certificate: pkcs7.serialize_certificates(
        [certificate.to_cryptography()], DER
    ),
    "PKCS#7 in BER": in_ber,
    "PKCS#7 as a certificate": lambda certificate: pem.encode(
        "CERTIFICATE", in_ber(certificate)
    ).encode(),
    "PKCS#12": lambda certificate: pkcs12.serialize_key_and_certificates(
        None, None, None, [certificate.to_cryptography()], NoEncryption()
    ),
}


def openssl(command, **options):
    need("openssl")
    return subprocess.run(
        ["openssl", *command.split()], capture_output=True, check=True, **options
    ).stdout


@pytest.mark.parametrize("first", FORMS)
def test_any_two_forms_in_one_file_give_both_certificates(first):
    for second in FORMS:
        data = FORMS[first](ISSUING.certificate) + FORMS[second](ROOT.anchor)
        assert pki.load_certificates(data) == ISSUING.chain, second
        assert bundles.build("roots", data) == bundles.build("roots", ISSUING.chain)
        assert CertificateAuthority.from_pem(data, key_pem(KEY)) == ISSUING


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"PEM"}))
def test_the_server_still_reads_only_plain_pem_and_the_message_knows_the_form(form):
    (error,) = validation.validate_trust_bundle(FORMS[form](ROOT.anchor))
    words = {"another label": "labelled", "UTF-32": "UTF-16", "PKCS#7": "PKCS7"}
    assert words.get(form, form.split()[0]).lower() in error.detail.lower()
    with pytest.raises(PkiError):
        bundles.token_secret_ca(ISSUING.certificate.pem.encode() + FORMS[form](ROOT.anchor))


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        (ROOT.anchor.der[:200], "binary data"),
        (ROOT.anchor.pem[28:].encode(), "BEGIN line is missing"),
        (b"\xfe\xed\xfe\xed\0\0\0\2", "Java keystore"),
        (b"${ROOT}", "never expanded"),
        (pem.encode("PKCS7", b"junk").encode(), "cannot be read"),
        (pem.encode("OTHER", ROOT.anchor.der[:200]).encode(), "cut short"),
    ],
)
def test_no_part_is_dropped_in_silence(tail, cause):
    data = ISSUING.certificate.pem.encode() + tail
    with pytest.raises(PkiError, match=cause):
        pki.load_certificates(data)
    (dropped,) = bundles.collect_anchors(data).dropped
    assert cause in dropped.detail


def test_a_part_that_is_no_certificate_is_warned_of():
    name = ROOT.anchor.to_cryptography().subject
    revoked = x509.CertificateRevocationListBuilder(name, NOW, NOW + DAY).sign(KEY, hashes.SHA256())
    with pytest.warns(UserWarning, match="entry 2 is a revocation list"):
        assert pki.load_certificates(ROOT.anchor.der + revoked.public_bytes(DER)) == ROOT.chain


@pytest.mark.parametrize("label", ["TRUSTED CERTIFICATE", "CERTIFICATE"])
@pytest.mark.parametrize(
    "setting", [der.sequence(SERVER_AUTH), der.sequence(), der.element(0xA0, SERVER_AUTH)]
)
def test_limited_trust_does_not_become_an_anchor(setting, label):
    anchors = bundles.collect_anchors(trusted(ROOT.anchor, setting, label=label))
    assert (anchors.certificates, anchors.dropped[0].reason) == ((), "limited trust")
    with pytest.raises(PkiError, match="trust settings"):
        bundles.verify_chain(ISSUING.chain, trusted(ROOT.anchor, setting), now=NOW)


def test_a_block_that_go_cannot_see_in_a_stored_bundle_is_no_anchor():
    other = testing.make_ca("other", now=NOW)
    bundle = change(
        testing.make_bundle(other),
        "spec",
        trust_bundle="\ufeff" + ROOT.anchor.pem + other.anchor.pem,
    )
    with pytest.raises(PkiError, match="no trust anchor"):
        bundles.verify_chain(ISSUING.certificate, bundle, now=NOW)


def test_a_pkcs12_file_is_a_ca_or_a_credential():
    own, root = (certificate.to_cryptography() for certificate in ISSUING.chain)
    data = pkcs12.serialize_key_and_certificates(
        b"ca", KEY, own, [root], BestAvailableEncryption(b"p")
    )
    assert CertificateAuthority.from_pem(data, password="p") == ISSUING
    assert requesting.Credential.from_pem(data, password="p").chain == ISSUING.chain
    for password, cause in ((None, "needs a password"), ("q", "password is wrong")):
        with pytest.raises(SigningError, match=f"PKCS#12 file, and .*{cause}"):
            CertificateAuthority.from_pem(data, password=password)


@pytest.mark.parametrize("key_type", ["RSA2048", "ECDSAP256", "ECDSAP521", "ED25519"])
def test_a_key_in_der_or_utf16_is_found_beside_its_certificate(key_type):
    key = key_of(key_type)
    root = testing.make_ca(now=NOW, key=key).anchor
    in_der = key.private_bytes(DER, serialization.PrivateFormat.PKCS8, NoEncryption())
    for data in (in_der + root.der, root.der + key_pem(key).encode("utf-16")):
        assert requesting.Credential.from_pem(data).key_pem == key_pem(key)


def test_the_key_picks_its_certificate_in_any_order():
    namesake = testing.make_ca("root", now=NOW).anchor
    for order in itertools.permutations([*ISSUING.chain, namesake, ROOT.anchor]):
        assert CertificateAuthority(order, KEY).chain == ISSUING.chain


def test_an_intermediate_beside_the_wrong_root_is_refused():
    with pytest.raises(SigningError, match="did not issue"):
        CertificateAuthority([ISSUING.certificate, testing.make_ca("root", now=NOW).anchor], KEY)


@pytest.mark.parametrize("command", ["ec -aes192", "pkcs8 -topk8 -v2 camellia256"])
def test_an_unsupported_cipher_is_not_blamed_on_the_password(command):
    locked = openssl(f"{command} -passout pass:sesame", input=key_pem(KEY).encode())
    try:
        outcome = CertificateAuthority.from_pem(ISSUING.certificate.pem, locked, "sesame")
    except SigningError as error:
        outcome = "cipher" in str(error)
    assert outcome  # Some builds of cryptography have the cipher.


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        (
            [
                "ecparam -name prime256v1 -param_enc explicit -genkey -out k",
                "req -x509 -key k -subj /CN=a -out c",
            ],
            "explicit curve parameters",
        ),
        (
            [
                "req -x509 -newkey rsa:2048 -nodes -keyout rk -subj /CN=root -out root",
                "genrsa -out k",
                "req -x509 -key k -subj /CN=a -CA root -CAkey rk -sha224 -out c",
            ],
            "signed with SHA-224",
        ),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, commands, cause):
    (tmp_path / "root").touch()
    for command in commands:
        openssl(command, cwd=tmp_path)
    own, root, key = ((tmp_path / name).read_text() for name in ("c", "root", "k"))
    with pytest.raises(SigningError, match=cause):
        CertificateAuthority.from_pem(own + root, key)


def test_a_version_1_root_is_named():
    body = der.read(der.read(ROOT.anchor.der, 0, 0x30, "")[0], 0, 0x30, "")[0]
    _, algorithm, signature = (
        der.element(tag, content) for tag, content in der.each_any(ROOT.anchor.der[4:], "")
    )
    old = der.sequence(der.sequence(body[5:]), algorithm, signature)
    assert "version 1" in bundles.collect_anchors(old).dropped[0].detail
    with pytest.raises(SigningError, match="version 1"):
        CertificateAuthority(old)


def test_a_path_is_not_taken_for_a_file():
    with pytest.raises(ArgumentError, match="read the file"):
        CertificateAuthority.from_pem(Path("ca.crt"), Path("ca.key"))
