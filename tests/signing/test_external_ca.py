from datetime import timedelta
from types import SimpleNamespace

import attrs
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, utils

from k8scerts import SignerName, SigningError, apiserver, pki, signing, testing
from k8scerts.policy import AllowList, SpiffePolicy, Template
from tests.support.objects import (
    DAY,
    HOUR,
    IS_CA,
    NOW,
    answering,
    approved,
    certificate,
    dns,
    key_of,
    stored,
)

SPIFFE = SpiffePolicy("corp.example")
KEY = key_of("ECDSAP256")


def keyless(key, policy=SPIFFE, issuer=None):
    ca = signing.CertificateAuthority(testing.make_ca(now=NOW, key=key, issuer=issuer).chain)
    return signing.Signer("example.com/mesh", policy, ca)


def raw_ecdsa(key, job):
    r, s = utils.decode_dss_signature(key.sign(job.data, ec.ECDSA(hashes.SHA512())))
    return r.to_bytes(66) + s.to_bytes(66)


@pytest.mark.parametrize(
    ("key_type", "algorithm", "kms"),
    [
        (
            "RSA2048",
            "SHA256-RSA",
            lambda key, job: key.sign(job.data, padding.PKCS1v15(), hashes.SHA256()),
        ),
        (
            "ECDSAP384",
            "ECDSA-SHA384",
            lambda key, job: key.sign(job.digest, ec.ECDSA(utils.Prehashed(job.algorithm.hash))),
        ),
        ("ECDSAP521", "ECDSA-SHA512", raw_ecdsa),
        ("ED25519", "Ed25519", lambda key, job: key.sign(job.data)),
    ],
)
def test_a_kms_signs_the_prepared_bytes(key_type, algorithm, kms):
    signer, pcr = keyless(key_of(key_type)), stored(testing.make_pcr())
    job = signer.prepare(pcr, now=NOW)
    outcome = job.finish(kms(key_of(key_type), job))
    assert job.algorithm.name == algorithm
    assert outcome.chain[0].is_signed_by(signer.ca.certificate)
    assert apiserver.update_errors(outcome.request, pcr, "status", now=NOW) == ()


@pytest.mark.parametrize("signature", [b"", b"\0" * 64, b"\x30\6\2\1\1\2\1\1"])
def test_a_wrong_signature_is_caught(signature):
    with pytest.raises(SigningError, match="ECDSA-SHA256"):
        keyless(KEY).prepare(stored(testing.make_pcr()), now=NOW).finish(signature)


PSS = padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.MAX_LENGTH)


@pytest.mark.parametrize(
    ("key_type", "signed", "arguments", "cause"),
    [
        ("RSA2048", "data", (PSS, hashes.SHA256()), "PSS padding.*must be .*PKCS1v15"),
        ("RSA2048", "data", (padding.PKCS1v15(), hashes.SHA512()), "sha512.*must be .*sha256"),
        ("ECDSAP384", "data", (ec.ECDSA(hashes.SHA256()),), "sha256.*must be .*sha384"),
        ("ECDSAP256", "digest", (ec.ECDSA(hashes.SHA256()),), "a hash of the digest"),
    ],
)
def test_a_wrong_padding_or_hash_is_named(key_type, signed, arguments, cause):
    job = keyless(key := key_of(key_type)).prepare(stored(testing.make_pcr()), now=NOW)
    with pytest.raises(SigningError, match=cause):
        job.finish(key.sign(getattr(job, signed), *arguments))


@pytest.mark.parametrize(
    ("key_type", "needs"),
    [
        ("RSA2048", ("sha256", "PKCS1v15")),
        ("ECDSAP384", ("sha384", None)),
        ("ED25519", (None, None)),
    ],
)
def test_a_job_says_which_hash_and_padding_it_needs(key_type, needs):
    job = keyless(key_of(key_type)).prepare(stored(testing.make_pcr()), now=NOW)
    assert (job.hash, job.padding) == needs


SERVER = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH]), False
BOTH = x509.ExtendedKeyUsage([x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH]), False
SIGNS = x509.KeyUsage(True, False, True, *[False] * 6), True
WEB = AllowList(dns_names=["web.example"], usages=["server auth"], max_lifetime=DAY)


