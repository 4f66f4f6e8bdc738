"""What we say of OpenSSL and of Python 3.13 is compared with a real handshake."""

import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from k8scerts import pki
from k8scerts.lint.tls._handshakes import handshake_flaws, login_flaws
from tests.support import chains
from tests.support.chains import CLIENT, SERVER, TODAY, key_usage, make_ca, make_leaf, purposes
from tests.support.handshakes import openssl_accepts
from tests.support.mesh import connect
from tests.support.objects import dns, key_of, raw_extension

GO, OPENSSL, PYTHON = EVERY = "Go", "OpenSSL", "Python 3.13"
BUT_GO = OPENSSL, PYTHON
ROOT = make_ca()
LOWER = make_ca("CN=lower", ROOT)
ELSEWHERE = x509.NameConstraints([x509.DNSName("other.example")], None), True


def under(ca, **changes):
    return [make_leaf(ca, **changes)], [ca]


CASES = {
    "sound": (*under(ROOT), None, ()),
    "an intermediate": ([make_leaf(LOWER), LOWER], [ROOT], None, ()),
    "its own anchor": ([(own := make_leaf(None, issuers_id=None))], [own], None, ()),
    "beside an expired anchor": ([make_leaf(ROOT)], [make_ca(days=(-9, -2)), ROOT], None, ()),
    "expired": (*under(ROOT, days=(-9, -1)), "certificate-expired", EVERY),
    "an expired CA": (*under(make_ca(days=(-9, -1))), "certificate-expired", EVERY),
    "early": (*under(ROOT, days=(1, 9)), "certificate-not-yet-valid", EVERY),
    "another CA": ([make_leaf(ROOT)], [make_ca("CN=other")], "untrusted-chain", EVERY),
    "a namesake of its CA": ([make_leaf(ROOT)], [make_ca()], "untrusted-chain", EVERY),
    "no intermediate": ([make_leaf(LOWER)], [ROOT], "untrusted-chain", EVERY),
    "outside constraints": (*under(make_ca(limits=ELSEWHERE)), "untrusted-chain", EVERY),
    "for email": (*under(ROOT, eku=purposes(x509.OID_EMAIL_PROTECTION)), "wrong-purpose", EVERY),
    "a leaf that may only issue": (
        *under(ROOT, usage=key_usage(issues=True)),
        "go-only",
        BUT_GO,
    ),
    "a CA for clients": (
        *under(make_ca(eku=purposes(CLIENT)), eku=purposes(SERVER)),
        "wrong-purpose",
        EVERY,
    ),
    "P-224": (*under(ROOT, key=ec.generate_private_key(ec.SECP224R1())), "unusable-key", EVERY),
    "RSA 1024": (*under(ROOT, key=key_of("RSA1024")), "unusable-key", BUT_GO),
    "RSA 2040": (*under(ROOT, key=rsa.generate_private_key(65537, 2040)), None, ()),
    "a CA of RSA 1024": (*under(make_ca(key=key_of("RSA1024"))), "unusable-key", BUT_GO),
    "only a common name": (
        *under(ROOT, subject="CN=web.example", names=None),
        "unusable-name",
        [GO],
    ),
    "for any purpose": (
        *under(ROOT, eku=purposes(x509.ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE)),
        "go-only",
        BUT_GO,
    ),
    "its CA's subject": (
        *under(ROOT, subject="CN=root", own_id=None, issuers_id=None),
        "go-only",
        BUT_GO,
    ),
    "an anchor that is no root": (*under(LOWER), "go-only", [OPENSSL]),
    "a trusted intermediate and its root": ([make_leaf(LOWER)], [LOWER, ROOT], None, ()),
    "no identifiers": (*under(ROOT, own_id=None, issuers_id=None), "leaf-not-strict", [PYTHON]),
    "no subject": (*under(ROOT, subject=""), "leaf-not-strict", [PYTHON]),
    "no subject, critical names": (
        *under(ROOT, subject="", names=(dns("web.example")[0], True)),
        None,
        (),
    ),
    "a leaf that may sign": (
        *under(ROOT, usage=key_usage(signs=True, issues=True)),
        "leaf-not-strict",
        [PYTHON],
    ),
    "a CA with no key usage": (*under(make_ca(usage=None)), "anchor-not-strict", [PYTHON]),
}


def certificates(holders):
    return [holder.certificate for holder in holders]


def shakes_hands(chain, anchors, flags, file):
    client = ssl.create_default_context(cadata="".join(ca.pem for ca in anchors))
    client.verify_flags = flags
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    file.write_text(chain[0].key_pem + "".join(link.pem for link in chain))
    try:
        server.load_cert_chain(file)
        return bool(connect(client, server, server_hostname="web.example"))
    except ssl.SSLError:
        return False


