"""A file that cannot be used is told why, and no part of it is shown."""

import pytest
from cryptography.hazmat.primitives.serialization import NoEncryption, pkcs12

from k8scerts import PkiError, SigningError, bundles, pki, signing
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing._parts import split_parts
from tests.support.chains import make_ca

CA = make_ca()
PKCS12 = pkcs12.serialize_key_and_certificates(
    b"ca", CA.key, CA.certificate.to_cryptography(), None, NoEncryption()
)


def pkcs7(*contents):
    signed_data = der.element(der.OID, der.oid("1.2.840.113549.1.7.2"))
    return pem.encode(
        "PKCS7", der.sequence(signed_data, der.element(der.EXPLICIT, b"".join(contents)))
    )


FAULTY = {
    "with no certificate": pkcs7(der.sequence()),
    "a revocation list": pkcs7(der.sequence(der.element(der.EXPLICIT + 1, der.sequence()))),
    "PKCS#7 structure": pkcs7(),
    "damaged or cut short": CA.certificate.der[:-9],
}


@pytest.mark.parametrize("cause", FAULTY)
def test_a_file_of_certificates(cause):
    with pytest.raises(PkiError, match=cause):
        pki.load_certificates(FAULTY[cause])


def test_a_password_for_a_key_that_has_none():
    with pytest.raises(SigningError, match="needs no password"):
        signing.CertificateAuthority.from_pem(CA.pem, CA.key_pem, "secret")


def test_a_damaged_key():
    with (
        pytest.warns(UserWarning, match="left out"),
        pytest.raises(SigningError, match="damaged, or of an unknown kind"),
    ):
        signing.CertificateAuthority.from_pem(CA.pem, pem.encode("EC PRIVATE KEY", der.NULL))


def test_the_key_of_a_pkcs12_file_is_left_out_of_a_bundle_and_reported():
    anchors = bundles.collect_anchors(PKCS12)
    assert anchors.certificates == (CA.certificate,)
    assert "private key" in str(anchors.dropped[0])


def test_a_traceback_that_shows_a_part_shows_no_key():
    data = CA.key_pem.encode() + CA.key_pem.encode()[:-40]
    shown = repr([*split_parts(data, "private key"), *pem.blocks(data)])
    assert "<part 1>" in shown
    assert CA.key_pem.splitlines()[1] not in shown
    assert repr(next(pem.blocks(data)).der) not in shown
