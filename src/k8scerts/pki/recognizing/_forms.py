"""Telling what a piece of DER is by its shape, whatever its label or file name says."""

import re
from enum import StrEnum

from k8scerts.errors import PkiError
from k8scerts.pki.reading import _der as der


class Form(StrEnum):
    """What a piece of DER is. Each value is written to follow "it is" in a message."""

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
# The fix for a container that is given where plain certificates are needed.
UNPACK = {
    Form.PKCS7: "unpack it with `openssl pkcs7 -print_certs`",
    Form.PKCS12: "take its certificates out with `openssl pkcs12 -nokeys`",
}

_LENGTH = rb"(?:[\x00-\x80]|\x81.|\x82..|\x83...)"
_SEQUENCE = rb"\x30" + _LENGTH
_PKCS = rb"\x06.\x2a\x86\x48\x86\xf7\x0d\x01"  # an OID under 1.2.840.113549.1

# How each form starts. Only the first bytes count, so data that is cut short is still recognized.
# The first match wins.
_SHAPES = {
    # The OID of signed data.
    Form.PKCS7: _SEQUENCE + _PKCS + rb"\x07\x02",
    # Version 3, and then a PKCS#7 structure.
    Form.PKCS12: _SEQUENCE + rb"\x02\x01\x03" + _SEQUENCE + _PKCS,
    # The OID of a named curve, or version 1 and then the OID of a type of field.
    Form.CURVE: rb"\x06|%b\x02\x01\x01%b\x06.\x2a\x86\x48\xce\x3d\x01" % (_SEQUENCE, _SEQUENCE),
    # A version, and then an algorithm (PKCS#8), an OCTET STRING (SEC 1) or an INTEGER (PKCS#1).
    Form.PRIVATE_KEY: rb"%b\x02\x01(?:[\0\1]%b\x06|\x01\x04|\x00\x02)" % (_SEQUENCE, _SEQUENCE),
    # An algorithm of PKCS#5 or PKCS#12, which encrypt with a password.
    Form.ENCRYPTED_KEY: _SEQUENCE * 2 + _PKCS + rb"[\x05\x0c]",
    # Any other algorithm.
    Form.PUBLIC_KEY: _SEQUENCE * 2 + rb"\x06",
    # A body with a version, and then a name.
    Form.REQUEST: _SEQUENCE * 2 + rb"\x02\x01.(?:\x30\x00|%b\x31)" % _SEQUENCE,
    # A body that starts with an algorithm, as that of version 1 does.
    Form.REVOCATION_LIST: _SEQUENCE * 3 + rb"\x06",
    # A body that starts with a version, or with a serial number.
    Form.CERTIFICATE: _SEQUENCE * 2 + rb"[\xa0\x02]",
}

# The start of DER in a file that may also hold text. The tag of a SEQUENCE is "0" in ASCII. What
# follows it here is either invalid UTF-8 or control characters, so no text matches.
DER_START = re.compile(
    rb"0(?:(?:\x80|\x81.|\x82..|\x83...)[\x30\x02\x06]|[ -\x7f]\x02\x01)", re.DOTALL
)


def form_of(data: bytes) -> Form:
    """Return what the data is, by its shape. It may still be malformed."""
    for form, shape in _SHAPES.items():
        if re.match(shape, data, re.DOTALL):
            if form is Form.CERTIFICATE and _has_time_for_validity(data):
                return Form.REVOCATION_LIST
            return form
    return Form.UNKNOWN


def _has_time_for_validity(data: bytes) -> bool:
    """Return whether the fourth field of the body is a single time.

    A revocation list of version 2 starts like a certificate of version 1. But it has a time where
    the certificate has a SEQUENCE of two.
    """
    try:
        outer, _ = der.read(data, 0, der.SEQUENCE, "")
        body, _ = der.read(outer, 0, der.SEQUENCE, "")
        tag, _ = der.each_any(body, "")[3]
    except (PkiError, IndexError):
        return False
    return tag in (der.UTC_TIME, der.GENERALIZED_TIME)


def end_of(data: bytes, at: int, what: str) -> int:
    """Return the offset after the element at `at`, which is DER or BER.

    Windows and Java write BER. There an element may have no length, and end with two zero bytes
    (X.690, section 8.1.3.6).
    """
    depth = 0  # How many elements with no length are open.
    while True:
        if data[at + 1 : at + 2] == b"\x80":
            depth += 1
            at += 2
        elif depth and data[at : at + 2] == b"\0\0":
            depth -= 1
            at += 2
        else:
            _, _, at = der.read_any(data, at, what)
        if depth == 0:
            return at


def children(element: bytes, what: str) -> list[bytes]:
    """Return the elements inside one element of DER or BER, each with its tag and length."""
    if end_of(element, 0, what) != len(element):
        raise PkiError(f"bytes follow the end of its {what}")
    if element[1] == 0x80:  # It has no length, and ends with two zero bytes.
        content = element[2:-2]
    else:
        _, content, _ = der.read_any(element, 0, what)
    at, found = 0, []
    while at < len(content):
        end = end_of(content, at, what)
        found.append(content[at:end])
        at = end
    return found


def trust_settings(data: bytes) -> list[tuple[int, bytes]] | None:
    """Return the fields that OpenSSL appends to a `TRUSTED CERTIFICATE`, or None if it is not one.

    They are in one SEQUENCE after the certificate. Each is returned as its tag and its content.
    """
    try:
        _, certificate_end = der.read(data, 0, der.SEQUENCE, "")
        rest = data[certificate_end:]
        settings, end = der.read(rest, 0, der.SEQUENCE, "")
        if end != len(rest):
            return None
        if form_of(data) is not Form.CERTIFICATE or form_of(rest) is Form.CERTIFICATE:
            return None
        return der.each_any(settings, "")
    except PkiError:
        return None
