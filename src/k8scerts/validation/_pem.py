"""The rules for fields that hold PEM.

Upstream: `validateCSR`, `validateCertificate` and `validateTrustBundle` in
pkg/apis/certificates/validation/validation.go, and `ParseCSR` in pkg/apis/certificates/helpers.go
(Kubernetes).
"""

from collections.abc import Iterator

from k8scerts._common.text import quote
from k8scerts.errors import FieldError, PkiError
from k8scerts.pki import Certificate, CertificateRequest
from k8scerts.pki._internal import (
    CONTAINERS_AND_KEYS,
    UNPACK,
    Form,
    damaged_blocks,
    entry,
    form_of,
    pem,
    read_block,
    trust_settings,
    why_no_block,
    why_no_ca,
)
from k8scerts.validation._errors import Errors, invalid, too_long

MOST_BUNDLE_BYTES = 1024 * 1024

_KEY_FIX = "remove it, and replace the key if this file has been shared"
_NEW_REQUEST = "make it again, with SHA-256 and an RSA, P-256, P-384, P-521 or Ed25519 key"
_CERTIFICATE_FIXES = {
    "TRUSTED CERTIFICATE": "strip OpenSSL's trust settings with `openssl x509 -in FILE`",
    "X509 CERTIFICATE": "relabel it",
    "PKCS7": UNPACK[Form.PKCS7],
    pem.REQUEST: "put the certificate here, not the request for it",
    pem.CERTIFICATE: "remove it, or have it issued again",
}
_REQUEST_FIXES = {
    "NEW CERTIFICATE REQUEST": 'keytool and Windows write that label, so take "NEW " out of '
    "its BEGIN and END lines",
    pem.CERTIFICATE: "put the request here (`openssl req -new`), not a certificate",
}


def no_block(data: bytes, field: str, wanted: str) -> FieldError:
    """Return the error for a field in which Go finds no PEM block, with the likely reason."""
    if damaged := next(damaged_blocks(data), None):
        name = entry(damaged.position, damaged.salvage)
        problem = damaged.problem
        cause = f"{name} is skipped, as {problem.cause}"
    else:
        problem = why_no_block(data)
        cause = problem.cause
    return invalid(field, f"no {wanted} found: {cause}", problem.fix)


def request_in(data: bytes, field: str) -> CertificateRequest | FieldError:
    """Return the request in the first PEM block, or the error. Later blocks are ignored."""
    block = next(pem.blocks(data), None)
    if block is None:
        return no_block(data, field, "PEM request")
    if block.label != pem.REQUEST:
        cause = f"the first PEM block is labelled {quote(block.label)}, not {quote(pem.REQUEST)}"
        return invalid(field, cause, _fix(block, _REQUEST_FIXES, "put the request first"))
    try:
        return CertificateRequest.from_der(block.der)
    except PkiError as error:
        return unreadable(block.der, field, "request", error)


def unreadable(der: bytes, field: str, what: str, error: PkiError) -> FieldError:
    """Return the error for DER that does not parse, with what it is instead if that is known."""
    if der.lstrip().startswith(b"-----BEGIN"):
        return invalid(field, f"the {what} is PEM where DER belongs", "use `-outform DER`")
    if (form := form_of(der)) in CONTAINERS_AND_KEYS:
        return invalid(field, f"the {what} cannot be read: it is {form}", f"put the {what} here")
    fix = "copy it again if it was damaged on the way, or else make a new one"
    return invalid(field, f"the {what} cannot be read: {error}", fix)


def signature_errors(request: CertificateRequest, field: str) -> Errors:
    try:
        request.verify()
    except PkiError as error:
        yield invalid(field, f"the request does not verify: {error}", _NEW_REQUEST)


def certificates_in(
    block: pem.Block, field: str, *, several: bool = False, headers_pass: bool = False
) -> tuple[Certificate, ...] | FieldError:
    """Return the certificates in a block, or the error.

    Args:
        several: The block may hold more than one, as it may in a CSR's status.
        headers_pass: The block may have PEM headers, as it may in a PCR's status.
    """
    try:
        certificates = read_block(block, several=several)
    except PkiError as error:
        if trust_settings(block.der) is not None:
            cause = f"{_name_of(block)} is a TRUSTED CERTIFICATE, with trust settings"
            return invalid(field, cause, _CERTIFICATE_FIXES["TRUSTED CERTIFICATE"])
        return invalid(field, str(error), _fix(block, _CERTIFICATE_FIXES, "remove it"))
    if block.has_headers and not headers_pass:
        cause = f"{_name_of(block)} has PEM headers"
        return invalid(field, cause, "remove the `Name: value` lines after BEGIN")
    return certificates


def _name_of(block: pem.Block) -> str:
    return entry(block.position, block.der)


def _fix(block: pem.Block, fixes: dict[str, str], otherwise: str) -> str:
    """Return the fix for a block that does not belong here, by its content or else by its label."""
    form = form_of(block.der)
    if "PRIVATE KEY" in block.label or form in (Form.PRIVATE_KEY, Form.ENCRYPTED_KEY):
        return _KEY_FIX
    return UNPACK.get(form) or fixes.get(block.label, otherwise)


def chain_errors(data: bytes, field: str) -> Errors:
    """Yield the errors in a CSR's certificate. The blocks must parse, and need not form a chain."""
    blocks = list(pem.blocks(data))
    if not blocks:
        yield no_block(data, field, "certificate")
    for block in blocks:
        found = certificates_in(block, field, several=True)
        if isinstance(found, FieldError):
            yield found


def bundle_errors(data: bytes, field: str) -> Errors:
    if len(data) > MOST_BUNDLE_BYTES:
        yield too_long(field, len(data), MOST_BUNDLE_BYTES)
        return
    blocks = list(pem.blocks(data))
    if not blocks:
        yield no_block(data, field, "trust anchor")
    for block in blocks:
        found = certificates_in(block, field)
        if isinstance(found, FieldError):
            yield found
        elif not found[0].is_ca:
            cause = f"{_name_of(block)} {why_no_ca(found[0])}"
            yield invalid(field, cause, "remove it, or add the CA that issued it")
    for block, first in _repeats(blocks):
        yield invalid(field, f"{_name_of(block)} repeats entry {first}", "remove it")


def _repeats(blocks: list[pem.Block]) -> Iterator[tuple[pem.Block, int]]:
    """Yield each block that repeats an earlier one, with the position of that one."""
    first_seen: dict[bytes, int] = {}
    for block in blocks:
        if block.der in first_seen:
            yield block, first_seen[block.der]
        else:
            first_seen[block.der] = block.position
