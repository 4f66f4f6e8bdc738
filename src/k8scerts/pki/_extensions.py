"""Certificate extensions. Go reads the ones that it knows, and refuses them when malformed."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from k8scerts._common.arguments import type_checked
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki import _alternative_names as alternative_names
from k8scerts.pki import _constraints as constraints
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading._schemas import SCHEMAS, decode_extension

SUBJECT_KEY_ID = der.oid("2.5.29.14")
KEY_USAGE = der.oid("2.5.29.15")
ALTERNATIVE_NAMES = der.oid("2.5.29.17")
BASIC_CONSTRAINTS = der.oid("2.5.29.19")
NAME_CONSTRAINTS = der.oid("2.5.29.30")
AUTHORITY_KEY_ID = der.oid("2.5.29.35")
POLICY_CONSTRAINTS = der.oid("2.5.29.36")
EXTENDED_KEY_USAGE = der.oid("2.5.29.37")

# The bits of the key usage extension, from bit 0.
KEY_USAGES = (
    "digital signature",
    "content commitment",
    "key encipherment",
    "data encipherment",
    "key agreement",
    "cert sign",
    "crl sign",
    "encipher only",
    "decipher only",
)
# In the order in which Go writes them.
PURPOSES = {
    "any": der.oid("2.5.29.37.0"),
    "server auth": der.oid("1.3.6.1.5.5.7.3.1"),
    "client auth": der.oid("1.3.6.1.5.5.7.3.2"),
    "code signing": der.oid("1.3.6.1.5.5.7.3.3"),
    "email protection": der.oid("1.3.6.1.5.5.7.3.4"),
    "ipsec end system": der.oid("1.3.6.1.5.5.7.3.5"),
    "ipsec tunnel": der.oid("1.3.6.1.5.5.7.3.6"),
    "ipsec user": der.oid("1.3.6.1.5.5.7.3.7"),
    "timestamping": der.oid("1.3.6.1.5.5.7.3.8"),
    "ocsp signing": der.oid("1.3.6.1.5.5.7.3.9"),
    "microsoft sgc": der.oid("1.3.6.1.4.1.311.10.3.3"),
    "netscape sgc": der.oid("2.16.840.1.113730.4.1"),
}
_PURPOSE_NAMES = {oid: name for name, oid in PURPOSES.items()}
# Unlike any other OID, a policy's may have parts of any size.
_POLICY_OID = re.compile(rb"(?:(?:[\x81-\xff][\x80-\xff]*+)?[\x00-\x7f])++")

# OID -> (critical, value), in the order of the DER.
RawExtensions = dict[bytes, tuple[bool, bytes]]


def _der_value(value: Any) -> bytes:
    if isinstance(value, bytes):
        return value
    from pyasn1.codec.der import encoder
    from pyasn1.error import PyAsn1Error
    from pyasn1.type.base import Asn1Item

    if not isinstance(value, Asn1Item):
        raise ArgumentError(f"an extension is DER bytes or a pyasn1 value, not {type(value)}")
    try:
        return bytes(encoder.encode(value))
    except PyAsn1Error as error:
        raise ArgumentError(f"the pyasn1 value cannot be encoded: {error}") from None


@attrs.frozen(field_transformer=type_checked)
class Extension:
    """An extension by its dotted OID. `value` is given as DER bytes or as a pyasn1 value."""

    oid: str
    value: bytes = attrs.field(converter=_der_value)
    critical: bool = attrs.field(default=False, kw_only=True)

    @property
    def name(self) -> str:
        """Its name in RFC 5280, such as `certificatePolicies`, or else its OID."""
        return SCHEMAS[self.oid][0] if self.oid in SCHEMAS else self.oid

    def decode(self) -> Any:
        """Its value as dicts, lists, text and numbers, under the field names of RFC 5280.

        OIDs are dotted, and other bytes are in hex. This is for a policy or a person to look at.
        It is stricter than Go in places, so it does not say what Kubernetes accepts.

        Raises:
            PkiError: It is malformed, over 16 KiB, or not an extension of RFC 5280.
        """
        return decode_extension(self.oid, self.value)


def listed(extensions: RawExtensions) -> tuple[Extension, ...]:
    return tuple(
        Extension(der.dotted(oid), value, critical=critical)
        for oid, (critical, value) in extensions.items()
    )


def read_into(extensions: RawExtensions, content: bytes) -> None:
    what = "list of extensions"
    for extension in der.each(content, der.SEQUENCE, what):
        oid, at = der.read(extension, 0, der.OID, what)
        if oid not in KNOWN:
            der.as_oid(oid, what)
        if oid in extensions:
            raise PkiError(f"it has the extension {der.dotted(oid[:64])} twice")
        flag, at = der.optional(extension, at, der.BOOLEAN, what)
        critical = flag is not None and der.as_boolean(flag, what)
        extensions[oid] = critical, der.read(extension, at, der.OCTET_STRING, what)[0]


def encode(oid: bytes, value: bytes, critical: bool = False) -> bytes:
    flag = der.TRUE if critical else b""
    return der.sequence(der.element(der.OID, oid), flag, der.element(der.OCTET_STRING, value))


def _key_usage(value: bytes, what: str) -> int:
    """The first sixteen bits, with bit 0 as 0x8000."""
    content, _ = der.read(value, 0, der.BIT_STRING, what)
    der.as_bits(content, what)
    return int.from_bytes(content[1:3].ljust(2, b"\0"))


def _basic_constraints(value: bytes, what: str) -> tuple[bool, int | None]:
    content, _ = der.read(value, 0, der.SEQUENCE, what)
    flag, at = der.optional(content, 0, der.BOOLEAN, what)
    limit, _ = der.optional(content, at, der.INTEGER, what)
    path_length = None if limit is None else der.as_int64(limit, what)
    if path_length is not None and path_length < 0:
        raise PkiError("its path length is negative")
    return flag is not None and der.as_boolean(flag, what), path_length


def _subject_key_id(value: bytes, what: str) -> bytes:
    return der.read(value, 0, der.OCTET_STRING, what)[0]


def _authority_key_id(value: bytes, what: str) -> bytes | None:
    return der.optional(der.read(value, 0, der.SEQUENCE, what)[0], 0, der.IMPLICIT, what)[0]


def _purposes(value: bytes, what: str) -> tuple[str, ...]:
    oids = der.sequence_of(value, der.OID, what)
    return tuple(_PURPOSE_NAMES.get(oid) or der.dotted(der.as_oid(oid, what)) for oid in oids)


def _distribution_points(value: bytes, what: str) -> None:
    for point in der.sequence_of(value, der.SEQUENCE, what):
        name, _ = der.optional(point, 0, der.EXPLICIT, what)
        if name is not None:
            locations, at = der.read(name, 0, der.EXPLICIT, what)[0], 0
            while at < len(locations) and locations[at] == alternative_names.URI:
                _, at = der.read(locations, at, alternative_names.URI, what)


def _policies(value: bytes, what: str) -> None:
    policies = der.sequence_of(value, der.SEQUENCE, what)
    oids = {der.read(policy, 0, der.OID, what)[0] for policy in policies}
    if not all(map(_POLICY_OID.fullmatch, oids)):
        raise der.malformed(what)
    if len(oids) < len(policies):
        raise PkiError("it lists a certificate policy twice")


def _policy_mappings(value: bytes, what: str) -> None:
    for mapping in der.sequence_of(value, der.SEQUENCE, what):
        der.read(mapping, der.read(mapping, 0, der.OID, what)[1], der.OID, what)


def _policy_constraints(value: bytes, what: str) -> None:
    content, at = der.read(value, 0, der.SEQUENCE, what)[0], 0
    for tag in (der.IMPLICIT + 0, der.IMPLICIT + 1):
        number, at = der.optional(content, at, tag, what)
        if number is not None:
            der.as_int64(number, what)


def _skip_count(value: bytes, what: str) -> int:
    return der.as_int64(der.read(value, 0, der.INTEGER, what)[0], what)


def _access_descriptions(value: bytes, what: str) -> None:
    for description in der.sequence_of(value, der.SEQUENCE, what):
        method, at = der.read(description, 0, der.OID, what)
        der.as_oid(method, what)
        der.optional(description, at, alternative_names.URI, what)


class _Known(NamedTuple):
    name: str
    read: Callable[[bytes, str], Any]
    may_be_critical: bool = True


KNOWN = {
    KEY_USAGE: _Known("key usage", _key_usage),
    BASIC_CONSTRAINTS: _Known("basic constraints extension", _basic_constraints),
    SUBJECT_KEY_ID: _Known("subject key identifier", _subject_key_id, False),
    AUTHORITY_KEY_ID: _Known("authority key identifier", _authority_key_id, False),
    EXTENDED_KEY_USAGE: _Known("extended key usage", _purposes),
    ALTERNATIVE_NAMES: _Known("alternative names", lambda value, _: alternative_names.read(value)),
    NAME_CONSTRAINTS: _Known("name constraints", lambda value, _: constraints.read(value)),
    POLICY_CONSTRAINTS: _Known("policy constraints extension", _policy_constraints),
    der.oid("2.5.29.31"): _Known("list of CRL distribution points", _distribution_points),
    der.oid("2.5.29.32"): _Known("list of certificate policies", _policies),
    der.oid("2.5.29.33"): _Known("list of policy mappings", _policy_mappings),
    der.oid("2.5.29.54"): _Known("inhibit-any-policy extension", _skip_count),
    der.oid("1.3.6.1.5.5.7.1.1"): _Known("authority info access", _access_descriptions, False),
}


def interpret(extensions: RawExtensions) -> dict[bytes, Any]:
    """The meaning of each extension that Go knows. It reads no other, even if critical."""
    meanings = {}
    for oid, (critical, value) in extensions.items():
        if known := KNOWN.get(oid):
            if critical and not known.may_be_critical:
                raise PkiError(f"its {known.name} is marked critical")
            meanings[oid] = known.read(value, known.name)
    return meanings
