"""A real mutual TLS handshake, with OpenSSL's strict checks, over memory buffers."""

import ssl
from contextlib import suppress


def _context(protocol, credential_pem, trust_pem, path):
    context = ssl.SSLContext(protocol)
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_verify_locations(cadata=trust_pem)
    path.write_text(credential_pem)
    context.load_cert_chain(path)
    return context


def handshake(client_pem, server_pem, trust_pem, folder, hostname=None):
    """What the server learns of the client, and the client of the server."""
    client_context = _context(ssl.PROTOCOL_TLS_CLIENT, client_pem, trust_pem, folder / "client.pem")
    server_context = _context(ssl.PROTOCOL_TLS_SERVER, server_pem, trust_pem, folder / "server.pem")
    client_context.check_hostname = hostname is not None
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = client_context.wrap_bio(to_client, to_server, server_hostname=hostname)
    server = server_context.wrap_bio(to_server, to_client, server_side=True)
    for side in (client, server) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    client.write(b"ping")
    assert server.read() == b"ping"
    return server.getpeercert(), client.getpeercert()
