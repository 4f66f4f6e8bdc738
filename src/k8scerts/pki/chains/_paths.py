"""Finding and checking a path from a leaf to a trust anchor.

`cryptography`'s verifier holds a chain to the Web PKI's profile, and so refuses much that
Kubernetes issues and accepts: Ed25519 CAs, and leaves with no alternative name. This module makes
Go's checks instead, and refuses what it cannot judge. A path starts with the leaf. A fault is a
sentence that says what is wrong.

Upstream: `Certificate.Verify`, `Certificate.buildChains`, `Certificate.isValid` and
`checkChainForKeyUsage` in src/crypto/x509/verify.go (Go). `Certificate.CheckSignatureFrom` in
src/crypto/x509/x509.go (Go).
"""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts._common.text import count, listing, quote
from k8scerts._common.time import format_time
from k8scerts.errors import PkiError
from k8scerts.pki import _constraints as constraints
from k8scerts.pki import _extensions as ext
from k8scerts.pki._alternative_names import AlternativeNames
from k8scerts.pki._certificate import (
    Certificate,
    name_constraints,
    unusable_signature,
    version_of,
    why_no_ca,
)
from k8scerts.pki._extensions import Extension
from k8scerts.pki._keys import KeyInfo
from k8scerts.pki.reading import _der as der

# Cross-signed CAs can be arranged into exponentially many paths. Go has the same limit.
_MOST_SIGNATURE_CHECKS = 100


def is_root(certificate: Certificate) -> bool:
    """Return whether the certificate is issued under its own name and signed by its own key.

    The names are not enough: a CA's new key, signed by its old one, also has the same name twice.
    But if the signature is of a kind that cannot be checked, the names decide.
    """
    if certificate.issuer_der != certificate.subject_der:
        return False
    return certificate.signature_algorithm is None or certificate.is_signed_by(certificate)


def verified_path(
    chain: Sequence[Certificate],
    anchors: Sequence[Certificate],
    now: datetime,
    purpose: str | None,
    understood: Collection[Extension] = (),
) -> tuple[Certificate, ...]:
    """Return the shortest path from the leaf to an anchor that has no fault.

    Args:
        chain: The leaf, and then any intermediates in any order.
        anchors: The trusted certificates.
        now: The time at which every certificate of the path must be valid.
        purpose: An extended key usage that they must all allow, or None.
        understood: Extensions to accept, though they are not judged here.

    Raises:
        PkiError: There is no such path. It has the first fault of the shortest path, if any.
    """
    first_fault = None
    for path in _paths(chain, anchors):
        fault = next(_faults(path, now, purpose, understood), None)
        if fault is None:
            return path
        if first_fault is None:
            first_fault = fault
    raise PkiError(first_fault or _why_no_path(chain))


def _why_no_path(chain: Sequence[Certificate]) -> str:
    """Return why the signatures of a chain lead to no anchor."""
    for certificate in chain:
        if cause := unusable_signature(certificate):
            return f"{certificate} cannot be verified: {cause}"
    return (
        f"the chain of {chain[0]} leads to no trust anchor; its last certificate needs a CA "
        f"named {chain[-1].issuer} with the key that signed it"
    )


def _paths(
    chain: Sequence[Certificate], anchors: Sequence[Certificate]
) -> Iterator[tuple[Certificate, ...]]:
    """Yield each path to an anchor whose names and signatures link up, shortest first."""
    trusted = set(anchors)
    candidates = dict.fromkeys([*anchors, *chain[1:]])
    signature_checks = 0
    queue: deque[tuple[Certificate, ...]] = deque([(chain[0],)])
    while queue:
        path = queue.popleft()
        top = path[-1]
        if top in trusted:
            yield path
            continue
        for issuer in candidates:
            if issuer.subject_der == top.issuer_der and issuer not in path:
                signature_checks += 1
                if signature_checks <= _MOST_SIGNATURE_CHECKS and top.is_signed_by(issuer):
                    queue.append((*path, issuer))


