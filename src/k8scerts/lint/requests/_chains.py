"""Warnings about an issued chain that does not fit its request."""

from collections.abc import Iterator
from itertools import pairwise

from k8scerts._common.text import listing
from k8scerts.errors import PkiError
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.models import CertificateSigningRequest, Request
from k8scerts.models._internal import USAGE_SYNONYMS
from k8scerts.pki import Certificate
from k8scerts.pki._internal import (
    PURPOSES,
    entry,
    labelled_attributes,
    labelled_names,
)

_MOST_LINKS = 100


def chain_findings(request: Request, field: str) -> Findings:
    """Yield a warning if the chain is not what was asked for, or is out of order."""
    try:
        chain, key = request.chain[:_MOST_LINKS], request.key
    except PkiError:  # Validation reports it.
        return
    if not chain:
        return
    leaf_index = next((index for index, link in enumerate(chain) if link.key == key), None)
    if leaf_index is None:
        cause = f"{entry(1, chain[0].der)} is not for the requested key"
        yield Finding(field, Code.CHAIN_MISMATCH, cause, "it is of no use, so make a new request")
    elif isinstance(request, CertificateSigningRequest):
        leaf = chain[leaf_index]
        if differences := list(_differences(request, leaf)):
            cause = f"{entry(leaf_index + 1, leaf.der)} {', and '.join(differences)}"
            yield Finding(field, Code.CHAIN_MISMATCH, cause, "check that the signer meant it")
    if disorder := _disorder(chain, leaf_index or 0):
        fix = "put the leaf first, and each issuer after what it signed"
        yield Finding(field, Code.CHAIN_ORDER, disorder, fix)


def _differences(csr: CertificateSigningRequest, leaf: Certificate) -> Iterator[str]:
    """Yield how a leaf differs from its request, each as the rest of a sentence about the leaf."""
    if sorted(labelled_attributes(leaf.subject)) != sorted(labelled_attributes(csr.subject)):
        yield f"has another subject than was asked for ({csr.subject or 'none'})"
    found = set(labelled_names(leaf.alternative_names))
    asked = set(labelled_names(csr.alternative_names))
    purposes = {USAGE_SYNONYMS.get(usage, usage) for usage in csr.spec.usages} & set(PURPOSES)
    given = set(leaf.extended_key_usages or purposes)  # A leaf that lists none has them all.
    if lacking := sorted(asked - found) + sorted(purposes - given):
        yield f"lacks {listing(lacking)}"
    if extra := sorted(found - asked):
        yield f"also names {listing(extra)}"
    if leaf.is_ca and not csr.pkcs10.asks_to_be_ca:
        yield "is a CA"


def _disorder(chain: tuple[Certificate, ...], leaf_index: int) -> str | None:
    """Return the first thing that is wrong with the order of a chain, or None."""
    if leaf_index:
        return f"the leaf is {entry(leaf_index + 1, chain[leaf_index].der)}, not the first"
    for position, (lower, upper) in enumerate(pairwise(chain), 1):
        # A signature that cannot be verified, such as MD5, says nothing about the order.
        checkable = lower.signature_algorithm is not None
        if lower.issuer_der != upper.subject_der or (checkable and not lower.is_signed_by(upper)):
            return f"{entry(position + 1, upper.der)} did not issue {entry(position, lower.der)}"
    return None
