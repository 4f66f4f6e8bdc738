"""A signer that is not built in issues only what Go and OpenSSL accept under its CA."""

import subprocess

import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st
from pkilint import loader
from pkilint import validation as pkilint_validation
from pkilint.pkix import certificate as pkix_certificate
from pkilint.pkix import extension as pkix_extension
from pkilint.pkix import name as pkix_name

from k8scerts import SignerName, SigningError, bundles, kubelet, pki, signing, testing
from k8scerts.policy import AllowList, BuiltinPolicy, ServiceDNSPolicy, SpiffePolicy
from k8scerts.signing import Template
from tests.support.marks import BARE_CAS
from tests.support.objects import (
    DAY,
    HOUR,
    IS_CA,
    NOW,
    answering,
    approved,
    certificate,
    key_of,
    stored,
)

NAME, SERVER = "example.com/web", ["digital signature", "server auth"]
KEYS = [key_of("ECDSAP256", depth) for depth in range(2)]
SIGNS = x509.KeyUsage(False, False, False, False, False, True, True, False, False), True
WEB = pki.Name(common_name="web")


def authority(*links):
    """Each link, from the root down, is its further extensions, its start and its end."""
    chain, issuer = [], None
    for depth, (extensions, start, end) in enumerate(links):
        key = KEYS[depth]
        ids = [(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)]
        if issuer:
            ids.append(
                (x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer[1].public_key()), False)
            )
        options = {"key": key, "issuer": issuer, "start": start, "end": end}
        chain.insert(
            0, certificate(f"CN=ca{depth},O=shop", IS_CA, SIGNS, *ids, *extensions, **options)
        )
        issuer = chain[0], key
    return signing.CertificateAuthority(chain, key)


def sign(*extensions, start=NOW - DAY, **template):
    ca = authority((extensions, start, NOW + DAY))
    policy = answering(Template(**{"usages": SERVER, "subject": WEB} | template))
    return signing.Signer(NAME, policy, ca).sign(
        approved(testing.make_csr(signer_name=NAME)), now=NOW
    )


def permitting(*names, critical=False):
    return x509.NameConstraints(list(names), None), critical


def purposes(*oids):
    return x509.ExtendedKeyUsage(list(oids)), False


def directory(text):
    return x509.DirectoryName(x509.Name.from_rfc4514_string(text))


SHOP, CORP = permitting(directory("O=Shop")), permitting(x509.DNSName("corp.example"))
MAIL = permitting(x509.RFC822Name("corp.example"))
URIS = permitting(x509.UniformResourceIdentifier("corp.example"))
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\5\0")


def with_email(address):
    return pki.Name(organizations=["shop"], extra_attributes={"1.2.840.113549.1.9.1": address})


@pytest.mark.parametrize(
    ("limit", "inside", "outside"),
    [
        (
            SHOP,
            pki.Name(common_name="a", organizations=[" SHOP"]),
            pki.Name(organizations=["shop", "b"]),
        ),
        (CORP, pki.Name(common_name="a.corp.example"), pki.Name(common_name="bank.example")),
        (CORP, pki.Name(common_name="alice"), pki.Name(common_name="*.bank.example")),
        (MAIL, with_email("a@corp.example"), with_email("a@bank.example")),
    ],
)
def test_name_constraints_hold_for_the_subject(limit, inside, outside):
    assert isinstance(sign(limit, subject=inside), signing.Issued)
    with pytest.raises(SigningError, match="name constraints"):
        sign(limit, subject=outside)


@BARE_CAS
@pytest.mark.parametrize(
    ("extension", "cause"),
    [
        (purposes(x509.OID_CLIENT_AUTH), 'not for "server auth"'),
        (purposes(x509.ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE), 'not for "server auth"'),
        ((UNKNOWN, True), "2.999.1"),
        (permitting(directory("CN=web"), critical=True), "2.5.29.30"),
    ],
)
def test_a_ca_issues_nothing_that_its_own_extensions_rule_out(extension, cause):
    with pytest.raises(SigningError, match=cause):
        sign(extension)


def test_a_ca_that_is_not_valid_yet_does_not_sign():
    with pytest.raises(SigningError, match="not valid until"):
        sign(start=NOW + HOUR)


@BARE_CAS
def test_only_a_true_builtin_signer_mirrors_kubernetes():
    class Derived(BuiltinPolicy):
        pass

    kube, ca = SignerName.KUBE_APISERVER_CLIENT, authority(([(UNKNOWN, True)], NOW, NOW + DAY))
    leaf = signing.builtin_signer(kube, ca).sign(approved(), now=NOW).chain[0]
    assert leaf.subject_key_id is None
    for name, policy in ((kube, Derived(kube)), (NAME, BuiltinPolicy(kube))):
        with pytest.raises(SigningError, match="nobody would trust"):
            signing.Signer(name, policy, ca)


def test_attributes_get_their_own_string_types():
    extra = {"1.2.840.113549.1.9.1": "a@b.example", "0.9.2342.19200300.100.1.25": "corp"}
    encoded = sign(subject=pki.Name(extra_attributes=extra)).chain[0].subject_der
    assert b"\x16\x0ba@b.example" in encoded
    assert b"\x16\x04corp" in encoded
    for subject in (
        pki.Name(countries=["Peru"]),
        pki.Name(serial_number="a_b"),
        with_email("\u00e9@a"),
    ):
        assert isinstance(sign(subject=subject), signing.Failed)


def test_a_leaf_has_one_subject_key_identifier():
    leaf = sign().chain[0]
    assert leaf.subject_key_id == x509.SubjectKeyIdentifier.from_public_key(leaf.public_key).digest
    assert sign(extensions=[pki.Extension("2.5.29.14", b"\4\1a")]).chain[0].subject_key_id == b"a"