def _faults(
    path: Sequence[Certificate],
    now: datetime,
    purpose: str | None,
    understood: Collection[Extension],
) -> Iterator[str]:
    """Yield the faults of a path whose signatures are good."""
    for certificate in path:
        if now < certificate.not_before:
            yield f"{certificate} is not valid until {format_time(certificate.not_before)}"
        if now > certificate.not_after:
            yield f"{certificate} expired at {format_time(certificate.not_after)}"
        purposes = certificate.extended_key_usages
        if purpose and purposes and purpose not in purposes and "any" not in purposes:
            yield f"{certificate} is not for {quote(purpose)}, only for {listing(purposes)}"
    yield from weak_signatures(path)
    for depth, issuer in enumerate(path[1:]):
        yield from issuer_faults(issuer, cas_below=depth)
        for certificate in path[: depth + 1]:
            yield from constraint_faults(issuer, certificate.alternative_names)
    yield from unjudged_extensions(path, understood)
    for certificate in path:
        # To Go this is an unhandled critical extension (`processExtensions` in parser.go).
        has_critical_names = ext.ALTERNATIVE_NAMES in _critical_oids(certificate)
        if has_critical_names and not certificate.alternative_names:
            yield f"{certificate} has critical alternative names, with none of a kind that Go reads"


def weak_signatures(path: Sequence[Certificate]) -> Iterator[str]:
    """Yield a fault for each SHA-1 signature. Nobody checks that of the anchor, which is last."""
    for certificate in path[:-1]:
        algorithm = certificate.signature_algorithm
        if algorithm and algorithm.hash and algorithm.hash.name == "sha1":
            yield f"{certificate} is signed with SHA-1"


def issuer_faults(issuer: Certificate, *, cas_below: int) -> Iterator[str]:
    """Yield the reasons why this certificate may not sign others, with so many CAs below it."""
    if not issuer.is_ca:
        yield f"{issuer} {why_no_ca(issuer)}"
    if issuer.key_usages is not None and "cert sign" not in issuer.key_usages:
        yield f"the key usage of {issuer} does not allow signing certificates"
    if issuer.path_length is not None and cas_below > issuer.path_length:
        yield f"{issuer} allows {count(issuer.path_length, 'CA')} below it, not {cas_below}"


def constraint_faults(issuer: Certificate, names: AlternativeNames) -> Iterator[str]:
    """Yield a fault if the CA's name constraints rule out any name, and then the likely causes."""
    limits = name_constraints(issuer)
    if not limits:
        return
    if barred := list(constraints.outside(limits, names)):
        yield f"the name constraints of {issuer} do not allow {listing(barred)}"
        for problem in dead_constraints(issuer):
            yield str(problem)


def dead_constraints(issuer: Certificate) -> Iterator[Problem]:
    """Yield a problem for each name constraint of the CA that can match no name."""
    limits = name_constraints(issuer)
    if not limits:
        return
    for text in constraints.unmatchable(limits):
        yield Problem(
            f"the name constraint {quote(text)} of {issuer} is not a domain, so it matches nothing",
            "issue that CA again with no scheme, path, port or wildcard in it",
        )


def unjudged_extensions(
    path: Sequence[Certificate], understood: Collection[Extension]
) -> Iterator[str]:
    """Yield a fault for each extension that sets a limit which we do not check."""
    for certificate in path:
        for extension in certificate.extensions:
            if extension not in understood and _sets_unchecked_limit(extension):
                yield (
                    f"{certificate} is limited by the extension {extension.oid}, "
                    "which is not judged"
                )


def _sets_unchecked_limit(extension: Extension) -> bool:
    oid = der.oid(extension.oid)
    if oid == ext.POLICY_CONSTRAINTS:  # Go applies these, but we do not work out policies.
        return True
    if oid == ext.NAME_CONSTRAINTS:
        return extension.critical and constraints.read(extension.value).has_unknown_kinds
    return extension.critical and oid not in ext.KNOWN


