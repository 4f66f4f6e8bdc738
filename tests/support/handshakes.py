"""What OpenSSL makes of a case, found by a real handshake in memory."""

import ssl
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.chains import Case, sound_server


def openssl_accepts(case: Case, *, strict: bool) -> bool:
    """With `strict`, the verifying side has the flags that Python 3.13 sets by default."""
    server_case = case if case.role == "server" else sound_server()
    try:
        client = ssl.create_default_context(cadata=server_case.anchors)
        if case.role == "server":
            server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            verifier = client
        else:
            server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cadata=case.anchors)
            server.verify_mode = ssl.CERT_REQUIRED
            verifier = server
            _load_credential(client, case)
        _load_credential(server, server_case)
        verifier.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST
        if strict:
            verifier.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        _shake_hands(client, server, server_case.host)
    except ssl.SSLError:
        return False
    return True


def _load_credential(context, case):
    with TemporaryDirectory() as directory:
        path = Path(directory, "credential.pem")
        path.write_text(case.chain + case.key)
        context.load_cert_chain(path)


def _shake_hands(client_context, server_context, host):
    """Run until both sides finish: under TLS 1.3 a client does so before it has been judged."""
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    unfinished = [
        client_context.wrap_bio(to_client, to_server, server_hostname=host),
        server_context.wrap_bio(to_server, to_client, server_side=True),
    ]
    for _ in range(10):
        unfinished = [side for side in unfinished if not _advance(side)]
        if not unfinished:
            return
    raise AssertionError("the handshake reached no verdict")


def _advance(side):
    try:
        side.do_handshake()
    except ssl.SSLWantReadError:
        return False
    return True
