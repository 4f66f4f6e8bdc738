"""Which path OpenSSL takes from a leaf towards its anchors.

Go tries every path until one holds. OpenSSL picks each issuer by its name and its identifiers,
before it checks any signature, and never turns back.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

from k8scerts.errors import PkiError
from k8scerts.pki import _extensions as ext
from k8scerts.pki._certificate import Certificate
from k8scerts.pki.chains._limits import is_same_name
from k8scerts.pki.reading import _der as der

_WHAT = "authority key identifier"
_DIRECTORY_NAME = der.EXPLICIT + 4
_LONGEST_PATH = 100


def openssl_path(
    chain: Sequence[Certificate], anchors: Sequence[Certificate], now: datetime, *, is_partial: bool
) -> tuple[Certificate, ...]:
    """Return the leaf and its issuers, as far as OpenSSL finds them.

    It looks for each issuer among the anchors first, and then in the chain that the peer sent.
    With `is_partial` it stops at any anchor, as under X509_V_FLAG_PARTIAL_CHAIN.
    """
    leaf, *sent = chain
    path = [leaf]
    while not seems_issued_by(path[-1], path[-1]) and len(path) < _LONGEST_PATH:
        if issuer := _issuer_among(anchors, path, now):
            path.append(issuer)
            sent = []  # Above an anchor, only anchors count.
            if is_partial:
                break
        elif issuer := _issuer_among(sent, path, now):
            path.append(issuer)
        else:
            break
    if is_partial and path[-1] not in anchors and leaf in anchors:
        return (leaf,)
    return tuple(path)


def _issuer_among(
    candidates: Iterable[Certificate], path: Sequence[Certificate], now: datetime
) -> Certificate | None:
    """Return the candidate that OpenSSL adds to the path, or None if none fits.

    It takes the first that is valid now, or else the one that expires last.
    """
    fitting = [ca for ca in candidates if ca not in path and seems_issued_by(path[-1], ca)]
    for ca in fitting:
        if ca.not_before <= now <= ca.not_after:
            return ca
    return max(fitting, key=lambda ca: ca.not_after, default=None)


def seems_issued_by(certificate: Certificate, issuer: Certificate) -> bool:
    """Return whether the name, identifiers and kind of key fit. The signature is not checked."""
    algorithm = certificate.signature_algorithm
    return (
        is_same_name(certificate.issuer_der, issuer.subject_der)
        and (algorithm is None or algorithm.key_algorithm is issuer.key.algorithm)
        and not differing_identifier(certificate, issuer)
    )


def differing_identifier(certificate: Certificate, issuer: Certificate) -> str | None:
    """Return the part of the authority key identifier that does not fit this issuer, or None."""
    wanted_id, actual_id = certificate.authority_key_id, issuer.subject_key_id
    if wanted_id is not None and actual_id is not None and wanted_id != actual_id:
        return "key identifier"
    try:
        issuers_issuer, serial_number = _issuer_and_serial(certificate)
        if serial_number not in (None, issuer.serial_number):
            return "serial number"
        if issuers_issuer and not is_same_name(issuers_issuer, issuer.issuer_der):
            return "issuer"
    except PkiError:  # Go does not read these two, but OpenSSL refuses them if they are malformed.
        return "identifier"
    return None


def _issuer_and_serial(certificate: Certificate) -> tuple[bytes | None, int | None]:
    """Return the issuer and the serial number that the CA's own certificate should have.

    They are optional fields of the authority key identifier (RFC 5280, section 4.2.1.1).
    """
    values = {der.oid(extension.oid): extension.value for extension in certificate.extensions}
    if ext.AUTHORITY_KEY_ID not in values:
        return None, None
    content, _ = der.read(values[ext.AUTHORITY_KEY_ID], 0, der.SEQUENCE, _WHAT)
    _, at = der.optional(content, 0, der.IMPLICIT + 0, _WHAT)
    names, at = der.optional(content, at, der.EXPLICIT + 1, _WHAT)
    serial, _ = der.optional(content, at, der.IMPLICIT + 2, _WHAT)
    name, _ = der.optional(names or b"", 0, _DIRECTORY_NAME, _WHAT)
    if serial is None:
        return name, None
    return name, der.as_integer(serial, _WHAT)
