import base64

import pytest

from k8scerts import PkiError, pki, validation
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.recognizing import _diagnosis as diagnosis

BLOCK = b"-----BEGIN A-----\nAAAA\n-----END A-----\n"


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        (BLOCK + b"comment\n" + BLOCK, [1, 2]),
        (BLOCK.replace(b"AAAA", b"A A\tA\r\nA"), [1]),
        (b"-----BEGIN A-----\n" + BLOCK, [2]),
        (BLOCK.replace(b"AAAA", b"AAAA====") + BLOCK, [2]),
        (b"-----BEGIN A-----\nk: v\n-----END A-----\n", []),
        (b"-----BEGIN A-----\n-----END A: v\n" + BLOCK, []),
        (BLOCK[:-1] + b"\r", []),
    ],
)
def test_malformed_blocks_are_skipped_but_counted(text, positions):
    assert [block.position for block in pem.blocks(text)] == positions


MANGLED_PEM = {
    "byte-order mark": lambda text: "\ufeff" + text,
    "indented": lambda text: "  " + text,
    "turned into spaces": lambda text: text.replace("\n", " "),
    "backslash": lambda text: text.replace("\n", "\\n"),
    "carriage return": lambda text: text.replace("\n", "\r"),
    "word processor": lambda text: text.replace("-----", "\u2014\u2013"),
    "invisible": lambda text: text.replace(" ", "\xa0"),
    "extra pair of quotes": lambda text: f'"{text}"',
    "bytes object": lambda text: str(text.encode()),
    "HTML": lambda text: text.replace("\n", "<br>"),
    "URL-encoded": lambda text: text.replace("\n", "%0A"),
    "echo": lambda text: "-n " + text,
    "colour codes": lambda text: "\x1b[1m" + text,
    "text before BEGIN": lambda text: "> " + text,
    "text after its END": lambda text: text.rstrip() + " # root",
    "no line break between": lambda text: text.rstrip() + text,
    "END line is missing": lambda text: text[:300],
    "BEGIN line is missing": lambda text: text[28:],
    "does not match": lambda text: text.replace("END CERTIFICATE", "END CERT"),
    "five dashes": lambda text: text[1:],
    "stray character": lambda text: text[:300] + "!" + text[300:],
    "one layer of base64 too many": lambda text: base64.b64encode(text.encode()).decode(),
    "bare base64": lambda text: "\n".join(text.splitlines()[1:-1]),
    "UTF-16": lambda text: text.encode("utf-16"),
    "DER, not PEM": lambda text: pki.load_certificates(text)[0].der,
    "never rendered": lambda _: "{{ .Values.ca }}",
    "not set": lambda _: "<no value>",
    "never expanded": lambda _: "${CA}",
    "name of a file": lambda _: "certs/ca.pem",
    "placeholder": lambda _: "REDACTED",
    "holds a placeholder": lambda text: text[:28] + "...\n" + text[-26:],
    "it holds a placeholder": lambda _: base64.b64decode("CHANGEME"),
    "web page": lambda _: "<!DOCTYPE html><title>404</title>",
    "empty": lambda _: "\n",
}


@pytest.mark.parametrize("cause", MANGLED_PEM)
def test_mangled_pem_is_told_its_cause(ca, cause):
    (error,) = validation.validate_trust_bundle(MANGLED_PEM[cause](ca.anchor.pem))
    assert cause in error.detail


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("$(cat a.csr | base64)", "never run"),
        ("QUJD%", "zsh"),
        ("PUT-THE-REQUEST-IN", "placeholder"),
        ("your_base64_csr", "placeholder"),
        ("QUJD QUJD", "joins wrapped lines"),
        ("QUJD ", "start or end"),
        ("QU-_", "URL-safe"),
        ("QQ==QQ==", "two values"),
        ("QUJDQQ", "padding"),
        ("QUJD...", "shortened"),
        ("b'QUJD'", "bytes object"),
        ("QU&#43;D", "HTML"),
        ("QUJD\\n", "backslash"),
        ("\ufeffQUJD", "byte-order mark"),
        ("-----BEGIN CERTIFICATE REQUEST-----", "not encoded"),
    ],
)
def test_mangled_base64_is_told_its_cause(text, cause):
    assert pem.unbase64(text.encode()) is None
    assert cause in diagnosis.why_not_base64(text).cause


def test_loading_does_not_pass_over_a_damaged_certificate(ca):
    with pytest.raises(PkiError, match=r"entry 2 \(CN=test-ca\) is damaged"):
        pki.load_certificates(ca.anchor.pem + ca.anchor.pem[:400])
