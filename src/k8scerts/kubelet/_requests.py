"""Making a CertificateSigningRequest, with no need for openssl or base64."""

import codecs
from collections.abc import Iterable

from k8scerts._arguments import expect
from k8scerts._text import utf8
from k8scerts.apiserver._writes import accepted
from k8scerts.errors import PkiError
from k8scerts.models import CertificateSigningRequest, CSRSpec, ObjectMeta
from k8scerts.pki import AlternativeNames, Name, PrivateKey, _build
from k8scerts.pki import _mangling as mangling
from k8scerts.pki import _pem as pem
from k8scerts.pki._alternative_names import NO_NAMES

_NO_SUBJECT = Name()
_LABELS = (pem.REQUEST, f"NEW {pem.REQUEST}")  # The second is keytool's and Windows'.


def build_csr(
    key: PrivateKey,
    *,
    signer_name: str,
    usages: Iterable[str],
    subject: Name = _NO_SUBJECT,
    alternative_names: AlternativeNames = NO_NAMES,
    name: str = "",
    expiration_seconds: int | None = None,
) -> CertificateSigningRequest:
    """A request that the server accepts, or `InvalidError`. With no `name`, one is generated."""
    return wrap_csr(
        _build.request(
            key,
            expect(Name, subject, "subject"),
            expect(AlternativeNames, alternative_names, "alternative_names"),
        ),
        signer_name=signer_name,
        usages=usages,
        name=name,
        expiration_seconds=expiration_seconds,
    )


def wrap_csr(
    request: str | bytes,
    *,
    signer_name: str,
    usages: Iterable[str],
    name: str = "",
    expiration_seconds: int | None = None,
) -> CertificateSigningRequest:
    """Like `build_csr`, for an existing PKCS#10 request in PEM or DER.

    Only the request is taken, so a private key in the same file stays out of the cluster.
    """
    csr = CertificateSigningRequest(
        metadata=ObjectMeta(name=name, generate_name="" if name else "csr-"),
        spec=CSRSpec(
            request=pem.encode(pem.REQUEST, _der_of(utf8(request))).encode(),
            signer_name=signer_name,
            usages=usages,
            expiration_seconds=expiration_seconds,
        ),
    )
    return accepted(csr)


def _der_of(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    blocks = list(pem.blocks(data.removeprefix(codecs.BOM_UTF8)))
    if not blocks:
        if data.startswith(b"\x30") and not data.isascii():
            return data
        raise PkiError("no request found: {}; {}".format(*mangling.why_no_block(data)))
    requests = [block.der for block in blocks if block.label in _LABELS]
    if len(requests) != 1:
        raise PkiError(f"the PEM text holds {len(requests)} requests; exactly one is needed")
    return requests[0]
