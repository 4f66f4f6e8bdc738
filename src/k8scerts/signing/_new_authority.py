"""Making the certificate of a CA."""

import base64
import re
from datetime import datetime, timedelta

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from k8scerts._common.arguments import expect, positive
from k8scerts._common.text import utf8
from k8scerts._common.time import LATEST, format_time, shifted, whole_seconds
from k8scerts.errors import ArgumentError, PkiError, SigningError
from k8scerts.pki import (
    Certificate,
    KeyAlgorithm,
    KeyInfo,
    Name,
    NameConstraints,
    PrivateKey,
    PublicKey,
)
from k8scerts.pki._internal import (
    ca_content,
    certificate_body,
    default_for,
    issuer_faults,
    pem,
    read_bare_public_key,
)
from k8scerts.signing._lifetimes import Validity
from k8scerts.signing._signatures import serial_number

_BACKDATE = timedelta(minutes=5)  # for peers whose clocks are behind
_PUBLIC_KEY_LABELS = ("PUBLIC KEY", "RSA PUBLIC KEY")
_BARE_ED25519 = re.compile(rb"[A-Za-z0-9+/]{43}=")  # 32 bytes in base64
_LEAST_BITS = {KeyAlgorithm.RSA: 2048, KeyAlgorithm.ECDSA: 256}


def authority_body(
    issuers: tuple[Certificate, ...],
    subject: Name,
    key: KeyInfo,
    validity: Validity,
    path_length: int | None,
    name_constraints: NameConstraints | None,
) -> bytes:
    """Return the bytes to sign for a new CA.

    Args:
        issuers: The chain of the CA that will sign. It is empty for a root, which signs itself.
    """
    if not expect(Name, subject, "subject"):
        raise ArgumentError("a CA needs a subject")
    if path_length is not None and not 0 <= expect(int, path_length, "path_length") < 2**31:
        raise ArgumentError("path_length is how many CAs may stand below this one: 0 or more")
    if name_constraints is not None:
        expect(NameConstraints, name_constraints, "name_constraints")
    for depth, link in enumerate(issuers, 1):
        for fault in issuer_faults(link, cas_below=depth):
            raise SigningError(f"the CA cannot issue an intermediate: {fault}")

    if issuers:
        issuer = issuers[0]
        content = ca_content(subject, key, issuer, path_length, name_constraints)
        issuer_name, signing_key = issuer.subject_der, issuer.key
    else:
        content = ca_content(subject, key, None, path_length, name_constraints)
        issuer_name, signing_key = content.subject, key
    return certificate_body(
        content,
        serial=serial_number(None),
        issuer=issuer_name,
        algorithm=default_for(signing_key),
        not_before=validity.not_before,
        not_after=validity.not_after,
    )


def authority_key(key: PrivateKey | PublicKey | bytes | str) -> PrivateKey | PublicKey:
    """Return the key as an object. Raise `ArgumentError` if it is too weak for a CA."""
    if isinstance(key, bytes | str):
        key = _public_key(utf8(key))
    info = KeyInfo.from_key(key)
    if info.bits < _LEAST_BITS.get(info.algorithm, 0):
        raise ArgumentError(f"the key is {info}, which strict clients refuse for a CA")
    return key


def _public_key(data: bytes) -> PublicKey:
    """Read one public key from PEM or DER, or an Ed25519 key as Vault gives it."""
    if _BARE_ED25519.fullmatch(data.strip()):
        return Ed25519PublicKey.from_public_bytes(base64.b64decode(data))
    blocks = [block.der for block in pem.blocks(data) if block.label in _PUBLIC_KEY_LABELS]
    if len(blocks) == 1:
        data = blocks[0]
    try:
        return read_bare_public_key(data).to_cryptography()
    except PkiError as fault:
        raise ArgumentError(f"key is not one public key in DER or PEM: {fault}") from None


def authority_validity(now: datetime, lifetime: timedelta, latest: datetime = LATEST) -> Validity:
    """Return the times of a new CA. It ends no later than `latest`, its issuer's end."""
    now = whole_seconds(now)
    if now >= latest:
        raise SigningError(f"the CA expired at {format_time(latest)}; replace it")
    not_before = shifted(now, -_BACKDATE)
    not_after = whole_seconds(shifted(now, positive(lifetime)))
    return Validity(not_before, min(not_after, latest))
