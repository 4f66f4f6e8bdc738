"""Finding a CA's chain among the certificates that were given, and what is wrong with it."""

from collections.abc import Iterator

from k8scerts._common.arguments import wrong_type
from k8scerts._common.problem import Problem
from k8scerts.errors import PkiError
from k8scerts.pki import Certificate, KeyInfo, PrivateKey, PublicKey
from k8scerts.pki._internal import (
    chain_from,
    dead_constraints,
    is_root,
    issuer_faults,
    unusable_signature,
)


def chain_among(
    certificates: tuple[Certificate, ...], key: PrivateKey | None
) -> tuple[Certificate, ...]:
    """Return the certificate that signs, followed by its issuers.

    With no key, the first certificate is the one that signs. Two kinds of certificate may be left
    over. One is a renewal: it has the subject and the key of a link in the chain. The other is
    another root, as a file has during a rotation. That is allowed only if the key says which CA is
    meant, and the chain reaches a root of its own.

    Raises:
        PkiError: No certificate is for the key, or any other certificate is left over.
    """
    first = certificates[0] if key is None else _certificate_of(key, certificates)
    chain = chain_from(first, certificates)
    top = chain[-1]
    may_skip_roots = key is not None and is_root(top)
    authorities = {(link.subject_der, link.key) for link in chain}
    for other in certificates:
        if (other.subject_der, other.key) in authorities:
            continue
        if may_skip_roots and is_root(other):
            continue
        if other.subject_der == top.issuer_der and (cause := unusable_signature(top)):
            raise PkiError(f"{top} cannot be verified: {cause}")
        raise PkiError(f"{other} did not issue {top}, and has no other place in the chain")
    return chain


def _certificate_of(key: PrivateKey, certificates: tuple[Certificate, ...]) -> Certificate:
    """Return the key's certificate.

    Of several, prefer one that another CA has signed, and then the one that ends last.
    """
    if isinstance(key, str | bytes):
        raise wrong_type("key", "a key object (from_pem reads a file)", key)
    if isinstance(key, PublicKey):
        raise PkiError("the key is a public key")
    info = KeyInfo.from_key(key)
    matching = [certificate for certificate in certificates if certificate.key == info]
    if not matching:
        raise PkiError(
            f"the key is not that of the first certificate ({certificates[0]}) or of any other"
        )

    def rank(certificate: Certificate) -> tuple[object, ...]:
        # The bytes break a tie, so that the order of the file does not matter.
        return not is_root(certificate), certificate.not_after, certificate.der

    return max(matching, key=rank)


def signing_faults(chain: tuple[Certificate, ...]) -> Iterator[str]:
    """Yield each reason why this chain could never issue a leaf."""
    for depth, link in enumerate(chain):
        yield from issuer_faults(link, cas_below=depth)


def ca_problems(chain: tuple[Certificate, ...]) -> Iterator[Problem]:
    """Yield each problem of a CA's chain that Go lets pass."""
    for link in chain:
        if link.subject_key_id is None:
            yield Problem(
                f"{link} has no subject key identifier, so strict TLS clients such as Python 3.13 "
                "refuse its certificates, and OpenSSL confuses it with any CA of the same name",
                "replace it with a CA of another name",
            )
        yield from dead_constraints(link)