def _critical_oids(certificate: Certificate) -> set[bytes]:
    return {der.oid(extension.oid) for extension in certificate.extensions if extension.critical}


def strict_faults(ca: Certificate, *, is_top: bool = False) -> Iterator[str]:
    """Yield the reasons why OpenSSL's strict mode refuses a CA, each as the rest of a sentence.

    `is_top` says that the CA is the last of its path, and so needs no authority key identifier.
    """
    critical = _critical_oids(ca)
    if not ca.is_ca:
        yield why_no_ca(ca)
    elif ext.BASIC_CONSTRAINTS not in critical:
        yield "has basic constraints that are not marked critical"
    if ca.key_usages is None:
        yield "has no key usage extension"
    elif "cert sign" not in ca.key_usages:
        yield "has a key usage that does not allow signing certificates"
    if ca.subject_key_id is None:
        yield "has no subject key identifier"
    if ca.authority_key_id is None and ca.issuer_der != ca.subject_der and not is_top:
        yield "is an intermediate with no authority key identifier"
    if not ca.subject and not ca.dropped_attributes:
        yield "has an empty subject"
    if unknown := critical - ext.KNOWN.keys():
        yield f"has the unknown critical extension {der.dotted(min(unknown))}"


def strict_leaf_faults(leaf: Certificate) -> Iterator[str]:
    """Yield the reasons why OpenSSL's strict mode refuses a leaf that is not its own anchor."""
    critical = _critical_oids(leaf)
    if leaf.is_ca:
        yield from strict_faults(leaf)
        return
    if leaf.authority_key_id is None and version_of(leaf) == 3:
        yield "has no authority key identifier"
    if not (leaf.subject or leaf.dropped_attributes or ext.ALTERNATIVE_NAMES in critical):
        yield "has an empty subject, and no critical alternative names"
    if "cert sign" in (leaf.key_usages or ()):
        yield "is no CA, but has the key usage for signing certificates"


def chain_from(first: Certificate, others: Iterable[Certificate]) -> tuple[Certificate, ...]:
    """Return a certificate and then its issuers, as far as they are among the others.

    Where several certificates could be the next issuer, `_merit` picks one.
    """
    chain = [first]
    unused = [other for other in dict.fromkeys(others) if other != first]
    while not is_root(chain[-1]):
        issuers = [other for other in unused if chain[-1].is_signed_by(other)]
        if not issuers:
            break
        best = max(issuers, key=lambda issuer: _merit(issuer, below=chain[-1]))
        chain.append(best)
        unused.remove(best)
    return tuple(chain)


def _merit(issuer: Certificate, below: Certificate) -> tuple[object, ...]:
    """Return the rank of one among a CA's certificates, which all have its name and its key."""
    may_sign = not any(issuer_faults(issuer, cas_below=0))
    overlaps = issuer.not_before <= below.not_after and below.not_before <= issuer.not_after
    is_the_one_named = below.authority_key_id in (None, issuer.subject_key_id)
    is_cross_signed = not is_root(issuer)  # So it also leads to an older root.
    return may_sign, overlaps, is_the_one_named, is_cross_signed, issuer.not_after


def leaf_first(certificates: Iterable[Certificate], key: KeyInfo) -> tuple[Certificate, ...]:
    """Return the certificate for the key, then its issuers, then the rest, without duplicates.

    Raise `PkiError` if no certificate is for the key.
    """
    distinct = list(dict.fromkeys(certificates))
    for certificate in distinct:
        if certificate.key == key:
            chain = chain_from(certificate, distinct)
            return tuple(dict.fromkeys([*chain, *distinct]))
    raise PkiError(
        f"the first certificate ({distinct[0]}) is not for the requested key, nor is any other"
    )