def vault(signer, order, *extensions, subject="", **changes):
    key = x509.load_pem_x509_csr(order.request_pem.encode()).public_key()
    options = {"key": key, "issuer": (signer.ca.certificate, KEY), "end": order.validity.not_after}
    return certificate(
        subject, *extensions, **{"start": NOW - timedelta(seconds=30)} | options | changes
    )


@pytest.fixture
def ordered(ca):
    signer = keyless(KEY, WEB, issuer=testing.make_ca("root", now=NOW))
    csr = testing.make_csr(
        "", signer_name=signer.name, usages=["server auth"], dns_names=["web.example"]
    )
    return signer, signer.order(approved(csr), now=NOW)


def test_an_outside_chain_is_put_in_the_status_without_its_root(ordered):
    signer, order = ordered
    leaf = vault(signer, order, dns("web.example"), SERVER, subject="CN=web.example")
    for answer in (leaf.pem, [leaf, *signer.ca.chain]):
        assert order.finish(answer, now=NOW).chain == (leaf, signer.ca.certificate)


@pytest.mark.parametrize(
    ("extensions", "changes", "cause"),
    [
        ([dns("web.example"), SERVER], {"key": key_of("ED25519")}, "not for the requested key"),
        ([dns("web.example", "bank.example"), SERVER], {}, "also has the names"),
        ([dns("web.example"), SERVER], {"subject": "O=system:masters"}, "also has the names"),
        ([dns("web.example"), SERVER], {"subject": "DC=x"}, "also has the names"),
        ([SERVER], {}, "lacks the names"),
        ([dns("web.example"), BOTH], {}, "also has the purposes"),
        ([dns("web.example")], {}, "also has the purposes"),
        ([dns("web.example"), SERVER, IS_CA], {}, "is a CA"),
        ([dns("web.example"), SERVER], {"end": NOW + DAY + HOUR}, "ends at"),
        ([dns("web.example"), SERVER], {"start": NOW + HOUR}, "not valid until"),
        (
            [dns("web.example"), SERVER],
            {"issuer": (certificate("CN=x", key=KEY), KEY)},
            "no trust anchor",
        ),
    ],
)
def test_an_outside_chain_must_be_what_was_ordered(ordered, extensions, changes, cause):
    signer, order = ordered
    with pytest.raises(SigningError, match=cause):
        order.finish(vault(signer, order, *extensions, **changes), now=NOW)


def test_an_outside_leaf_must_have_the_signers_own_extension_and_usages():
    own = pki.Extension("1.2.3", b"\5\0", critical=True)
    template = Template(
        subject=pki.Name(common_name="x"), usages=["signing", "server auth"], extensions=[own]
    )
    signer = keyless(KEY, SimpleNamespace(decide_csr=lambda _: template))
    order = signer.order(approved(testing.make_csr(signer_name=signer.name)), now=NOW)
    present = x509.UnrecognizedExtension(x509.ObjectIdentifier(own.oid), own.value), True
    assert order.finish(vault(signer, order, SERVER, SIGNS, present, subject="CN=x"), now=NOW).chain
    no_signing = x509.KeyUsage(False, False, True, *[False] * 6), True
    with pytest.raises(SigningError, match=r"lacks the usages .* lacks the extensions"):
        order.finish(vault(signer, order, SERVER, no_signing, subject="CN=x"), now=NOW)


def test_a_pods_times_come_from_the_outside_leaf_and_must_suit_the_server():
    signer, pcr = keyless(KEY), stored(testing.make_pcr())
    order = signer.order(pcr, now=NOW)
    uri = x509.UniformResourceIdentifier(order.template.alternative_names.uris[0])
    extensions = (x509.SubjectAlternativeName([uri]), True), BOTH, SIGNS
    outcome = order.finish(vault(signer, order, *extensions), now=NOW)
    assert apiserver.update_errors(outcome.request, pcr, "status", now=NOW) == ()
    with pytest.raises(SigningError, match="notBefore"):
        order.finish(vault(signer, order, *extensions, start=NOW - HOUR), now=NOW)


def svid_for(signer, order, *more, **times):
    uri = x509.UniformResourceIdentifier(order.template.alternative_names.uris[0])
    return vault(signer, order, (x509.SubjectAlternativeName([uri]), True), BOTH, *more, **times)


