"""Decoding extensions into plain values, with the RFC 5280 schemas of pyasn1-modules.

Importing those takes as long as starting the command, so each function imports on first use.
"""

from ipaddress import ip_address
from typing import Any

from k8scerts._common.text import excerpt
from k8scerts.errors import PkiError
from k8scerts.pki.reading import _der as der

# Each extension's name in RFC 5280, and its schema in `pyasn1_modules.rfc5280`.
SCHEMAS = {
    "1.3.6.1.5.5.7.1.1": ("authorityInfoAccess", "AuthorityInfoAccessSyntax"),
    "1.3.6.1.5.5.7.1.11": ("subjectInfoAccess", "SubjectInfoAccessSyntax"),
    "2.5.29.14": ("subjectKeyIdentifier", "SubjectKeyIdentifier"),
    "2.5.29.15": ("keyUsage", "KeyUsage"),
    "2.5.29.17": ("subjectAltName", "SubjectAltName"),
    "2.5.29.18": ("issuerAltName", "IssuerAltName"),
    "2.5.29.19": ("basicConstraints", "BasicConstraints"),
    "2.5.29.30": ("nameConstraints", "NameConstraints"),
    "2.5.29.31": ("cRLDistributionPoints", "CRLDistributionPoints"),
    "2.5.29.32": ("certificatePolicies", "CertificatePolicies"),
    "2.5.29.33": ("policyMappings", "PolicyMappings"),
    "2.5.29.35": ("authorityKeyIdentifier", "AuthorityKeyIdentifier"),
    "2.5.29.36": ("policyConstraints", "PolicyConstraints"),
    "2.5.29.37": ("extKeyUsage", "ExtKeyUsageSyntax"),
    "2.5.29.46": ("freshestCRL", "FreshestCRL"),
    "2.5.29.54": ("inhibitAnyPolicy", "InhibitAnyPolicy"),
}
_LARGEST = 16 * 1024  # pyasn1 does not take linear time on hostile input.


def decode_extension(oid: str, value: bytes) -> Any:
    """Return the value of the extension with this dotted OID. `Extension.decode` describes it."""
    from pyasn1.codec.der import decoder
    from pyasn1_modules import rfc5280

    if oid not in SCHEMAS:
        raise PkiError(f"the extension {excerpt(oid)} is not one of RFC 5280")
    name, schema = SCHEMAS[oid]
    if len(value) > _LARGEST:
        raise PkiError(f"the extension {name} is over {_LARGEST} bytes, too large to decode")
    try:
        decoded, rest = decoder.decode(value, asn1Spec=getattr(rfc5280, schema)())
        plain = _plain(decoded, "")
    except Exception:  # noqa: BLE001  # On bad input pyasn1 raises more than its own error.
        raise PkiError(f"the extension {name} is malformed") from None
    if rest:
        raise PkiError(f"bytes follow the end of the extension {name}")
    return plain


def _plain(value: Any, field: str) -> Any:
    """Return a pyasn1 value as dicts, lists, text and numbers. `field` is the name that it has."""
    from pyasn1.type import char, univ

    match value:
        case univ.Choice():
            return {value.getName(): _plain(value.getComponent(), value.getName())}
        case univ.SequenceOf() | univ.SetOf():
            return [_plain(item, field) for item in value]
        case univ.Sequence():
            return {name: _plain(item, name) for name, item in value.items() if item.isValue}
        case univ.BitString():
            set_bits = [bit for bit, is_set in enumerate(value) if is_set]
            return [value.namedValues.getName(bit) or bit for bit in set_bits]
        case univ.Boolean():
            return bool(value)
        case univ.Integer():
            return int(value)
        case univ.ObjectIdentifier() | char.AbstractCharacterString():
            return str(value)
    return _octets(bytes(value), field, is_der=isinstance(value, univ.Any))


def _octets(data: bytes, field: str, *, is_der: bool) -> str:
    """Return bytes as the text or the IP address that they hold, or else in hex."""
    if is_der and data[0] in (der.UTF8_STRING, der.PRINTABLE_STRING, der.IA5_STRING):
        _, content, _ = der.read_any(data, 0, "text")
        return content.decode()
    if field == "iPAddress" and len(data) in (4, 16):
        return str(ip_address(data))
    if field == "iPAddress" and len(data) in (8, 32):  # A name constraint also has a mask.
        half = len(data) // 2
        return f"{ip_address(data[:half])}/{ip_address(data[half:])}"
    return data.hex()
