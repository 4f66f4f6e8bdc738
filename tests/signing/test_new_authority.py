from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts import ArgumentError, SigningError, bundles, pki, signing, testing
from k8scerts.policy import SpiffePolicy
from k8scerts.signing import CertificateAuthority
from tests.support.objects import DAY, NOW, key_of, key_pem
from tests.support.tls import handshake

MESH, KEY = pki.Name(common_name="mesh"), key_of("ECDSAP256")
YEAR = {"now": NOW, "lifetime": 365 * DAY}


class KeyInAKms(ec.EllipticCurvePrivateKey):
    """What a KMS's library gives: it signs, and cannot be exported."""

    curve, key_size = ec.SECP256R1(), 256
    exchange = private_bytes = private_numbers = __copy__ = __deepcopy__ = None

    def __init__(self, signs_with=KEY):
        self.remote = signs_with

    def public_key(self):
        return KEY.public_key()

    def sign(self, data, signature_algorithm):
        return self.remote.sign(data, signature_algorithm)


def pod_chain(ca, trust_domain="corp.example", now=NOW, **options):
    signer = signing.Signer("example.com/mesh", SpiffePolicy(trust_domain), ca)
    return signer.sign(testing.make_pcr(**options), now=now).chain


@pytest.mark.parametrize("key_type", ["RSA2048", "ECDSAP384", "ED25519"])
def test_strict_clients_accept_a_root_and_an_intermediate(tmp_path, key_type):
    times = {"now": datetime.now(UTC), "lifetime": DAY}
    limits = pki.NameConstraints(
        permitted_uri_domains=["corp.example"], excluded_ip_networks=["::/0"]
    )
    root = CertificateAuthority.create_root(MESH, key_of(key_type), path_length=1, **times)
    issuing = root.create_intermediate(
        pki.Name(common_name="a"), KEY, name_constraints=limits, **times
    )
    assert bundles.strict_tls_faults(issuing.pem) == ()
    assert [link.path_length for link in issuing.chain] == [0, 1]

    own = key_of("ECDSAP256", "pod")
    credential = key_pem(own) + "".join(
        link.pem for link in pod_chain(issuing, now=times["now"], key=own)
    )
    assert handshake(credential, credential, root.pem, tmp_path)
    with pytest.raises(SigningError, match="name constraints"):
        pod_chain(issuing, "bank.example", times["now"])


def test_an_intermediate_stays_inside_its_issuer():
    root = CertificateAuthority.create_root(MESH, KEY, now=NOW, lifetime=DAY)
    issuing = root.create_intermediate(MESH, key_of("ED25519"), **YEAR)
    assert issuing.certificate.not_after == NOW + DAY
    with pytest.raises(SigningError, match="allows 0 CAs"):
        issuing.create_intermediate(MESH, KEY, **YEAR)
    with pytest.raises(SigningError, match="expired"):
        root.create_intermediate(MESH, KEY, now=NOW + DAY, lifetime=DAY)


def test_a_key_object_backed_by_a_kms_makes_a_ca_and_signs():
    ca = CertificateAuthority.create_root(MESH, KeyInAKms(), **YEAR)
    assert bundles.verify_chain(pod_chain(ca), ca.anchor, now=NOW)


@pytest.mark.parametrize(
    ("remote", "cause"), [(key_of("ECDSAP256", 1), "not the CA's"), (None, "did not sign")]
)
def test_a_kms_that_fails_or_has_another_key_issues_nothing(remote, cause):
    root = CertificateAuthority.create_root(MESH, KEY, **YEAR)
    with pytest.raises(SigningError, match=cause):
        pod_chain(CertificateAuthority(root.chain, KeyInAKms(remote)))


def test_both_kinds_of_ca_can_be_made_in_two_steps():
    kms = key_of("ED25519")
    job = CertificateAuthority.prepare_root(MESH, kms.public_key(), **YEAR)
    root = job.finish(kms.sign(job.data))
    job = root.prepare_intermediate(pki.Name(common_name="a"), KEY, **YEAR)
    assert bundles.verify_chain(pod_chain(job.finish(kms.sign(job.data))), root.anchor, now=NOW)
    with pytest.raises(SigningError, match="Ed25519"):
        job.finish(bytes(64))


@pytest.mark.parametrize("encoding", [serialization.Encoding.DER, serialization.Encoding.PEM])
def test_a_public_key_is_taken_as_a_kms_gives_it(encoding):
    public = KEY.public_key().public_bytes(
        encoding, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    job = CertificateAuthority.prepare_root(MESH, public, **YEAR)
    root = job.finish(job.algorithm.sign(KEY, job.data))
    assert root.certificate.key == pki.KeyInfo.from_key(KEY)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: CertificateAuthority.create_root(pki.Name(), KEY, **YEAR),
        lambda: CertificateAuthority.create_root("CN=mesh", KEY, **YEAR),
        lambda: CertificateAuthority.create_root(MESH, KEY.public_key(), **YEAR),
        lambda: CertificateAuthority.create_root(MESH, key_of("RSA1024"), **YEAR),
        lambda: CertificateAuthority.create_root(MESH, KEY, path_length=-1, **YEAR),
        lambda: CertificateAuthority.prepare_root(MESH, key_pem(KEY), **YEAR),
        lambda: pki.NameConstraints(),
        lambda: pki.NameConstraints(permitted_dns_domains=["*.corp.example"]),
        lambda: pki.NameConstraints(permitted_uri_domains=["spiffe://corp.example"]),
    ],
)
def test_a_ca_that_would_not_work_is_not_made(mistake):
    with pytest.raises(ArgumentError):
        mistake()