LIMITS = st.tuples(
    st.sampled_from(
        [
            None,
            None,
            None,
            SHOP,
            CORP,
            MAIL,
            URIS,
            (
                x509.NameConstraints(None, [x509.DNSName("bank.example"), directory("O=bank")]),
                False,
            ),
        ]
    ),
    st.sampled_from(
        [None] * 6
        + [
            purposes(x509.OID_SERVER_AUTH),
            purposes(x509.OID_CLIENT_AUTH),
            purposes(x509.ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE),
        ]
    ),
    st.sampled_from([None] * 9 + [(UNKNOWN, False), (UNKNOWN, True)]),
).map(lambda extensions: list(filter(None, extensions)))
LINKS = st.tuples(
    LIMITS,
    st.sampled_from([NOW - DAY] * 8 + [NOW, NOW + HOUR / 60]),
    st.sampled_from([NOW + DAY] * 8 + [NOW + HOUR / 60, NOW + HOUR, NOW + 20000 * DAY]),
)
HOSTS = st.sampled_from(["a.corp.example", "bank.example"])
TEMPLATES = st.builds(
    Template,
    subject=st.builds(
        pki.Name,
        common_name=HOSTS | st.sampled_from(["", "alice"]),
        organizations=st.lists(st.sampled_from(["shop", "BANK"]), max_size=2, unique=True),
    )
    | st.sampled_from([with_email("a@corp.example"), with_email("a@bank.example")]),
    alternative_names=st.builds(
        pki.AlternativeNames,
        dns_names=st.lists(HOSTS, max_size=1),
        uris=st.lists(
            st.sampled_from(
                ["spiffe://corp.example/a", "s://corp.example/a:b", "s://corp.example?a", "urn:a"]
            ),
            max_size=1,
        ),
    ),
    usages=st.sampled_from([SERVER, ["digital signature", "client auth"]]),
)


@BARE_CAS
@pytest.mark.needs("openssl")
def test_any_leaf_passes_verify_chain_and_strict_openssl(tmp_path):
    csr, verified = approved(testing.make_csr(signer_name=NAME)), []

    @given(st.lists(LINKS, min_size=1, max_size=2), TEMPLATES)
    def check(links, template):
        ca = authority(*links)
        try:
            chain = signing.Signer(NAME, answering(template), ca).sign(csr, now=NOW).request.chain
        except SigningError:
            return
        if not chain:
            return
        purpose = template.usages[1]
        verified.append(bundles.verify_chain(chain, ca.anchor, now=NOW, usage=purpose))
        (tmp_path / "root").write_text(ca.anchor.pem)
        (tmp_path / "chain").write_text("".join(link.pem for link in chain))
        command = f"openssl verify -x509_strict -attime {NOW.timestamp():.0f} -CAfile root "
        command += f"-untrusted chain -purpose ssl{purpose.split()[0]} chain"
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    check()
    assert len(verified) > 50


# Each finding that is let pass, and why.
ACCEPTED_FINDINGS = {
    ("SpiffePolicy", "pkix.invalid_uri_syntax"): "pkilint knows a few web schemes, and not spiffe",
    ("BuiltinPolicy", "pkix.certificate_skid_end_entity_missing"): "Kubernetes writes none",
}


def leaves(ca):
    web = AllowList(
        subjects=[pki.Name(common_name="**.example", organizations=["*"])],
        dns_names=["**.example"],
        ip_networks=["10.0.0.0/8"],
        usages=SERVER,
    )
    csr = testing.make_csr(
        "a.example",
        signer_name=NAME,
        usages=SERVER,
        dns_names=["a.example"],
        ip_addresses=["10.0.0.1"],
    )
    pcr, key = stored(testing.make_pcr(NAME)), key_of("ECDSAP256")
    yield "AllowList", signing.Signer(NAME, web, ca), approved(csr)
    yield "SpiffePolicy", signing.Signer(NAME, SpiffePolicy("corp.example"), ca), pcr
    yield (
        "ServiceDNSPolicy",
        signing.Signer(NAME, ServiceDNSPolicy({"web-0-uid": ["web"]}), ca),
        pcr,
    )
    for request in (
        testing.make_csr(),
        kubelet.client_request("n", key),
        kubelet.serving_request("n", key, ["10.0.0.1", "n.example"]),
    ):
        yield (
            "BuiltinPolicy",
            signing.builtin_signer(request.spec.signer_name, ca),
            approved(request),
        )


def rfc5280_findings(pem):
    validator = pkix_certificate.create_pkix_certificate_validator_container(
        pkix_certificate.create_decoding_validators(
            pkix_name.ATTRIBUTE_TYPE_MAPPINGS, pkix_extension.EXTENSION_MAPPINGS
        ),
        [
            pkix_certificate.create_issuer_validator_container([]),
            pkix_certificate.create_validity_validator_container(),
            pkix_certificate.create_subject_validator_container([]),
            pkix_certificate.create_extensions_validator_container([]),
            pkix_certificate.create_spki_validator_container([]),
        ],
    )
    results = validator.validate(loader.load_pem_certificate(pem, "leaf").root)
    findings = (found.finding for result in results for found in result.finding_descriptions)
    return {
        finding.code
        for finding in findings
        if finding.severity <= pkilint_validation.ValidationFindingSeverity.NOTICE
    }


def test_pkilint_finds_only_what_we_accept_in_the_leaves_of_each_shipped_policy(ca):
    found = {
        (policy, code)
        for policy, signer, request in leaves(ca)
        for code in rfc5280_findings(signer.sign(request, now=NOW).chain[0].pem)
    }
    assert found == ACCEPTED_FINDINGS.keys()
