"""Writing leaves and requests, byte for byte as Go would."""

from collections.abc import Collection, Iterable
from datetime import datetime

from k8scerts.pki import _alternative_names as alternative_names
from k8scerts.pki import _der as der
from k8scerts.pki import _extensions as ext
from k8scerts.pki import _name as name
from k8scerts.pki import _signatures as signatures
from k8scerts.pki._certificate import Certificate
from k8scerts.pki._keys import KeyInfo, PrivateKey
from k8scerts.pki._request import EXTENSION_REQUEST

_VERSION_3 = der.element(der.EXPLICIT + 0, der.natural(2))
_NO_SUBJECT = der.sequence()
_NOT_A_CA = ext.encode(ext.BASIC_CONSTRAINTS, der.sequence(), critical=True)
_USAGE_BITS = {usage: 0x8000 >> bit for bit, usage in enumerate(ext.KEY_USAGES)}
_PURPOSES = {purpose: der.element(der.OID, oid) for purpose, oid in ext.PURPOSES.items()}


def leaf_body(
    *,
    serial: int,
    issuer: Certificate,
    algorithm: signatures.SignatureAlgorithm,
    not_before: datetime,
    not_after: datetime,
    subject: name.Name,
    key: KeyInfo,
    names: alternative_names.AlternativeNames,
    usages: Collection[str],
    extensions: Iterable[ext.Extension],
) -> bytes:
    """The part of a certificate that is signed. It is never that of a CA."""
    subject_der = name.encode(subject)
    encoded = [_key_usage(usages), _purposes(usages), _NOT_A_CA]
    # Go leaves the identifier out of what looks self-issued.
    if (key_id := issuer.subject_key_id) and subject_der != issuer.subject_der:
        value = der.sequence(der.element(der.IMPLICIT + 0, key_id))
        encoded.append(ext.encode(ext.AUTHORITY_KEY_ID, value))
    if names:
        value = alternative_names.encode(names)
        encoded.append(ext.encode(ext.ALTERNATIVE_NAMES, value, subject_der == _NO_SUBJECT))
    encoded += [ext.encode(der.oid(own.oid), own.value, own.critical) for own in extensions]
    return der.sequence(
        _VERSION_3,
        der.natural(serial),
        signatures.identifier(algorithm),
        issuer.subject_der,
        der.sequence(der.time(not_before), der.time(not_after)),
        subject_der,
        key.to_der(),
        der.element(der.EXPLICIT + 3, der.sequence(*encoded)),
    )


def _key_usage(usages: Collection[str]) -> bytes:
    bits = sum({_USAGE_BITS.get(usage, 0) for usage in usages})
    if not bits:
        return b""
    unused = ((bits & -bits).bit_length() - 1) % 8
    content = bytes([unused]) + bits.to_bytes(2).rstrip(b"\0")
    return ext.encode(ext.KEY_USAGE, der.element(der.BIT_STRING, content), critical=True)


def _purposes(usages: Collection[str]) -> bytes:
    oids = [oid for purpose, oid in _PURPOSES.items() if purpose in usages]
    return ext.encode(ext.EXTENDED_KEY_USAGE, der.sequence(*oids)) if oids else b""


def signed(body: bytes, algorithm: signatures.SignatureAlgorithm, signature: bytes) -> bytes:
    return der.sequence(body, signatures.identifier(algorithm), der.bits(signature))


def request(
    key: PrivateKey, subject: name.Name, names: alternative_names.AlternativeNames
) -> bytes:
    """The DER of a PKCS#10 request."""
    info = KeyInfo.from_key(key)
    attribute = b""
    if names:
        wanted = der.sequence(ext.encode(ext.ALTERNATIVE_NAMES, alternative_names.encode(names)))
        attribute = der.sequence(
            der.element(der.OID, EXTENSION_REQUEST), der.element(der.SET, wanted)
        )
    attributes = der.element(der.EXPLICIT + 0, attribute)
    body = der.sequence(der.natural(0), name.encode(subject), info.to_der(), attributes)
    algorithm = signatures.default_for(info)
    return signed(body, algorithm, algorithm.sign(key, body))