@pytest.mark.parametrize(("chain", "anchors", "code", "failing"), CASES.values(), ids=CASES)
def test_it_names_the_cause_and_the_clients_that_fail(chain, anchors, code, failing, tmp_path):
    flaws = list(handshake_flaws(certificates(chain), certificates(anchors), TODAY))
    assert [flaw.code for flaw in flaws[:1]] == ([code] if code else [])
    assert {client for flaw in flaws for client in flaw.fails} == set(failing)
    strict = ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    for client, flags in ((OPENSSL, ssl.VERIFY_DEFAULT), (PYTHON, strict)):
        assert shakes_hands(chain, anchors, flags, tmp_path / "own") == (client not in failing)


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({"own_id": None, "issuers_id": None}, []),  # Only the server, in Go, verifies it.
        ({"subject": "CN=ann,O=system:masters", "eku": purposes(CLIENT)}, []),
        ({"eku": purposes(SERVER)}, ["wrong-purpose"]),
        ({"subject": "O=dev"}, ["no-common-name"]),
        ({"subject": "CN=system:masters"}, ["group-as-user"]),
        ({"key": key_of("RSA1024")}, ["unusable-key"]),
    ],
)
def test_a_login_needs_a_user_and_the_purpose_of_a_client(changes, codes):
    chain, anchors = map(certificates, under(ROOT, **changes))
    assert [flaw.code for flaw in login_flaws(chain, anchors, TODAY)] == codes


def test_go_takes_the_path_whose_purposes_fit(tmp_path):
    for_clients = make_ca(key=ROOT.key, eku=purposes(CLIENT))
    chain, anchors = [make_leaf(ROOT, eku=purposes(SERVER))], [for_clients, ROOT]
    flaws = handshake_flaws(certificates(chain), certificates(anchors), TODAY)
    assert {client for flaw in flaws for client in flaw.fails} == set(BUT_GO)
    assert not shakes_hands(chain, anchors, ssl.VERIFY_DEFAULT, tmp_path / "own")

    for_servers = make_ca(key=ROOT.key, eku=purposes(SERVER))
    user = certificates([make_leaf(ROOT, eku=purposes(CLIENT))])
    assert list(login_flaws(user, certificates([for_servers, ROOT]), TODAY)) == []


def other_name(text):
    return x509.OtherName(x509.ObjectIdentifier("2.999.5"), b"\x0c\x01" + text)


WITH_OTHER_NAME = x509.SubjectAlternativeName([x509.DNSName("web.example"), other_name(b"a")])
FOR_OTHER_NAMES = make_ca(limits=(x509.NameConstraints([other_name(b"b")], None), False))
EXPIRED = make_ca("CN=expired", ROOT, days=(-9, -1))
PINNED = make_leaf(EXPIRED)
RENEWED = make_ca(names=dns("web.example"), usage=None)
REFUSED = {
    "an empty list of purposes": (*under(ROOT, eku=raw_extension("2.5.29.37", "3000")), OPENSSL),
    "a constrained otherName": (*under(FOR_OTHER_NAMES, names=(WITH_OTHER_NAME, False)), OPENSSL),
    "a CA with an empty list of names": (
        *under(make_ca(names=raw_extension("2.5.29.17", "3000"))),
        PYTHON,
    ),
    "a trusted leaf, sent with an expired CA": ([PINNED, EXPIRED], [PINNED], PYTHON),
    "a self-signed leaf, renewed with its key": (
        [RENEWED],
        [make_ca(key=RENEWED.key, names=dns("web.example"), usage=None)],
        GO,
    ),
}


@pytest.mark.parametrize(("chain", "anchors", "client"), REFUSED.values(), ids=REFUSED)
def test_an_odd_chain_that_a_client_refuses_gets_no_yes(chain, anchors, client):
    flaws = handshake_flaws(certificates(chain), certificates(anchors), TODAY)
    assert not all(flaw.spares(client) for flaw in flaws)


def test_go_is_judged_on_the_branch_that_reaches_the_anchor():
    expired = make_ca(days=(-9, -1))
    lower = make_ca("CN=lower", expired)
    crossed = make_ca("CN=lower", make_ca("CN=other"), key=lower.key)
    chain = certificates([make_leaf(lower), crossed, lower])
    flaws = handshake_flaws(chain, [expired.certificate], TODAY)
    assert [flaw.code for flaw in flaws if GO in flaw.fails] == ["certificate-expired"]


@pytest.mark.parametrize(
    "change", [{"version": 1}, {"basic": None, "usage": key_usage(signs=True, issues=True)}]
)
def test_strict_mode_refuses_a_self_signed_leaf_that_is_half_a_ca(change):
    case = chains._build("client", {"leaf": change}, "self-signed-leaf", "self-signed-leaf")
    own = pki.load_certificates(case.chain)
    flaws = handshake_flaws(own, own, TODAY)
    assert PYTHON in {client for flaw in flaws for client in flaw.fails}
    assert openssl_accepts(case, strict=False)
    assert not openssl_accepts(case, strict=True)
