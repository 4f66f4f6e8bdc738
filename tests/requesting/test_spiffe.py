import pytest
from cryptography import x509

from k8scerts import PkiError, signing, testing
from k8scerts.policy import SpiffePolicy
from k8scerts.requesting import SpiffeID
from tests.support.objects import IS_CA, NOW, certificate

ID = "spiffe://corp.example/ns/shop/sa/web"
SIGNS = x509.KeyUsage(True, *[False] * 8), True


def uris(*texts, critical=True):
    return x509.SubjectAlternativeName(map(x509.UniformResourceIdentifier, texts)), critical


def test_the_id_of_our_own_leaf_has_its_parts(ca):
    signer = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca)
    peer = SpiffeID.from_certificate(
        signer.sign(testing.make_pcr(namespace="shop"), now=NOW).chain[0].der
    )
    assert (peer.trust_domain, peer.namespace, peer.service_account) == (
        "corp.example",
        "shop",
        "web",
    )
    assert ({peer}, str(peer)) == ({SpiffeID.parse(ID)}, ID)


def test_a_longer_path_is_no_service_account():
    assert SpiffeID.parse(f"{ID}/admin").service_account is None


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"spiffe://{rest}"
            for rest in ("a", "a/", "a/b/", "a//b", "a/../b", "A/b", "a:1/b", "u@a/b")
        ),
        *(f"spiffe://a/b{tail}" for tail in ("?q", "#", "%41", "\n", "b" * 2048)),
        "https://a/b",
    ],
)
def test_a_malformed_id_is_refused(text):
    with pytest.raises(PkiError):
        SpiffeID.parse(text)


@pytest.mark.parametrize(
    ("extensions", "cause"),
    [
        ([SIGNS], "0 URIs"),
        ([uris(ID, "https://a"), SIGNS], "2 URIs"),
        ([uris(f"{ID}#"), SIGNS], "spelling"),
        ([uris(ID, critical=False), SIGNS], "not marked critical"),
        ([uris(ID), SIGNS, IS_CA], "may sign"),
        ([uris(ID)], "key usage"),
        ([uris(ID), SIGNS, (x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH]), False)], "not both"),
    ],
)
def test_a_leaf_that_is_no_svid_has_no_id(extensions, cause):
    with pytest.raises(PkiError, match=cause):
        SpiffeID.from_certificate(certificate("", *extensions))


def test_a_peer_with_no_certificate_has_no_id():
    with pytest.raises(PkiError, match="no certificate"):
        SpiffeID.from_certificate(None)
