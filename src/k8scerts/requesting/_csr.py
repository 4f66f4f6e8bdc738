"""Making a CertificateSigningRequest, with no need for openssl or base64.

Upstream: `RequestCertificateWithContext` in
staging/src/k8s.io/client-go/util/certificate/csr/csr.go (Kubernetes).
"""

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
    """Make a CertificateSigningRequest for a key.

    It does not check whether the signer would issue it. `lint.check` does.

    Args:
        key: The private key, which signs the request.
        signer_name: The signer to ask, such as `kubernetes.io/kube-apiserver-client`.
        usages: What the certificate is for, such as "digital signature" and "client auth".
        subject: The subject to ask for. Kubernetes takes the common name for the user, and the
            organizations for the groups.
        alternative_names: The DNS names, IP addresses, email addresses and URIs to ask for.
        name: The name of the object. Without one, the server makes one that starts with `csr-`.
        expiration_seconds: The lifetime to ask for, at least 600. The signer may give another.

    Returns:
        A request that the server accepts. The private key is not in it.

    Raises:
        InvalidError: The server would refuse it.

    Examples:
        >>> from k8scerts import requesting
        >>> csr = build_csr(
        ...     requesting.generate_key(),
        ...     signer_name="kubernetes.io/kube-apiserver-client",
        ...     usages=["digital signature", "client auth"],
        ...     subject=Name(common_name="alice", organizations=["developers"]),
        ... )
        >>> csr.pkcs10.subject.common_name
        'alice'
        >>> csr.to_dict()["metadata"]
        {'generateName': 'csr-'}
    """
    if not isinstance(key, PrivateKey):
        raise wrong_type("key", "a private key, such as generate_key() gives", key)
    request = signed_request(
        key,
        expect(Name, subject, "subject"),
        expect(AlternativeNames, alternative_names, "alternative_names"),
    )
    return wrap_csr(
        request,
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
    """Make a CertificateSigningRequest from a PKCS#10 request that you already have.

    `request` is the content of a file, in PEM or DER. Only the request is taken from it, so a
    private key in the same file stays out of the cluster. The other arguments are those of
    `build_csr`.

    Raises:
        PkiError: The file is damaged, or does not hold exactly one request.
        InvalidError: The server would refuse it.
    """
    request_der = _der_of(text_or_bytes(request, "request"))
    csr = CertificateSigningRequest(
        metadata=ObjectMeta(name=name, generate_name="" if name else "csr-"),
        spec=CSRSpec(
            request=pem.encode(pem.REQUEST, request_der).encode(),
            signer_name=signer_name,
            usages=usages,
            expiration_seconds=expiration_seconds,
        ),
    )
    return accepted(csr)


def _der_of(data: bytes) -> bytes:
    """Return the DER of the one request in a file."""
    parts = sound_parts(data, "request")
    requests = []
    for part in parts:
        # A part that only has the label of a request counts too. Validation says what is wrong.
        has_only_the_label = part.form is Form.UNKNOWN and part.label.endswith("REQUEST")
        if part.form is Form.REQUEST or has_only_the_label:
            requests.append(part.der)
    if len(requests) != 1:
        found = ", ".join(dict.fromkeys(map(describe_part, parts)))
        raise PkiError(f"the file holds {len(requests)} requests ({found}); exactly one is needed")
    return requests[0]
