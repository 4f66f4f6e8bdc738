"""Writing certificates and requests, in the layout that Go gives them.

Upstream: `CreateCertificate`, `buildCertExtensions`, `marshalKeyUsage` and
`CreateCertificateRequest` in src/crypto/x509/x509.go (Go).
"""

import functools
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from k8scerts.pki import _alternative_names as alternative_names
from k8scerts.pki import _extensions as ext
from k8scerts.pki import _name as name
from k8scerts.pki import _signatures as signatures
from k8scerts.pki._certificate import Certificate
from k8scerts.pki._keys import KeyInfo, key_identifier
from k8scerts.pki._name_constraints import NameConstraints, encode_constraints
from k8scerts.pki._request import EXTENSION_REQUEST
from k8scerts.pki.reading import _der as der

if TYPE_CHECKING:
    from k8scerts.pki.crypto._key_types import PrivateKey

_VERSION_3 = der.element(der.EXPLICIT + 0, der.natural(2))
_NO_SUBJECT = der.sequence()
_NOT_A_CA = ext.encode(ext.BASIC_CONSTRAINTS, der.sequence(), critical=True)
_PURPOSES = {purpose: der.element(der.OID, oid) for purpose, oid in ext.PURPOSES.items()}


class Content(NamedTuple):
    """The parts of a certificate that say whose it is and what it is for, in DER.

    Attributes:
        subject: The subject's name.
        key: The SubjectPublicKeyInfo.
        extensions: The extensions joined end to end, with no SEQUENCE around them.
    """

    subject: bytes
    key: bytes
    extensions: bytes


def certificate_body(
    content: Content,
    *,
    serial: int,
    issuer: bytes,
    algorithm: signatures.SignatureAlgorithm,
    not_before: datetime,
    not_after: datetime,
) -> bytes:
    """Return the DER of the part of a certificate that is signed: the TBSCertificate."""
    return der.sequence(
        _VERSION_3,
        der.natural(serial),
        signatures.identifier(algorithm),
        issuer,
        der.sequence(der.time(not_before), der.time(not_after)),
        content.subject,
        content.key,
        der.element(der.EXPLICIT + 3, der.sequence(content.extensions)),
    )


def leaf_content(
    subject: bytes,
    key: KeyInfo,
    names: alternative_names.AlternativeNames,
    usages: tuple[str, ...],
    key_ids: bytes,
    own: Iterable[ext.Extension],
) -> Content:
    """Return the content of a certificate that is not a CA, with its extensions in Go's order.

    Args:
        subject: The DER of the subject's name.
        key: The subject's public key.
        names: The subject's alternative names.
        usages: Key usages and purposes together, such as `digital signature` and `client auth`.
        key_ids: The DER of the extensions with key identifiers, if it is to have any.
        own: The signer's own extensions, which come last.
    """
    extensions = [_leaf_usages(usages), key_ids]
    if names:
        value = alternative_names.encode(names)
        # With no subject, the names must be critical (RFC 5280, section 4.2.1.6).
        critical = subject == _NO_SUBJECT
        extensions.append(ext.encode(ext.ALTERNATIVE_NAMES, value, critical))
    for extension in own:
        extensions.append(ext.encode(der.oid(extension.oid), extension.value, extension.critical))
    return Content(subject, key.to_der(), b"".join(extensions))


def ca_content(
    subject: name.Name,
    key: KeyInfo,
    issuer: Certificate | None,
    path_length: int | None,
    constraints: NameConstraints | None,
) -> Content:
    """Return the content of a CA's certificate. `issuer` is None for a root."""
    limit = b"" if path_length is None else der.natural(path_length)
    extensions = [
        _key_usage(("digital signature", "cert sign", "crl sign")),
        ext.encode(ext.BASIC_CONSTRAINTS, der.sequence(der.TRUE, limit), critical=True),
        subject_key_id(key),
    ]
    if issuer:
        extensions.append(authority_key_id(issuer))
    if constraints:
        value = encode_constraints(constraints)
        extensions.append(ext.encode(ext.NAME_CONSTRAINTS, value, critical=True))
    return Content(name.encode_name(subject, typed=True), key.to_der(), b"".join(extensions))


def subject_key_id(key: KeyInfo) -> bytes:
    """Return the DER of the extension that identifies this key."""
    return ext.encode(ext.SUBJECT_KEY_ID, der.element(der.OCTET_STRING, key_identifier(key)))


def authority_key_id(issuer: Certificate) -> bytes:
    """Return the DER of the extension that identifies the issuer's key.

    It is empty if the issuer has no subject key identifier to refer to.
    """
    if not issuer.subject_key_id:
        return b""
    value = der.sequence(der.element(der.IMPLICIT + 0, issuer.subject_key_id))
    return ext.encode(ext.AUTHORITY_KEY_ID, value)


@functools.lru_cache(maxsize=64)
def _leaf_usages(usages: tuple[str, ...]) -> bytes:
    """Return the DER of a leaf's key usage, extended key usage and basic constraints."""
    return _key_usage(usages) + _purposes(usages) + _NOT_A_CA


def _key_usage(usages: Collection[str]) -> bytes:
    """Return the DER of the key usage extension, or b"" if no usage belongs in it."""
    bits = 0
    for usage in usages:
        bits |= ext.KEY_USAGE_BITS.get(usage, 0)
    if not bits:
        return b""
    # DER leaves out the zero bits at the end (X.690, section 11.2.2).
    data = bits.to_bytes(2).rstrip(b"\0")
    last_byte = f"{data[-1]:08b}"
    unused_bits = 8 - len(last_byte.rstrip("0"))
    content = bytes([unused_bits]) + data
    return ext.encode(ext.KEY_USAGE, der.element(der.BIT_STRING, content), critical=True)


def _purposes(usages: Collection[str]) -> bytes:
    """Return the DER of the extended key usage extension, or b"" if no usage belongs in it."""
    oids = [oid for purpose, oid in _PURPOSES.items() if purpose in usages]
    if not oids:
        return b""
    return ext.encode(ext.EXTENDED_KEY_USAGE, der.sequence(*oids))


def with_signature(
    body: bytes, algorithm: signatures.SignatureAlgorithm, signature: bytes
) -> bytes:
    """Return the DER of a whole certificate or request, from its body and the body's signature."""
    return der.sequence(body, signatures.identifier(algorithm), der.bits(signature))


def signed_request(
    key: "PrivateKey", subject: name.Name, names: alternative_names.AlternativeNames
) -> bytes:
    """Return the DER of a PKCS#10 request for these names, signed by the key."""
    info = KeyInfo.from_key(key)
    attribute = b""
    if names:
        wanted = der.sequence(ext.encode(ext.ALTERNATIVE_NAMES, alternative_names.encode(names)))
        attribute = der.sequence(
            der.element(der.OID, EXTENSION_REQUEST), der.element(der.SET, wanted)
        )
    attributes = der.element(der.EXPLICIT + 0, attribute)
    body = der.sequence(der.natural(0), name.encode_name(subject), info.to_der(), attributes)
    algorithm = signatures.default_for(info)
    return with_signature(body, algorithm, algorithm.sign(key, body))
