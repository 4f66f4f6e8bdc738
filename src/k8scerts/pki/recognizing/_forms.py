"""Telling what a piece of DER is by its shape, whatever its label or file name says."""

import re
from enum import StrEnum

from k8scerts.errors import PkiError
from k8scerts.pki.reading import _der as der


class Form(StrEnum):
    CERTIFICATE = "a certificate"
    REQUEST = "a certificate request"
    REVOCATION_LIST = "a revocation list"
    PKCS7 = "a PKCS#7 bundle"
    PKCS12 = "a PKCS#12 file"
    PRIVATE_KEY = "a private key"
    ENCRYPTED_KEY = "an encrypted private key"
    PUBLIC_KEY = "a public key"
    CURVE = "the parameters of a curve"
    UNKNOWN = "of no known form"


CONTAINERS_AND_KEYS = (Form.PKCS7, Form.PKCS12, Form.PRIVATE_KEY, Form.ENCRYPTED_KEY)
UNPACK = {
    Form.PKCS7: "unpack it with `openssl pkcs7 -print_certs`",
    Form.PKCS12: "take its certificates out with `openssl pkcs12 -nokeys`",
}

_LENGTH = rb"(?:[\x00-\x80]|\x81.|\x82..|\x83...)"
_SEQUENCE = rb"\x30" + _LENGTH
_PKCS = rb"\x06.\x2a\x86\x48\x86\xf7\x0d\x01"  # an OID under 1.2.840.113549.1

# Only the first bytes are looked at, so what is cut short is still known. The first match wins.
_SHAPES = {
    Form.PKCS7: _SEQUENCE + _PKCS + rb"\x07\x02",
    Form.PKCS12: _SEQUENCE + rb"\x02\x01\x03" + _SEQUENCE + _PKCS,
    Form.CURVE: rb"\x06|%b\x02\x01\x01%b\x06.\x2a\x86\x48\xce\x3d\x01" % (_SEQUENCE, _SEQUENCE),
    Form.PRIVATE_KEY: rb"%b\x02\x01(?:[\0\1]%b\x06|\x01\x04|\x00\x02)" % (_SEQUENCE, _SEQUENCE),
    Form.ENCRYPTED_KEY: _SEQUENCE * 2 + _PKCS + rb"[\x05\x0c]",
    Form.PUBLIC_KEY: _SEQUENCE * 2 + rb"\x06",
    Form.REQUEST: _SEQUENCE * 2 + rb"\x02\x01.(?:\x30\x00|%b\x31)" % _SEQUENCE,
    Form.REVOCATION_LIST: _SEQUENCE * 3 + rb"\x06",
    Form.CERTIFICATE: _SEQUENCE * 2 + rb"[\xa0\x02]",
}

# No text holds this: after "0", UTF-8 has no such byte and ASCII has no such control character.
DER_START = re.compile(
    rb"0(?:(?:\x80|\x81.|\x82..|\x83...)[\x30\x02\x06]|[ -\x7f]\x02\x01)", re.DOTALL
)


def form_of(data: bytes) -> Form:
    matching = (form for form, shape in _SHAPES.items() if re.match(shape, data, re.DOTALL))
    form = next(matching, Form.UNKNOWN)
    return Form.REVOCATION_LIST if form is Form.CERTIFICATE and _has_no_validity(data) else form


def _has_no_validity(data: bytes) -> bool:
    """A revocation list starts like a version 1 certificate, but its times stand alone."""
    try:
        body = der.read(der.read(data, 0, der.SEQUENCE, "")[0], 0, der.SEQUENCE, "")[0]
        return der.each_any(body, "")[3][0] in (der.UTC_TIME, der.GENERALIZED_TIME)
    except (PkiError, IndexError):
        return False


def end_of(data: bytes, at: int, what: str) -> int:
    """Where the element at `at` ends. Windows and Java write BER, which may give no length."""
    depth = 0
    while True:
        if data[at + 1 : at + 2] == b"\x80":
            depth, at = depth + 1, at + 2
        elif depth and data[at : at + 2] == b"\0\0":
            depth, at = depth - 1, at + 2
        else:
            at = der.read_any(data, at, what)[2]
        if not depth:
            return at


def children(element: bytes, what: str) -> list[bytes]:
    """The elements inside one of DER or BER, each whole."""
    if end_of(element, 0, what) != len(element):
        raise PkiError(f"bytes follow the end of its {what}")
    content = element[2:-2] if element[1] == 0x80 else der.read_any(element, 0, what)[1]
    at, found = 0, []
    while at < len(content):
        found.append(content[at : end_of(content, at, what)])
        at += len(found[-1])
    return found


def trust_settings(data: bytes) -> list[tuple[int, bytes]] | None:
    """The fields that OpenSSL appends to a `TRUSTED CERTIFICATE`, or None if there are none."""
    try:
        rest = data[der.read(data, 0, der.SEQUENCE, "")[1] :]
        content, end = der.read(rest, 0, der.SEQUENCE, "")
        if form_of(data) is Form.CERTIFICATE and form_of(rest) is not Form.CERTIFICATE:
            return der.each_any(content, "") if end == len(rest) else None
    except PkiError:
        pass
    return None
