"""Certificate extensions (RFC 5280, section 4.2).

Go reads the ones that it knows, and refuses a certificate in which one of those is malformed.

Upstream: `parseExtension` and `processExtensions` in src/crypto/x509/parser.go (Go).
"""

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
# The mask of each in the first two bytes of the extension. Bit 0 is the highest.
KEY_USAGE_BITS = {usage: 0x8000 >> bit for bit, usage in enumerate(KEY_USAGES)}
# The extended key usages, in the order of Go's constants. Kubernetes sorts them in this order.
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
# Whether it is a CA, and its path length if it has one.
BasicConstraints = tuple[bool, int | None]


def _der_value(value: Any) -> bytes:
    """Return an extension's value as DER, which it may already be."""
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
    """An X.509 extension, as it was read or as a signer should write it.

    The constructor checks neither the syntax of the OID nor that the value fits it. For the usual
    extensions, use `certificate_policies`, `authority_info_access` and `crl_distribution_points`.

    Attributes:
        oid: The dotted OID, such as `2.5.29.32`.
        value: The value in DER, without the OCTET STRING around it. You may give a pyasn1 value,
            which is then encoded.
        critical: Whether a client that does not know the extension must refuse the certificate.

    Raises:
        ArgumentError: An argument has the wrong type, or the pyasn1 value cannot be encoded.

    Examples:
        >>> from k8scerts import pki
        >>> extension = pki.Extension("2.5.29.15", bytes.fromhex("03020780"), critical=True)
        >>> extension.name
        'keyUsage'
        >>> extension.decode()
        ['digitalSignature']
    """

    oid: str
    value: bytes = attrs.field(converter=_der_value)
    critical: bool = attrs.field(default=False, kw_only=True)

    @property
    def name(self) -> str:
        """Its name in RFC 5280, such as `certificatePolicies`, or else its OID."""
        if self.oid not in SCHEMAS:
            return self.oid
        name, _ = SCHEMAS[self.oid]
        return name

    def decode(self) -> Any:
        """Return its value as dicts, lists, text and numbers, with the field names of RFC 5280.

        OIDs are dotted, and other bytes are in hex. This is for a policy or a person to look at.
        It is stricter than Go in places, so it does not say what Kubernetes accepts.

        Raises:
            PkiError: It is malformed, over 16 KiB, or not an extension of RFC 5280.
        """
        return decode_extension(self.oid, self.value)


def listed(extensions: RawExtensions) -> tuple[Extension, ...]:
    """Return the extensions as public values."""
    return tuple(
        Extension(der.dotted(oid), value, critical=critical)
        for oid, (critical, value) in extensions.items()
    )


def read_into(extensions: RawExtensions, content: bytes) -> None:
    """Add the extensions in the content of a SEQUENCE to `extensions`. None may come twice."""
    what = "list of extensions"
    for extension in der.each(content, der.SEQUENCE, what):
        oid, at = der.read(extension, 0, der.OID, what)
        if oid not in KNOWN:  # A known OID is well-formed, and the check takes time.
            der.as_oid(oid, what)
        if oid in extensions:
            raise PkiError(f"it has the extension {der.dotted(oid[:64])} twice")
        flag, at = der.optional(extension, at, der.BOOLEAN, what)
        critical = flag is not None and der.as_boolean(flag, what)
        value, _ = der.read(extension, at, der.OCTET_STRING, what)
        extensions[oid] = critical, value


def encode(oid: bytes, value: bytes, critical: bool = False) -> bytes:
    """Return the DER of one extension."""
    flag = der.TRUE if critical else b""
    return der.sequence(der.element(der.OID, oid), flag, der.element(der.OCTET_STRING, value))


# A reader for each extension that Go knows. It raises `PkiError` for what Go refuses, and reads no
# further than Go does. The `_check_` readers return nothing, because we never use their values.


def _key_usage(value: bytes, what: str) -> int:
    """Return the first sixteen bits as a number, to be tested with `KEY_USAGE_BITS`."""
    content, _ = der.read(value, 0, der.BIT_STRING, what)
    der.as_bits(content, what)  # Only to check it: these bits stay aligned to the left.
    return int.from_bytes(content[1:3].ljust(2, b"\0"))


def _basic_constraints(value: bytes, what: str) -> BasicConstraints:
    content, _ = der.read(value, 0, der.SEQUENCE, what)
    flag, at = der.optional(content, 0, der.BOOLEAN, what)
    limit, _ = der.optional(content, at, der.INTEGER, what)
    path_length = None if limit is None else der.as_int64(limit, what)
    if path_length is not None and path_length < 0:
        raise PkiError("its path length is negative")
    is_ca = flag is not None and der.as_boolean(flag, what)
    return is_ca, path_length


