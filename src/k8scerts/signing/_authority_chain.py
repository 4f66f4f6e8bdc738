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
    """The certificate that signs, and its issuers.

    During a rotation a file holds several roots. The key says which is meant, so the others may
    be left out, as may a certificate that was renewed. Any other certificate that has no place in
    the chain is a mistake.
    """
    first = certificates[0] if key is None else _certificate_of(key, certificates)
    chain = chain_from(first, certificates)
    top, may_skip_roots = chain[-1], key is not None and is_root(chain[-1])
    authorities = {(link.subject_der, link.key) for link in chain}
    for other in certificates:
        if (other.subject_der, other.key) in authorities or (may_skip_roots and is_root(other)):
            continue
        if other.subject_der == top.issuer_der and (why := unusable_signature(top)):
            raise PkiError(f"{top} cannot be verified: {why}")
        raise PkiError(f"{other} did not issue {top}, and has no other place in the chain")
    return chain


def _certificate_of(key: PrivateKey, certificates: tuple[Certificate, ...]) -> Certificate:
    """Of several for one key, a cross-signed one counts, and then the one that lasts longest."""
    if isinstance(key, str | bytes):
        raise wrong_type("key", "a key object (from_pem reads a file)", key)
    if isinstance(key, PublicKey):
        raise PkiError("the key is a public key")
    info = KeyInfo.from_key(key)
    if not (own := [one for one in certificates if one.key == info]):
        raise PkiError(
            f"the key is not that of the first certificate ({certificates[0]}) or of any other"
        )
    return max(own, key=lambda one: (not is_root(one), one.not_after, one.der))


def signing_faults(chain: tuple[Certificate, ...]) -> Iterator[str]:
    """Why it could never sign."""
    for depth, link in enumerate(chain):
        yield from issuer_faults(link, cas_below=depth)


def doubts_about(chain: tuple[Certificate, ...]) -> Iterator[Problem]:
    """What Go lets pass, and is still a fault."""
    for link in chain:
        if link.subject_key_id is None:
            yield Problem(
                f"{link} has no subject key identifier, so strict TLS clients such as Python 3.13 "
                "refuse its certificates, and OpenSSL confuses it with any CA of the same name",
                "replace it with a CA of another name",
            )
        yield from dead_constraints(link)
