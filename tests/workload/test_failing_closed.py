"""What libraries do to a context, and to its connections."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from k8scerts import ArgumentError, workload
from tests.support.mesh import DB, WEB, connect, ends


def loosen(context, anchor):
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.load_default_certs()
    context.set_default_verify_paths()
    context.load_verify_locations(cadata=anchor.pem)
    ssl.SSLContext.load_verify_locations(context, cadata=anchor.pem)
    return context


def plain_client(folder):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.load_cert_chain(folder / "identity/credentials.pem")
    return context


def test_a_library_cannot_add_anchors_or_turn_verification_off(web, db, strangers):
    client = loosen(web.client_context(allow=DB), strangers.ca.anchor)
    server = loosen(db.server_context(allow=WEB), strangers.ca.anchor)
    assert connect(client, server)
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(client, strangers.identity("db").server_context(allow=WEB))
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(plain_client(strangers.start("web")), server)


def test_a_library_that_goes_round_the_contexts_methods_gets_no_connection(web, db):
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = ssl.SSLContext.wrap_bio(web.client_context(allow=DB), to_client, to_server, False, "a")
    server = db.server_context(allow=WEB).wrap_bio(to_server, to_client, server_side=True)
    for side in (client, server):
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    with pytest.raises(ssl.SSLCertVerificationError):
        client.do_handshake()


def test_a_handshake_that_is_left_to_read_and_write_is_checked_every_time(web, db):
    client, server = ends(web.client_context(allow=DB), db.server_context(allow=DB))
    for attempt in (lambda: client.write(b"secret"), server.read, lambda: client.write(b"secret")):
        with suppress(ssl.SSLWantReadError):
            attempt()
    for attempt in (server.read, server.read, lambda: server.write(b"secret")):
        with pytest.raises(workload.PeerError):
            attempt()


@pytest.mark.parametrize(
    "use",
    [
        lambda end: end.send(b"secret"),
        lambda end: end.sendall(b"secret"),
        lambda end: end.write(b"secret"),
        lambda end: end.recv(1),
        lambda end: end.recv_into(bytearray(1)),
    ],
)
def test_a_socket_with_a_delayed_handshake_is_checked(web, db, use):
    client_end, server_end = socket.socketpair()
    with ThreadPoolExecutor() as pool:
        server = pool.submit(db.server_context(allow=WEB).wrap_socket, server_end, server_side=True)
        client = web.client_context(allow=WEB).wrap_socket(
            client_end, do_handshake_on_connect=False
        )
        with client, pytest.raises(workload.PeerError):
            use(client)
        # Newer Pythons raise where older ones read nothing. Either way no secret has come.
        with server.result() as end, suppress(BrokenPipeError):
            assert end.recv(10) == b""


def test_no_session_is_resumed(mesh, db):
    client, server = plain_client(mesh.start("web")), db.server_context(allow=WEB)
    first, other = connect(client, server)
    other.write(b"pong")
    first.read()
    assert not first.session.has_ticket
    ours = mesh.identity("app").client_context(allow=DB)
    again, _ = connect(ours, db.server_context(allow=lambda peer: True), session=first.session)
    assert not again.session_reused


def test_an_older_protocol_is_refused(mesh, db):
    client, server = plain_client(mesh.start("web")), db.server_context(allow=WEB)
    client.maximum_version = server.minimum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError, match="protocol"):
        connect(client, server)


def test_a_listening_socket_follows_the_files(mesh, web, db):
    plain = socket.create_server(("127.0.0.1", 0))
    with db.server_context(allow=WEB).wrap_socket(plain, server_side=True) as listener:
        mesh.change_ca()
        with ThreadPoolExecutor() as pool:
            accepted = pool.submit(listener.accept)
            link = socket.create_connection(listener.getsockname())
            with web.client_context(allow=DB).wrap_socket(link), accepted.result()[0] as end:
                assert str(workload.peer(end)) == WEB


def test_alpn_outlasts_a_refresh(mesh, web, db):
    contexts = web.client_context(allow=DB), db.server_context(allow=WEB)
    for context in contexts:
        context.set_alpn_protocols(["h2"])
    mesh.refresh()
    assert [end.selected_alpn_protocol() for end in connect(*contexts)] == ["h2", "h2"]


def test_a_context_for_the_other_side_is_named(web):
    with pytest.raises(ArgumentError, match="use client_context"):
        connect(web.server_context(allow=DB), web.server_context(allow=DB))
