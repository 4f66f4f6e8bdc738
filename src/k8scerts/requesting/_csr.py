"""Making a CertificateSigningRequest, with no need for openssl or base64."""

from collections.abc import Iterable

from k8scerts._common.arguments import expect, text_or_bytes, wrong_type
from k8scerts.apiserver._internal import accepted
from k8scerts.errors import PkiError
from k8scerts.models import CertificateSigningRequest, CSRSpec, ObjectMeta
from k8scerts.pki import AlternativeNames, Name, PrivateKey
from k8scerts.pki._internal import NO_NAMES, Form, describe_part, pem, signed_request, sound_parts

_NO_SUBJECT = Name()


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
    """Make a CertificateSigningRequest for a key. With no `name`, the server picks one.

    It does not check whether the signer would issue it. `lint.check` does.

    Returns:
        A request that the server accepts. The private key is not in it.

    Raises:
        InvalidError: The server would refuse it.
    """
    if not isinstance(key, PrivateKey):
        raise wrong_type("key", "a private key, such as generate_key() gives", key)
    return wrap_csr(
        signed_request(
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
            request=pem.encode(pem.REQUEST, _der_of(text_or_bytes(request, "request"))).encode(),
            signer_name=signer_name,
            usages=usages,
            expiration_seconds=expiration_seconds,
        ),
    )
    return accepted(csr)


def _der_of(data: bytes) -> bytes:
    parts = sound_parts(data, "request")
    # What is no request by its shape but says that it is one is left for validation to explain.
    requests = [
        part.der
        for part in parts
        if part.form is Form.REQUEST
        or (part.form is Form.UNKNOWN and part.label.endswith("REQUEST"))
    ]
    if len(requests) != 1:
        found = ", ".join(dict.fromkeys(map(describe_part, parts)))
        raise PkiError(f"the file holds {len(requests)} requests ({found}); exactly one is needed")
    return requests[0]
