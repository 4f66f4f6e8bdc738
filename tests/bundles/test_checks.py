from ipaddress import ip_address, ip_network

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts import PkiError, bundles, testing
from k8scerts.pki.reading import _der as der
from tests.support import chains
from tests.support.objects import DAY, IS_CA, NOW, certificate, key_of, raw_extension

KEY, MIDDLE_KEY = key_of("ECDSAP256"), key_of("ED25519")
ROOT = certificate("CN=root", IS_CA, key=KEY)
CLIENT_ONLY = x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH]), False
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"\5\0"), True


def chain(middle=(IS_CA,), leaf=(), root=ROOT, **options):
    issuer = certificate("CN=middle", *middle, key=MIDDLE_KEY, issuer=(root, KEY), **options)
    return [certificate("CN=leaf", *leaf, issuer=(issuer, MIDDLE_KEY)), issuer]


def test_a_path_is_found_among_namesakes_and_in_any_order():
    leaf, middle = chain()
    decoy = certificate("CN=root", IS_CA)
    bundle = bundles.build("roots", [decoy, ROOT]).bundle
    assert bundles.verify_chain([leaf, decoy, middle], bundle, now=NOW) == (leaf, middle, ROOT)


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        (chain()[:1], "no trust anchor"),
        (chain(middle=()), "not a CA"),
        (chain(start=NOW - 2 * DAY, end=NOW - DAY), "CN=middle expired"),
        (chain(start=NOW + DAY), "not valid until"),
        (chain(middle=(IS_CA, CLIENT_ONLY)), 'not for "server auth"'),
        (chain(leaf=(UNKNOWN,)), "1.2.3"),
    ],
)
def test_a_chain_that_does_not_verify_is_told_why(links, cause):
    with pytest.raises(PkiError, match=cause):
        bundles.verify_chain(links, ROOT, now=NOW, usage="server auth")


def test_a_root_in_the_chain_is_not_trusted_for_being_there(ca):
    with pytest.raises(PkiError, match="no trust anchor"):
        bundles.verify_chain([*chain(), ROOT], ca.anchor, now=NOW)


def test_a_path_length_is_honoured():
    root = certificate("CN=root", (x509.BasicConstraints(True, 0), True), key=KEY)
    with pytest.raises(PkiError, match="allows 0 CAs"):
        bundles.verify_chain(chain(root=root), root, now=NOW)


URI = x509.UniformResourceIdentifier
CONSTRAINTS = x509.NameConstraints(
    [
        x509.DNSName("corp"),
        x509.IPAddress(ip_network("10.0.0.0/8")),
        URI("td"),
        x509.RFC822Name("corp"),
    ],
    [x509.DNSName("bank.corp")],
)


@pytest.mark.parametrize(
    "name",
    [
        x509.DNSName("a.CORP"),
        x509.IPAddress(ip_address("10.1.1.1")),
        URI("s://td:1/a"),
        x509.RFC822Name("a@corp"),
    ],
)
def test_names_inside_the_constraints_verify(name):
    links = chain((IS_CA, (CONSTRAINTS, True)), [(x509.SubjectAlternativeName([name]), False)])
    assert len(bundles.verify_chain(links, ROOT, now=NOW)) == 3


@pytest.mark.parametrize(
    "name",
    [
        *map(x509.DNSName, ["evilcorp", "a.bank.corp", "*.corp"]),
        *(x509.IPAddress(ip_address(text)) for text in ["11.0.0.1", "a00::"]),
        *map(URI, ["s://other/td", "urn:td"]),
        x509.RFC822Name("corp@evil"),
    ],
)
def test_names_outside_the_constraints_do_not(name):
    links = chain((IS_CA, (CONSTRAINTS, True)), [(x509.SubjectAlternativeName([name]), False)])
    with pytest.raises(PkiError, match="name constraints"):
        bundles.verify_chain(links, ROOT, now=NOW)


@pytest.mark.parametrize("name", [x509.DNSName("a.bank."), x509.RFC822Name("a@bank.")])
def test_a_final_dot_does_not_get_a_name_past_an_exclusion(name):
    excluded = x509.NameConstraints(None, [x509.DNSName("bank"), x509.RFC822Name("bank")])
    links = chain((IS_CA, (excluded, True)), [(x509.SubjectAlternativeName([name]), False)])
    with pytest.raises(PkiError, match="name constraints"):
        bundles.verify_chain(links, ROOT, now=NOW)


def test_what_strict_clients_hold_against_a_ca(ca):
    assert bundles.strict_tls_faults(testing.make_ca("lower", now=NOW, issuer=ca).chain) == ()
    assert bundles.strict_tls_faults(chain(middle=[(IS_CA[0], False)])[1]) == (
        "CN=middle has basic constraints that are not marked critical",
        "CN=middle has no key usage extension",
        "CN=middle has no subject key identifier",
        "CN=middle is an intermediate with no authority key identifier",
    )


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"is_ca": None}, "not a CA"),
        ({"usage": chains.key_usage(signs=True)}, "does not allow signing"),
        ({"subject": ""}, "empty subject"),
        ({"odd": (raw_extension("2.999.1", "0500")[0], True)}, "unknown critical extension"),
    ],
)
def test_each_fault_of_a_ca_is_named_alone(changes, fault):
    (found,) = bundles.strict_tls_faults(chains.make_ca(**changes).certificate)
    assert fault in found


def test_a_leaf_that_is_signed_with_sha1_is_refused():
    ca = chains.make_ca()
    body = chains.make_leaf(ca).certificate.to_cryptography().tbs_certificate_bytes
    sha256, sha1 = (
        der.sequence(der.element(der.OID, der.oid(f"1.2.840.10045.4.{end}")))
        for end in ("3.2", "1")
    )
    body = der.sequence(der.read(body, 0, der.SEQUENCE, "body")[0].replace(sha256, sha1))
    leaf = der.sequence(body, sha1, der.bits(ca.key.sign(body, ec.ECDSA(hashes.SHA1()))))
    with pytest.raises(PkiError, match="SHA-1"):
        bundles.verify_chain(leaf, ca.pem, now=chains.TODAY)


def test_the_api_servers_ca_file_must_be_text():
    with pytest.raises(PkiError, match="UTF-8"):
        bundles.apiserver_bundle(b"\xe9\n" + chains.make_ca().pem.encode())
