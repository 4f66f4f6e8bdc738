"""CAs that Go accepts and OpenSSL does not, or not always."""

import pytest
from cryptography import x509

from k8scerts import SigningError, pki, signing, testing
from k8scerts.policy import SpiffePolicy, Template
from k8scerts.signing import CertificateAuthority
from tests.support.marks import BARE_CAS
from tests.support.objects import IS_CA, NOW, answering, approved, certificate, key_of

KEY, OTHER_KEY = key_of("ECDSAP256"), key_of("ECDSAP256", 1)
NO_IDENTIFIER = certificate("CN=web", IS_CA, key=KEY)


def sign_for(common_name, ca):
    template = Template(subject=pki.Name(common_name=common_name), usages=["server auth"])
    signer = signing.Signer("example.com/web", answering(template), ca)
    return signer.sign(approved(testing.make_csr(signer_name=signer.name)), now=NOW)


def test_a_ca_with_no_key_identifier_is_warned_of():
    with pytest.warns(UserWarning, match="CN=web .*no subject key identifier"):
        sign_for("db", CertificateAuthority(NO_IDENTIFIER, KEY))


@BARE_CAS
@pytest.mark.parametrize("name", ["web", "WEB", " web"])
def test_no_leaf_is_issued_that_openssl_takes_for_self_signed(name):
    with pytest.raises(SigningError, match="self-signed"):
        sign_for(name, CertificateAuthority(NO_IDENTIFIER, KEY))


@BARE_CAS
def test_another_name_or_a_key_identifier_is_enough():
    assert sign_for("db", CertificateAuthority(NO_IDENTIFIER, KEY)).chain
    assert sign_for("web", testing.make_ca("web", now=NOW)).chain


@BARE_CAS
def test_an_intermediate_that_openssl_takes_for_self_signed_issues_nothing():
    namesake = certificate("CN=web", IS_CA, key=OTHER_KEY, issuer=(NO_IDENTIFIER, KEY))
    with pytest.raises(SigningError, match="self-signed"):
        sign_for("db", CertificateAuthority([namesake, NO_IDENTIFIER], OTHER_KEY))


@BARE_CAS
@pytest.mark.parametrize("text", ["spiffe://corp.example/", "corp.example:443", "*.corp.example"])
def test_a_constraint_that_is_no_domain_is_named_on_loading_and_on_signing(text):
    limit = x509.NameConstraints([x509.UniformResourceIdentifier(text)], None), True
    ca = CertificateAuthority(certificate("CN=mesh", IS_CA, limit, key=KEY), KEY)
    with pytest.warns(UserWarning, match="is not a domain"):
        signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    with pytest.raises(SigningError, match="is not a domain") as refusal:
        signer.sign(testing.make_pcr(), now=NOW)
    assert f'"{text}"' in str(refusal.value)
