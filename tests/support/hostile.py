"""Work on inputs that are built to be slow, each as a function of its size in bytes."""

import contextlib

from k8scerts import DecodeError, bundles, from_dict, pki, validation
from k8scerts.pki import _alternative_names
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _email, _uri
from k8scerts.pki.reading import _pem as pem
from tests.support.objects import certificate

LEAF = certificate("CN=leaf")


def repeated(piece, before=b"", after=b""):
    def work(size):
        text = before + piece * ((size - 99) // len(piece)) + after
        return validation.validate_trust_bundle(text)[:9], bundles.collect_anchors(text).dropped[:9]

    return work


def deep_der(size):
    headers = (
        b"\x30\x83" + length.to_bytes(3) for length in range(size + 0x10000, 0x10000 - 1, -5)
    )
    data = b"".join(headers).ljust(size + 0x10005, b"\0")
    return validation.validate_certificate_chain(pem.encode(pem.CERTIFICATE, data))


def huge_serial(size):
    outer = der.each_any(der.read(LEAF.der, 0, der.SEQUENCE, "")[0], "")
    body = outer[0][1].replace(b"\2\1\7", der.natural(256**size), 1)
    parts = der.element(der.SEQUENCE, body), *(der.element(*part) for part in outer[1:])
    return pki.Certificate.from_der(der.sequence(*parts))


def not_base64(size):
    with contextlib.suppress(DecodeError):
        from_dict(
            {
                "apiVersion": "certificates.k8s.io/v1",
                "kind": "CertificateSigningRequest",
                "spec": {"request": "A" * size + "!"},
            }
        )
    return True


SHAPES = {
    "BEGIN lines": repeated(b"-----BEGIN CERTIFICATE-----\n"),
    "BEGIN lines, then an END": repeated(b"-----BEGIN X-----\n", after=b"-----END X-----\n"),
    "BEGINs on one line": repeated(b"-----BEGIN "),
    "END lines": repeated(b"\n-----END X-----"),
    "ENDs on one line": repeated(b"-----END x", before=b"-----BEGIN X-----"),
    "headers": repeated(b"a: b\n", before=b"-----BEGIN X-----\n", after=b"-----END Y-----\n"),
    "dashes": repeated(b"-", before=b"-----BEGIN "),
    "blank lines": repeated(b" \n"),
    "blanks": repeated(b" ", before=b"-----BEGIN X-----"),
    "deep DER": deep_der,
    "a huge serial": huge_serial,
    "many names": lambda size: len(
        _alternative_names.read(der.sequence(b"\x82\0" * (size // 2))).dns_names
    ),
    "nested comments": lambda size: _email.is_mail_address(
        "a@b " + "(" * (size // 2) + ")" * (size // 2)
    ),
    "a long phrase": lambda size: _email.is_mail_address("a (b) " * (size // 6)),
    "a long URI": lambda size: len(
        _uri.parse_uri("x://" + "a." * (size // 4) + "a/" + " " * (size // 2)).text
    ),
    "nearly base64": not_base64,
}
