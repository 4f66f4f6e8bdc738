"""What proves who we are, and the TLS context that carries it."""

import ssl
import time
from contextlib import suppress

import attrs

from k8scerts.controller._errors import LoginError
from k8scerts.errors import PkiError
from k8scerts.pki._internal import pem
from k8scerts.workload._internal import load_credentials


@attrs.frozen(repr=False, kw_only=True)
class Credentials:
    """A header, a client certificate, or both.

    Attributes:
        authorization: The value of the header of that name.
        expires_at: In seconds since 1970, if whoever gave them has said.
    """

    authorization: str = ""
    chain: bytes = b""
    key: bytes = b""
    expires_at: float | None = None

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and time.time() >= self.expires_at


def tls_context(anchors: bytes | None, *, verify: bool = True) -> ssl.SSLContext:
    """Return a context that verifies a server as Go does. With None, it has the system's CAs."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Unlike Python's default context, Go needs no key identifiers, which the CAs of older clusters
    # lack. It takes an intermediate as an anchor, and no common name as a host name.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.hostname_checks_common_name = False
    if not verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    elif anchors is None:
        context.load_default_certs()
    elif not _load_anchors(context, anchors):
        raise LoginError("the file or the data of the CA has no certificate in PEM")
    return context


def _load_anchors(context: ssl.SSLContext, anchors: bytes) -> int:
    """Load each certificate that can be read, as Go does, and return their number."""
    loaded = 0
    for block in pem.blocks(anchors):
        if block.label == pem.CERTIFICATE and block.der:
            with suppress(ssl.SSLError):
                context.load_verify_locations(cadata=block.der)
                loaded += 1
    return loaded


def present(context: ssl.SSLContext, chain: bytes, key: bytes) -> None:
    """Have the context present this client certificate."""
    try:
        load_credentials(context, chain, key)
    except PkiError as error:
        raise LoginError(f"the client certificate or its key is unusable: {error}") from None
