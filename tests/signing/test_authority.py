import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed448

from k8scerts import SigningError, bundles, requesting, signing, testing
from k8scerts.signing import CertificateAuthority
from tests.support.objects import DAY, IS_CA, NOW, PEM, approved, certificate, key_of, key_pem

PKCS8, TRADITIONAL = (
    serialization.PrivateFormat.PKCS8,
    serialization.PrivateFormat.TraditionalOpenSSL,
)
KEY = key_of("ECDSAP256")


def issue(ca):
    csr = approved()
    return signing.builtin_signer(csr.spec.signer_name, ca).sign(csr, now=NOW).chain


@pytest.mark.parametrize("password", [None, "sesame"])
@pytest.mark.parametrize(
    ("key_type", "form"),
    [("RSA2048", PKCS8), ("RSA2048", TRADITIONAL), ("ECDSAP384", TRADITIONAL), ("ED25519", PKCS8)],
)
def test_every_form_of_key_signs(key_type, form, password):
    key = key_of(key_type)
    root = testing.make_ca(now=NOW, key=key).anchor
    lock = (
        serialization.BestAvailableEncryption(b"sesame")
        if password
        else serialization.NoEncryption()
    )
    ca = CertificateAuthority.from_pem(root.pem, key.private_bytes(PEM, form, lock), password)
    issue(ca)[0].to_cryptography().verify_directly_issued_by(root.to_cryptography())
    assert ca.certificate == root


def test_one_text_may_hold_parameters_key_and_certificate():
    root = testing.make_ca(now=NOW, key=KEY).anchor
    parameters = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n"
    text = parameters + key_pem(KEY) + root.pem
    assert issue(CertificateAuthority.from_pem(text))
    assert CertificateAuthority.from_pem(text, text) == CertificateAuthority(
        root.to_cryptography(), KEY
    )


def test_an_issued_chain_has_the_intermediates_but_not_the_root():
    root = testing.make_ca("root", now=NOW, lifetime=2 * DAY)
    issuing = testing.make_ca(
        "issuing", now=NOW, issuer=testing.make_ca("mid", now=NOW, issuer=root)
    )
    chain = issue(issuing)
    assert [link.subject.common_name for link in chain] == ["alice", "issuing", "mid"]
    assert chain[0].not_after == root.not_after
    assert bundles.verify_chain(chain, root.anchor, now=NOW) == (*chain, root.anchor)


def test_a_new_key_signed_by_the_old_one_of_the_same_name_is_an_intermediate(ca):
    assert len(issue(testing.make_ca("test-ca", now=NOW, issuer=ca))) == 2


ROOT = certificate("CN=root", IS_CA, key=KEY)
NO_SIGNING = x509.KeyUsage(True, *[False] * 8), True
LAST_CA = certificate("CN=last", (x509.BasicConstraints(True, 0), True), key=KEY)


@pytest.mark.parametrize(
    ("certificates", "key", "cause"),
    [
        (ROOT, requesting.generate_key(), "not that of the first certificate"),
        (ROOT, ed448.Ed448PrivateKey.generate(), "cannot use"),
        (certificate("CN=leaf", key=KEY), KEY, "not a CA"),
        (certificate("CN=a", IS_CA, NO_SIGNING, key=KEY), KEY, "key usage"),
        ([ROOT, certificate("CN=other", IS_CA)], None, "did not issue"),
        (
            [certificate("CN=a", IS_CA, key=KEY, issuer=(LAST_CA, KEY)), LAST_CA],
            KEY,
            "allows 0 CAs",
        ),
        (ROOT, KEY.public_key(), "a public key"),
        ("", KEY, "empty"),
    ],
)
def test_what_can_never_sign_is_refused_at_once(certificates, key, cause):
    with pytest.raises(SigningError, match=cause):
        CertificateAuthority(certificates, key)


@pytest.mark.parametrize(("password", "cause"), [(None, "give its password"), ("x", "check the")])
def test_a_missing_or_wrong_password_is_named(password, cause):
    locked = KEY.private_bytes(PEM, PKCS8, serialization.BestAvailableEncryption(b"sesame"))
    with pytest.raises(SigningError, match=cause):
        CertificateAuthority.from_pem(ROOT.pem, locked, password)


def test_a_ca_that_cannot_sign_raises():
    with pytest.raises(SigningError, match="expired"):
        issue(testing.make_ca(now=NOW - 2 * DAY, lifetime=DAY))
    with pytest.raises(SigningError, match="no key"):
        issue(CertificateAuthority(ROOT))
