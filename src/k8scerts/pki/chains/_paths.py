"""Whether a chain leads to a trust anchor.

`cryptography`'s verifier holds a chain to the Web PKI's profile, and so refuses much that
Kubernetes issues and accepts: Ed25519 CAs, and leaves with no alternative name. These are the
checks that Go makes. What they cannot judge, they refuse.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts._common.text import listing, quote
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

# Cross-signed CAs can be arranged into exponentially many paths.
_MOST_SIGNATURE_CHECKS = 100


def is_root(certificate: Certificate) -> bool:
    """Self-issued under its own key. A new key signed by the old one has the same name twice."""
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
    """A sound path from `chain[0]` to an anchor, or a `PkiError` about the best attempt."""
    fault = None
    for path in _paths(chain, anchors):
        found = next(_faults(path, now, purpose, understood), None)
        if found is None:
            return path
        fault = fault or found
    unusable = (
        f"{one} cannot be verified: {why}" for one in chain if (why := unusable_signature(one))
    )
    raise PkiError(
        fault
        or next(unusable, None)
        or f"the chain of {chain[0]} leads to no trust anchor; its last certificate needs a CA "
        f"named {chain[-1].issuer} with the key that signed it"
    )


def _paths(
    chain: Sequence[Certificate], anchors: Sequence[Certificate]
) -> Iterator[tuple[Certificate, ...]]:
    trusted, checks = set(anchors), 0
    candidates = dict.fromkeys([*anchors, *chain[1:]])
    paths: list[tuple[Certificate, ...]] = [(chain[0],)]
    for path in paths:  # It grows as we go, shortest first.
        if path[-1] in trusted:
            yield path
            continue
        for issuer in candidates:
            if issuer.subject_der == path[-1].issuer_der and issuer not in path:
                checks += 1
                if checks <= _MOST_SIGNATURE_CHECKS and path[-1].is_signed_by(issuer):
                    paths.append((*path, issuer))


def _faults(
    path: Sequence[Certificate],
    now: datetime,
    purpose: str | None,
    understood: Collection[Extension],
) -> Iterator[str]:
    for certificate in path:
        if now < certificate.not_before:
            yield f"{certificate} is not valid until {format_time(certificate.not_before)}"
        if now > certificate.not_after:
            yield f"{certificate} expired at {format_time(certificate.not_after)}"
        purposes = certificate.extended_key_usages
        if purpose and purposes and not {purpose, "any"} & set(purposes):
            yield f"{certificate} is not for {quote(purpose)}, only for {listing(purposes)}"
    yield from weak_signatures(path)
    for depth, issuer in enumerate(path[1:]):
        yield from issuer_faults(issuer, cas_below=depth)
        for certificate in path[: depth + 1]:
            yield from constraint_faults(issuer, certificate.alternative_names)
    yield from unjudged_extensions(path, understood)


def weak_signatures(path: Sequence[Certificate]) -> Iterator[str]:
    """Nobody checks the signature of the anchor, which stands last."""
    for certificate in path[:-1]:
        algorithm = certificate.signature_algorithm
        if algorithm and "SHA1" in algorithm.name:
            yield f"{certificate} is signed with SHA-1"


def issuer_faults(issuer: Certificate, *, cas_below: int) -> Iterator[str]:
    """Why this certificate may not sign others."""
    if not issuer.is_ca:
        yield f"{issuer} {why_no_ca(issuer)}"
    if issuer.key_usages is not None and "cert sign" not in issuer.key_usages:
        yield f"the key usage of {issuer} does not allow signing certificates"
    if issuer.path_length is not None and cas_below > issuer.path_length:
        yield f"{issuer} allows {issuer.path_length} CAs below it, and there are {cas_below}"


def constraint_faults(issuer: Certificate, names: AlternativeNames) -> Iterator[str]:
    limits = name_constraints(issuer)
    if limits and (barred := list(constraints.outside(limits, names))):
        yield f"the name constraints of {issuer} do not allow {listing(barred)}"
        yield from map(str, dead_constraints(issuer))


def dead_constraints(issuer: Certificate) -> Iterator[Problem]:
    limits = name_constraints(issuer)
    for text in constraints.unmatchable(limits) if limits else ():
        yield Problem(
            f"the name constraint {quote(text)} of {issuer} is not a domain, so it matches nothing",
            "issue that CA again with no scheme, path, port or wildcard in it",
        )


def unjudged_extensions(
    path: Sequence[Certificate], understood: Collection[Extension]
) -> Iterator[str]:
    for link in path:
        for extension in link.extensions:
            if extension not in understood and _limits_unseen(extension):
                yield f"{link} is limited by the extension {extension.oid}, which is not judged"


def _limits_unseen(extension: Extension) -> bool:
    oid = der.oid(extension.oid)
    if oid == ext.NAME_CONSTRAINTS:
        return extension.critical and constraints.read(extension.value).has_unknown_kinds
    return oid == ext.POLICY_CONSTRAINTS or (extension.critical and oid not in ext.KNOWN)


def strict_faults(ca: Certificate, *, is_top: bool = False) -> Iterator[str]:
    """What OpenSSL's strict mode holds against a CA. The top of a path need not name its issuer."""
    critical = {der.oid(extension.oid) for extension in ca.extensions if extension.critical}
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
    """What OpenSSL's strict mode holds against a leaf that is not its own anchor."""
    critical = {der.oid(extension.oid) for extension in leaf.extensions if extension.critical}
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
    """A certificate and then the best of its issuers, as far as they are among the others."""
    chain, left = [first], [other for other in dict.fromkeys(others) if other != first]
    while not is_root(chain[-1]):
        if not (issuers := list(filter(chain[-1].is_signed_by, left))):
            break
        chain.append(max(issuers, key=lambda issuer: _merit(issuer, chain[-1])))
        left.remove(chain[-1])
    return tuple(chain)


def _merit(issuer: Certificate, below: Certificate) -> tuple[object, ...]:
    """Rank the certificates of one CA, which all have its name and its key."""
    may_sign = not any(issuer_faults(issuer, cas_below=0))
    overlaps = issuer.not_before <= below.not_after and below.not_before <= issuer.not_after
    is_the_one_named = below.authority_key_id in (None, issuer.subject_key_id)
    is_cross_signed = not is_root(issuer)  # So it also leads to an older root.
    return may_sign, overlaps, is_the_one_named, is_cross_signed, issuer.not_after


def leaf_first(certificates: Iterable[Certificate], key: KeyInfo) -> tuple[Certificate, ...]:
    """Each one once: the key's own, then its issuers, then the rest."""
    distinct = list(dict.fromkeys(certificates))
    if not (leaf := next((one for one in distinct if one.key == key), None)):
        raise PkiError(
            f"the first certificate ({distinct[0]}) is not for the requested key, nor is any other"
        )
    return tuple(dict.fromkeys([*chain_from(leaf, distinct), *distinct]))
