import pytest

from k8scerts import PkiError, pki
from k8scerts.pki.reading import _der as der
from tests.support.objects import key_of, pkcs10, raw_extension

EXTENSION_REQUEST = der.element(der.OID, der.oid("1.2.840.113549.1.9.14"))


def request_with(attributes=b"", subject=b""):
    """Its signature is wrong, which reading does not notice."""
    key = pki.KeyInfo.from_key(key_of("ED25519")).to_der()
    version, listed = der.element(der.INTEGER, b"\0"), der.element(der.EXPLICIT, attributes)
    body = der.sequence(version, der.sequence(subject), key, listed)
    algorithm = der.sequence(der.element(der.OID, der.oid("1.3.101.112")))
    return pki.CertificateRequest.from_der(der.sequence(body, algorithm, der.bits(bytes(64))))


def attribute(value):
    """Of a type that a `Name` has no place for."""
    return der.element(der.SET, der.sequence(der.element(der.OID, der.oid("2.999.1")), value))


def test_basic_constraints_that_cannot_be_read_count_as_asking_to_be_a_ca():
    request = pki.CertificateRequest.from_pem(pkcs10("CN=a", raw_extension("2.5.29.19", "0500")))
    assert (request.asks_to_be_ca, repr(request)) == (True, "<CertificateRequest CN=a>")


def test_an_attribute_that_go_passes_over_is_noted():
    assert not request_with().has_unread_extensions
    assert request_with(der.sequence(EXTENSION_REQUEST)).has_unread_extensions


def test_requested_extensions_must_be_a_list():
    with pytest.raises(PkiError, match="list of extensions"):
        request_with(der.sequence(EXTENSION_REQUEST, der.element(der.SET, der.NULL)))


@pytest.mark.parametrize(
    ("sound", "malformed"),
    [("020101", "0209010000000000000000"), ("06012a", "060180"), ("03020780", "03020701")],
    ids=["integer", "OID", "bits"],
)
def test_a_subject_attribute_that_is_no_text_must_still_be_well_formed(sound, malformed):
    assert not request_with(subject=attribute(bytes.fromhex(sound))).subject
    with pytest.raises(PkiError, match="subject"):
        request_with(subject=attribute(bytes.fromhex(malformed)))