def _subject_key_id(value: bytes, what: str) -> bytes:
    key_id, _ = der.read(value, 0, der.OCTET_STRING, what)
    return key_id


def _authority_key_id(value: bytes, what: str) -> bytes | None:
    content, _ = der.read(value, 0, der.SEQUENCE, what)
    key_id, _ = der.optional(content, 0, der.IMPLICIT + 0, what)
    return key_id


def _purposes(value: bytes, what: str) -> tuple[str, ...]:
    """Return the name of each extended key usage, or its dotted OID if it has none."""
    oids = der.sequence_of(value, der.OID, what)
    return tuple(_PURPOSE_NAMES.get(oid) or der.dotted(der.as_oid(oid, what)) for oid in oids)


def _check_distribution_points(value: bytes, what: str) -> None:
    for point in der.sequence_of(value, der.SEQUENCE, what):
        point_name, _ = der.optional(point, 0, der.EXPLICIT + 0, what)
        if point_name is None:
            continue
        locations, _ = der.read(point_name, 0, der.EXPLICIT + 0, what)
        at = 0
        # Go stops at the first location that is not a URI.
        while at < len(locations) and locations[at] == alternative_names.URI:
            _, at = der.read(locations, at, alternative_names.URI, what)


def _check_policies(value: bytes, what: str) -> None:
    oids = []
    for policy in der.sequence_of(value, der.SEQUENCE, what):
        oid, _ = der.read(policy, 0, der.OID, what)
        oids.append(oid)
    if not all(map(_POLICY_OID.fullmatch, oids)):
        raise der.malformed(what)
    if len(set(oids)) < len(oids):
        raise PkiError("it lists a certificate policy twice")


def _check_policy_mappings(value: bytes, what: str) -> None:
    for mapping in der.sequence_of(value, der.SEQUENCE, what):
        _, at = der.read(mapping, 0, der.OID, what)  # The issuer's policy.
        der.read(mapping, at, der.OID, what)  # The subject's policy.


def _check_policy_constraints(value: bytes, what: str) -> None:
    content, _ = der.read(value, 0, der.SEQUENCE, what)
    at = 0
    for tag in (der.IMPLICIT + 0, der.IMPLICIT + 1):
        number, at = der.optional(content, at, tag, what)
        if number is not None:
            der.as_int64(number, what)


def _check_skip_count(value: bytes, what: str) -> None:
    number, _ = der.read(value, 0, der.INTEGER, what)
    der.as_int64(number, what)


def _check_access_descriptions(value: bytes, what: str) -> None:
    for description in der.sequence_of(value, der.SEQUENCE, what):
        method, at = der.read(description, 0, der.OID, what)
        der.as_oid(method, what)
        der.optional(description, at, alternative_names.URI, what)


class _Known(NamedTuple):
    """An extension that Go knows: its name in messages, its reader, and if it may be critical."""

    name: str
    read: Callable[[bytes, str], Any]
    may_be_critical: bool = True


KNOWN = {
    KEY_USAGE: _Known("key usage", _key_usage),
    BASIC_CONSTRAINTS: _Known("basic constraints extension", _basic_constraints),
    SUBJECT_KEY_ID: _Known("subject key identifier", _subject_key_id, may_be_critical=False),
    AUTHORITY_KEY_ID: _Known("authority key identifier", _authority_key_id, may_be_critical=False),
    EXTENDED_KEY_USAGE: _Known("extended key usage", _purposes),
    ALTERNATIVE_NAMES: _Known("alternative names", lambda value, _: alternative_names.read(value)),
    NAME_CONSTRAINTS: _Known("name constraints", lambda value, _: constraints.read(value)),
    POLICY_CONSTRAINTS: _Known("policy constraints extension", _check_policy_constraints),
    der.oid("2.5.29.31"): _Known("list of CRL distribution points", _check_distribution_points),
    der.oid("2.5.29.32"): _Known("list of certificate policies", _check_policies),
    der.oid("2.5.29.33"): _Known("list of policy mappings", _check_policy_mappings),
    der.oid("2.5.29.54"): _Known("inhibit-any-policy extension", _check_skip_count),
    der.oid("1.3.6.1.5.5.7.1.1"): _Known(
        "authority info access", _check_access_descriptions, may_be_critical=False
    ),
}


def interpret(extensions: RawExtensions) -> dict[bytes, Any]:
    """Return the decoded value of each extension that Go knows, by its OID.

    Raise `PkiError` if Go would refuse one. Any other extension is skipped, even a critical one.
    """
    meanings = {}
    for oid, (critical, value) in extensions.items():
        if known := KNOWN.get(oid):
            if critical and not known.may_be_critical:
                raise PkiError(f"its {known.name} is marked critical")
            meanings[oid] = known.read(value, known.name)
    return meanings
