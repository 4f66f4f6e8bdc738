"""Entries of a PEM file that k8scerts can read, and that some TLS library cannot.

Upstream: `X509KeyPair` in src/crypto/tls/tls.go (Go), which takes a key under any label that ends
in PRIVATE KEY. `parseECPrivateKey` in src/crypto/x509/sec1.go (Go), which takes only named curves.
"""

import re
from collections.abc import Iterator

from k8scerts.lint import Code
from k8scerts.lint._internal import Client, Flaw
from k8scerts.pki._internal import Form

_OPENSSL_CLIENTS = (Client.OPENSSL, Client.PYTHON)
_EMPTY_LINE = re.compile(rb"\n[ \t\r]*\n")
# The OID prime-field. It opens the numbers of a curve that has no name (RFC 3279, section 2.3.5).
_PRIME_FIELD = bytes.fromhex("06072a8648ce3d0101")
# After its version, each encoding of a key goes on with another tag.
_TAG_AFTER_VERSION = re.compile(rb"\x30(?:[\x00-\x7f]|\x81.|\x82..)\x02\x01.(.)", re.DOTALL)
_LABEL_BY_TAG = {b"\x30": "PRIVATE KEY", b"\x02": "RSA PRIVATE KEY", b"\x04": "EC PRIVATE KEY"}


def layout_flaws(where: str, form: Form, block: bytes) -> Iterator[Flaw]:
    """Yield a doubt if a block has an empty line, which OpenSSL takes for the end of headers."""
    if form in (Form.CERTIFICATE, Form.PRIVATE_KEY) and _EMPTY_LINE.search(block):
        cause = f"{where} has an empty line, which OpenSSL may refuse"
        yield Flaw(
            Code.NOT_JUDGED, cause, "remove the empty lines", fails=(), unsure=_OPENSSL_CLIENTS
        )


def key_encoding_flaws(where: str, label: str, der: bytes) -> Iterator[Flaw]:
    """Yield what a client holds against the way in which a private key is written."""
    if not label.endswith("PRIVATE KEY"):  # It is no PEM key at all, which has its own flaw.
        return
    if _PRIME_FIELD in der:
        cause = f"{where} spells out its curve, and Go takes only a curve's name"
        fix = "convert it with `openssl ec -param_enc named_curve`"
        yield Flaw(Code.NOT_LOADABLE, cause, fix, fails=(Client.GO,))
    start = _TAG_AFTER_VERSION.match(der)
    right_label = _LABEL_BY_TAG.get(start[1]) if start else None
    if right_label and label != right_label:
        cause = f"{where} has the label of another kind of key, which OpenSSL may refuse"
        fix = f"write {right_label} in its first and last line"
        yield Flaw(Code.NOT_JUDGED, cause, fix, fails=(), unsure=_OPENSSL_CLIENTS)
