import pytest

from k8scerts import PkiError, pki
from k8scerts.pki.reading import _der as der
from tests.support.objects import key_of

RSA, ED25519, MLDSA44 = "1.2.840.113549.1.1.1", "1.3.101.112", "2.16.840.1.101.3.4.3.17"
MODULUS = 2**2047 + 1


def key_der(oid, parameters, material):
    identifier = der.sequence(der.element(der.OID, der.oid(oid)), parameters)
    return der.sequence(identifier, der.bits(material))


def rsa_der(modulus, exponent, parameters=der.NULL):
    numbers = (number.to_bytes(number.bit_length() // 8 + 1) for number in (modulus, exponent))
    material = der.sequence(*(der.element(der.INTEGER, content) for content in numbers))
    return key_der(RSA, parameters, material)


MALFORMED = {
    "bytes follow": rsa_der(MODULUS, 3) + b"\0",
    "lacks the NULL": rsa_der(MODULUS, 3, b""),
    "not positive": rsa_der(0, 3),
    "exponent of its RSA key is too large": rsa_der(MODULUS, 2**63 + 1),
    "not 32 bytes": key_der(ED25519, b"", bytes(31)),
}
UNUSABLE = [
    (rsa_der(MODULUS + 1, 3), "impossible modulus"),
    (rsa_der(MODULUS, 4), "impossible modulus or exponent"),
    (key_der("2.999.1", b"", b"key"), "unknown kind"),
    (key_der(MLDSA44, b"", b"too short"), "unknown kind"),
]


@pytest.mark.parametrize("cause", MALFORMED)
def test_a_malformed_key_cannot_be_read(cause):
    with pytest.raises(PkiError, match=cause):
        pki.KeyInfo.from_der(MALFORMED[cause])


@pytest.mark.parametrize(("data", "cause"), UNUSABLE, ids=range(len(UNUSABLE)))
def test_a_key_that_go_reads_may_still_verify_nothing(data, cause):
    key = pki.KeyInfo.from_der(data)
    with pytest.raises(PkiError, match=cause):
        key.to_cryptography()


def test_a_key_shows_its_kind_and_an_algorithm_is_named_in_any_case():
    key = pki.KeyInfo.from_key(key_of("ED25519"))
    assert (repr(key), key.algorithm) == ("<KeyInfo Ed25519>", pki.KeyAlgorithm("ED25519"))
