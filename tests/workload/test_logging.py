import logging
import ssl
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from k8scerts import policy, requesting, signing, testing, workload
from k8scerts.workload import _log
from tests.support.mesh import DB, WEB, connect, ends


def issue(folder, ca, *, age=timedelta(), usages=("client auth", "server auth")):
    """Write the files of `web`, with a certificate for an hour."""

    class Policy:
        def decide_pod(self, pcr):
            names = policy.SpiffePolicy("corp.example").decide_pod(pcr).alternative_names
            return policy.Template(alternative_names=names, usages=["digital signature", *usages])

    key = requesting.generate_key()
    request = testing.make_pcr(namespace="shop", key=key, max_expiration_seconds=3600)
    issued = signing.Signer("example.com/mesh", Policy(), ca).sign(
        request, now=datetime.now(UTC) - age
    )
    credential = requesting.Credential(key, issued.chain[0].pem)
    (folder / "credentials.pem").write_text(credential.bundle_pem)
    (folder / "trust.pem").write_text(ca.pem)
    return workload.Identity(folder)


def test_both_sides_hear_of_an_expired_certificate(mesh, db, tmp_path, caplog):
    web = issue(tmp_path, mesh.ca, age=timedelta(hours=2))
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(web.client_context(allow=DB), db.server_context(allow=WEB))
    assert "our own certificate" in caplog.text
    assert (
        "with a client failed: its certificate does not verify: certificate has expired"
        in caplog.text
    )


def test_a_certificate_from_the_future_is_told_of(mesh, tmp_path, caplog):
    issue(tmp_path, mesh.ca, age=timedelta(hours=-1)).files()
    assert "check this node's clock" in caplog.text


def test_a_peer_with_an_id_that_is_no_svid_is_not_said_to_have_none(mesh, db, tmp_path):
    web = issue(tmp_path, mesh.ca, usages=["client auth"])
    with pytest.raises(workload.PeerError, match=f"named .{WEB}., but .* not an X509-SVID"):
        connect(web.client_context(allow=DB), db.server_context(allow=WEB))


def knock(server, data):
    incoming = ssl.MemoryBIO()
    incoming.write(data)
    incoming.write_eof()
    with pytest.raises(ssl.SSLError):
        server.wrap_bio(incoming, ssl.MemoryBIO(), server_side=True).do_handshake()


def test_a_flood_is_one_line_a_minute_and_hides_no_other_cause(web, db, caplog, monkeypatch):
    server = db.server_context(allow=DB)
    for _ in range(100):
        knock(server, b"GET / HTTP/1.1\r\n\r\n")
    with pytest.raises(workload.PeerError):
        connect(web.client_context(allow=DB), server)
    first, second = caplog.messages
    assert first.endswith("failed: http request")
    assert second.endswith("not allowed (99 earlier lines left out)")
    later = _log.time.monotonic() + 61
    monkeypatch.setattr(_log, "time", type("Clock", (), {"monotonic": lambda: later}))
    knock(server, b"GET / HTTP/1.1\r\n\r\n")
    assert len(caplog.messages) == 3


def test_a_flood_of_different_peers_is_bounded_too(tmp_path, caplog):
    server = testing.make_identity(tmp_path / "db", "shop", "db").server_context(allow=WEB)
    for number in range(15):
        client = testing.make_identity(tmp_path / "x", "shop", f"x{number}")
        with pytest.raises(workload.PeerError):
            connect(client.client_context(allow=DB), server)
    assert len(caplog.messages) == 10


def test_a_tcp_probe_is_not_logged(db, caplog):
    knock(db.server_context(allow=WEB), b"")
    assert not caplog.records


def test_a_log_handler_may_use_the_context(mesh, db):
    folder = mesh.start("web")
    client = workload.Identity(
        folder / "identity", trust=folder / "trust/trust.pem"
    ).client_context(allow=DB)
    server, shipped = db.server_context(allow=WEB), []

    class Shipper(logging.Handler):
        def emit(self, record):
            with suppress(OSError):
                shipped.append(connect(client, server))

    _log.log.addHandler(handler := Shipper())
    try:
        (folder / "identity/credentials.pem").write_text("broken")
        thread = threading.Thread(target=ends, args=[client, server], daemon=True)
        thread.start()
        thread.join(30)
    finally:
        _log.log.removeHandler(handler)
    assert len(shipped) == 1
