import pickle
import ssl

import pytest

from k8scerts import ArgumentError, testing, workload
from k8scerts.requesting import SpiffeID
from tests.support.chains import make_ca, make_leaf
from tests.support.mesh import DB, WEB, connect, ends, identity_in

DOMAIN = "spiffe://corp.example"


@pytest.mark.parametrize(
    "allow",
    [
        WEB,
        [DB, WEB],
        {SpiffeID.parse(WEB)},
        f"{DOMAIN}/ns/shop/sa/*",
        f"{DOMAIN}/ns/*/sa/web",
        f"{DOMAIN}/**",
        f"{DOMAIN}/ns/sh*/sa/*",
        f"{DOMAIN}/**/web",
        lambda peer: peer == WEB,
        lambda peer: peer.namespace == "shop",
    ],
)
def test_an_allowed_client_is_let_in_and_each_side_knows_the_other(web, db, allow):
    both = connect(web.client_context(allow=DB), db.server_context(allow=allow))
    assert [str(workload.peer(end)) for end in both] == [DB, WEB]


@pytest.mark.parametrize(
    ("allow", "cause"),
    [
        (DB, "not allowed"),
        (f"{WEB}2", "not allowed"),
        (WEB[:-1], "not allowed"),
        (f"{DOMAIN}/ns/sho/**", "not allowed"),
        (f"{DOMAIN}/*", "not allowed"),
        ("spiffe://corp-example/**", "not allowed"),
        (f"{DOMAIN}/ns/sh*/web", "not allowed"),
        (lambda peer: peer not in {WEB, DB}, "not allowed"),
        (lambda peer: False, "not allowed"),
        (lambda peer: "no", "True or False, not a str"),
        (lambda peer: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_any_other_client_fails_in_the_handshake_and_is_logged(web, db, caplog, allow, cause):
    with pytest.raises(workload.PeerError, match=cause):
        connect(web.client_context(allow=DB), db.server_context(allow=allow))
    assert cause in caplog.text


def test_a_client_sends_nothing_to_another_server(web, db):
    with pytest.raises(ssl.SSLCertVerificationError, match=f"{DB}, which is not allowed") as caught:
        connect(web.client_context(allow=WEB), db.server_context(allow=WEB))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    "allow",
    [
        [],
        "",
        None,
        3,
        "web",
        "spiffe://*/ns/a",
        f"{DOMAIN}/ns/shop/*",
        f"{WEB}**",
        f"{DOMAIN}/ns/{{namespace}}/**",
    ],
)
def test_an_allow_that_is_surely_a_mistake_is_refused(db, allow):
    with pytest.raises(ArgumentError):
        db.server_context(allow=allow)


def test_a_peer_with_no_spiffe_id_is_refused_even_if_anyone_is_allowed(tmp_path):
    leaf = make_leaf(ca := make_ca())
    (tmp_path / "credentials.pem").write_text(leaf.key_pem + leaf.pem)
    (tmp_path / "trust.pem").write_text(ca.pem)
    identity = workload.Identity(tmp_path)
    server = identity.server_context(allow=lambda peer: True)
    with pytest.raises(workload.PeerError, match="no SPIFFE ID"):
        connect(identity.client_context(dns_name="web.example"), server)


def test_there_is_no_default_for_who_is_allowed(web):
    with pytest.raises(TypeError, match="allow"):
        web.server_context()
    with pytest.raises(ArgumentError, match="allow or dns_name"):
        web.client_context()


def test_a_dns_name_is_checked_whatever_host_the_library_names(web, db):
    server = db.server_context(allow=WEB)
    assert connect(web.client_context(dns_name="db.shop.svc"), server, server_hostname="10.0.0.1")
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        connect(web.client_context(dns_name="pay.shop.svc"), server, server_hostname="db.shop.svc")
    with pytest.raises(workload.PeerError):
        connect(web.client_context(dns_name="db.shop.svc", allow=WEB), server)


@pytest.mark.parametrize("name", ["", ".shop.svc", "*.shop.svc"])
def test_a_dns_name_that_would_fit_many_servers_is_refused(web, name):
    with pytest.raises(ArgumentError):
        web.client_context(dns_name=name)


def test_a_client_with_no_certificate_is_not_let_in(mesh, db):
    nobody = identity_in(mesh.start("web"), credentials=None)
    with pytest.raises(ssl.SSLError, match="did not return a certificate"):
        connect(nobody.client_context(allow=DB), db.server_context(allow=lambda peer: True))
    with pytest.raises(ArgumentError, match="needs credentials"):
        nobody.server_context(allow=WEB)


def test_peer_answers_only_for_a_connection_that_was_allowed(web, db):
    waiting, _ = ends(web.client_context(allow=DB), db.server_context(allow=WEB))
    with pytest.raises(workload.PeerError):
        workload.peer(waiting)
    buffers = ssl.MemoryBIO(), ssl.MemoryBIO()
    unchecked = ssl.create_default_context().wrap_bio(*buffers, server_hostname="db")
    with pytest.raises(ArgumentError):
        workload.peer(unchecked)


def test_several_trust_domains_are_warned_of(db):
    with pytest.warns(UserWarning, match="cannot say which anchor is whose") as warned:
        db.server_context(allow=[WEB, "spiffe://partner.example/**"])
    assert warned[0].filename == __file__


def test_a_function_that_lets_in_a_second_trust_domain_is_logged_once(tmp_path, caplog):
    server = testing.make_identity(tmp_path / "db", "shop", "db").server_context(allow=bool)
    for domain in ("a.example", "a.example", "b.example", "c.example"):
        client = testing.make_identity(tmp_path / "web", "shop", "web", trust_domain=domain)
        assert connect(client.client_context(allow=DB), server)
    assert caplog.text.count("cannot say which anchor is whose") == 1


def test_an_id_is_equal_to_its_text_and_says_that_a_pattern_is_none():
    web = workload.SpiffeID.parse(WEB)
    assert (web == WEB, web != DB, web in {WEB, DB}, WEB in {web, DB}, web != 3) == (True,) * 5
    with pytest.warns(UserWarning, match="matches"):
        assert web not in [DB, f"{DOMAIN}/**"]