@pytest.mark.parametrize("lifetime", [HOUR, HOUR + HOUR / 60, DAY])
@pytest.mark.parametrize("longest", [3600, 3610, 3700, 86400])
@pytest.mark.parametrize("seconds", [None, 0, 60, 240])
def test_the_ordered_end_suits_the_server_however_far_the_ca_backdates(lifetime, longest, seconds):
    signer = keyless(KEY, SpiffePolicy("corp.example", lifetime=lifetime))
    pcr = stored(testing.make_pcr(max_expiration_seconds=longest))
    told = {} if seconds is None else {"backdate": timedelta(seconds=seconds)}
    order = signer.order(pcr, now=NOW, **told)
    start = NOW - told.get("backdate", timedelta(seconds=30))
    outcome = order.finish(svid_for(signer, order, SIGNS, start=start), now=NOW)
    assert apiserver.update_errors(outcome.request, pcr, "status", now=NOW) == ()


def test_an_outside_leaf_with_no_key_usage_is_refused():
    signer = keyless(KEY)
    order = signer.order(stored(testing.make_pcr()), now=NOW)
    with pytest.raises(SigningError, match='lacks the usages "digital signature"'):
        order.finish(svid_for(signer, order), now=NOW)


def test_an_outside_leaf_that_openssl_takes_for_self_signed_is_refused():
    signer, order = order_for("test-ca", "web.example")
    client = x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH]), False
    with pytest.raises(SigningError, match="self-signed"):
        order.finish(
            vault(signer, order, dns("web.example"), client, subject="CN=test-ca"), now=NOW
        )


def test_a_pod_with_the_older_key_form_has_nothing_to_send_to_an_outside_ca():
    outcome = keyless(KEY).order(stored(testing.make_pcr(pkix=True)), now=NOW)
    assert (type(outcome), outcome.reason) == (signing.Failed, "StubRequestNeeded")


def order_for(common_name, dns_name, signer_name="example.com/mesh"):
    template = Template(
        subject=pki.Name(common_name=common_name),
        alternative_names=pki.AlternativeNames(dns_names=[dns_name]),
        usages=["client auth"],
    )
    signer = attrs.evolve(keyless(KEY, answering(template)), name=signer_name)
    return signer, signer.order(approved(testing.make_csr(signer_name=signer.name)), now=NOW)


@pytest.mark.parametrize(
    ("ordered_as", "subject"),
    [
        (("alice", "admin.example"), "CN=admin.example,CN=alice"),
        (("alice", "admin.example"), "CN=alice,CN=admin.example"),
        (("", "admin"), "CN=admin"),
        (("", "admin.example", SignerName.KUBE_APISERVER_CLIENT), "CN=admin.example"),
    ],
)
def test_an_outside_ca_cannot_change_who_kubernetes_takes_the_client_for(ordered_as, subject):
    signer, order = order_for(*ordered_as)
    client = x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH]), False
    with pytest.raises(SigningError, match="also has the names"):
        order.finish(vault(signer, order, dns(ordered_as[1]), client, subject=subject), now=NOW)


def test_an_outside_leaf_may_be_shorter_but_not_nearly_over(ordered):
    signer, order = ordered

    def answer(**times):
        return vault(signer, order, dns("web.example"), SERVER, **times)

    assert order.finish(answer(end=NOW + HOUR), now=NOW).chain
    for times in ({"end": NOW + HOUR / 60}, {"start": NOW - 30 * DAY, "end": NOW + HOUR}):
        with pytest.raises(SigningError, match="nearly over"):
            order.finish(answer(**times), now=NOW)


def test_an_outside_answer_may_come_in_any_order(ordered):
    signer, order = ordered
    leaf = vault(signer, order, dns("web.example"), SERVER)
    assert order.finish(signer.ca.certificate.der + leaf.der, now=NOW).chain[0] == leaf


def test_an_outside_ca_cannot_add_a_key_usage(ordered):
    signer, order = ordered
    signs_lists = x509.KeyUsage(True, False, False, False, False, False, True, False, False), True
    with pytest.raises(SigningError, match='also has the usages "crl sign"'):
        order.finish(vault(signer, order, dns("web.example"), SERVER, signs_lists).pem, now=NOW)
