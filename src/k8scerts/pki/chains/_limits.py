"""What a CA's chain rules out for the leaves below it, in Go or in OpenSSL.

Each of the two makes checks that the other does not, and a leaf should work with both.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

import attrs

from k8scerts._common.text import listing, quote, utf8
from k8scerts.errors import PkiError
from k8scerts.pki import _name as name
from k8scerts.pki._alternative_names import EMAIL, URI, AlternativeNames
from k8scerts.pki._certificate import Certificate, name_constraints
from k8scerts.pki._constraints import Subtrees
from k8scerts.pki._extensions import PURPOSES
from k8scerts.pki.chains._paths import constraint_faults, unjudged_extensions, weak_signatures
from k8scerts.pki.reading import _der as der

_DIRECTORY_NAME = der.EXPLICIT + 4
# For these, OpenSSL does not take "any" in a CA for the purpose itself.
_CHECKED_BY_OPENSSL = ("server auth", "client auth", "email protection", "code signing")
# Clients match a host against the common name of a leaf that has no DNS name.
_HOST_LIKE = re.compile(r"[\w*-]++(?:\.[\w-]++)++\.?", re.ASCII)
# OpenSSL takes all up to the first colon or slash for the host.
_PLAIN_URI = re.compile(r"[^:]++://[^:/@?#]++(?::.*|/[^:]*+)?")


def chain_faults(chain: Sequence[Certificate]) -> Iterator[str]:
    """Why no leaf at all would be trusted under these CAs, the issuing one first."""
    yield from unjudged_extensions(chain, ())
    yield from weak_signatures(chain)
    for lower, issuer in pairwise(chain):
        if looks_self_signed(lower):
            yield taken_for_self_signed(issuer)
    yield from name_constraint_faults(chain)


def name_constraint_faults(chain: Sequence[Certificate]) -> Iterator[str]:
    """Where the name constraints of one CA rule out a CA below it."""
    for depth, issuer in enumerate(chain):
        if (limits := name_constraints(issuer)) and limits.has_distances:
            yield f"the name constraints of {issuer} have a minimum or a maximum"
        for lower in chain[:depth] if limits else ():
            yield from _name_faults(issuer, lower.subject_der, lower.alternative_names)


def is_same_name(one: bytes, other: bytes) -> bool:
    """As OpenSSL compares two encoded names."""
    return _folded(one) == _folded(other)


def looks_self_signed(certificate: Certificate) -> bool:
    """OpenSSL goes by the names, unless two key identifiers tell it otherwise."""
    own, issuers = certificate.subject_key_id, certificate.authority_key_id
    is_told_otherwise = own and issuers and own != issuers
    return not is_told_otherwise and is_same_name(certificate.subject_der, certificate.issuer_der)


def taken_for_self_signed(issuer: Certificate) -> str:
    return (
        f"OpenSSL takes a certificate with the subject of its CA ({issuer}) for self-signed, "
        "unless both have key identifiers"
    )


def are_mistaken_for_each_other(one: Certificate, other: Certificate) -> bool:
    """Of two anchors with one name, OpenSSL tries only the first that no identifier rules out."""
    identifiers = one.subject_key_id, other.subject_key_id
    is_told_apart = all(identifiers) and len(set(identifiers)) == 2
    return (
        one.key != other.key
        and not is_told_apart
        and is_same_name(one.subject_der, other.subject_der)
    )


def limiting_cas(chain: Iterable[Certificate]) -> tuple[Certificate, ...]:
    """The CAs that `leaf_faults` needs to see. Most chains have none."""
    return tuple(ca for ca in chain if name_constraints(ca) or ca.extended_key_usages is not None)


def leaf_faults(
    chain: Iterable[Certificate], subject: bytes, names: AlternativeNames, usages: Collection[str]
) -> Iterator[str]:
    for issuer in chain:
        yield from _purpose_faults(issuer, usages)
        if name_constraints(issuer):
            yield from _name_faults(issuer, subject, _with_common_name(names, subject))


def _purpose_faults(issuer: Certificate, usages: Collection[str]) -> Iterator[str]:
    if (allowed := issuer.extended_key_usages) is None:
        return
    for purpose in usages:
        under_any = "any" in allowed and purpose not in _CHECKED_BY_OPENSSL
        if purpose in PURPOSES and purpose not in allowed and not under_any:
            yield f"{issuer} is not for {quote(purpose)}, only for {listing(allowed)}"


def _with_common_name(names: AlternativeNames, subject: bytes) -> AlternativeNames:
    common_name = name.to_name(_attributes(subject)).common_name
    is_host = _HOST_LIKE.fullmatch(common_name) or "\0" in common_name
    return (
        attrs.evolve(names, dns_names=[common_name]) if is_host and not names.dns_names else names
    )


def _name_faults(issuer: Certificate, subject: bytes, names: AlternativeNames) -> Iterator[str]:
    limits = name_constraints(issuer)
    assert limits  # The callers have looked.
    emails = [text or "" for oid, text in _attributes(subject) if oid == name.EMAIL_ADDRESS]
    yield from constraint_faults(
        issuer, attrs.evolve(names, email_addresses=[*names.email_addresses, *emails])
    )

    refusal = f"the name constraints of {issuer} do not allow"
    if not _allows_subject(limits, subject):
        yield f"{refusal} the subject {name.to_name(_attributes(subject))}"
    if any(tag == URI for tag, _ in limits.permitted + limits.excluded):
        for text in names.uris:
            if not _PLAIN_URI.fullmatch(text):
                yield f"{refusal} {quote(text)}, in which OpenSSL finds no host"
    # To Go an empty constraint permits every name of its kind, and to OpenSSL none of these.
    for kind, found in ((EMAIL, [*names.email_addresses, *emails]), (URI, names.uris)):
        if found and (kind, b"") in limits.permitted:
            yield f"{refusal} {listing(found)}, as one of them is empty"


def _allows_subject(limits: Subtrees, subject: bytes) -> bool:
    """A subject is inside a directory name if it starts with it. An empty one is not judged."""
    permitted = [base for tag, base in limits.permitted if tag == _DIRECTORY_NAME]
    excluded = [base for tag, base in limits.excluded if tag == _DIRECTORY_NAME]
    folded = _folded(subject)

    def covers(base: bytes) -> bool:
        return folded[: len(start := _folded(base))] == start

    try:
        return not folded or (
            (not permitted or any(map(covers, permitted))) and not any(map(covers, excluded))
        )
    except PkiError:
        return False


def _folded(encoded: bytes) -> list[list[tuple[bytes, bytes]]]:
    """Each step of a name as OpenSSL compares it: in lower-case ASCII, with single spaces."""
    steps = (
        name.read(der.element(der.SET, step), "name")
        for step in der.sequence_of(encoded, der.SET, "name")
    )
    return [
        sorted((oid, b" ".join(utf8(text or "").lower().split())) for oid, text in step)
        for step in steps
    ]


def _attributes(subject: bytes) -> name.Attributes:
    return name.read(der.read(subject, 0, der.SEQUENCE, "subject")[0], "subject")
