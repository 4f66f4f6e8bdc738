"""What a CA's chain rules out for the leaves below it, in Go or in OpenSSL.

Each of the two makes checks that the other does not, and a leaf should work with both. Go's checks
are in `_paths.py`, and this module adds those of OpenSSL. A chain starts with the issuing CA. A
fault is a sentence that says what is wrong.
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
# To OpenSSL, a CA whose extended key usage is "any" is not a CA for these purposes.
_CHECKED_BY_OPENSSL = ("server auth", "client auth", "email protection", "code signing")
# Clients match a host against the common name of a leaf that has no DNS name.
_HOST_LIKE = re.compile(r"[\w*-]++(?:\.[\w-]++)++\.?", re.ASCII)
# OpenSSL takes all up to the first colon or slash for the host.
_PLAIN_URI = re.compile(r"[^:]++://[^:/@?#]++(?::.*|/[^:]*+)?")


def chain_faults(chain: Sequence[Certificate]) -> Iterator[str]:
    """Yield the reasons why no leaf at all would be trusted under these CAs."""
    yield from unjudged_extensions(chain, ())
    yield from weak_signatures(chain)
    for lower, issuer in pairwise(chain):
        if looks_self_signed(lower):
            yield taken_for_self_signed(issuer)
    yield from name_constraint_faults(chain)


def name_constraint_faults(chain: Sequence[Certificate]) -> Iterator[str]:
    """Yield a fault where a CA's name constraints cannot be used, or rule out a CA below it."""
    for depth, issuer in enumerate(chain):
        limits = name_constraints(issuer)
        if not limits:
            continue
        if limits.has_distances:
            yield f"the name constraints of {issuer} have a minimum or a maximum"
        for lower in chain[:depth]:
            yield from _name_faults(issuer, lower.subject_der, lower.alternative_names)


def is_same_name(first: bytes, second: bytes) -> bool:
    """Return whether two names in DER are equal to OpenSSL, which ignores case and spacing."""
    return _folded(first) == _folded(second)


def looks_self_signed(certificate: Certificate) -> bool:
    """Return whether OpenSSL takes the certificate for self-signed.

    It does if the subject and the issuer have the same name, unless their key identifiers differ.
    """
    if _name_different_keys(certificate.subject_key_id, certificate.authority_key_id):
        return False
    return is_same_name(certificate.subject_der, certificate.issuer_der)


def _name_different_keys(first_id: bytes | None, second_id: bytes | None) -> bool:
    """Return whether both key identifiers are present, and differ."""
    return bool(first_id and second_id) and first_id != second_id


def taken_for_self_signed(issuer: Certificate) -> str:
    """Return the fault of a certificate from this issuer for which `looks_self_signed` is true."""
    return (
        f"OpenSSL takes a certificate with the subject of its CA ({issuer}) for self-signed, "
        "unless both have key identifiers"
    )


def are_mistaken_for_each_other(first: Certificate, second: Certificate) -> bool:
    """Return whether OpenSSL cannot tell two anchors apart, though their keys differ.

    Of the anchors with one name, it tries only the first that no key identifier rules out.
    """
    if first.key == second.key:
        return False
    if _name_different_keys(first.subject_key_id, second.subject_key_id):
        return False
    return is_same_name(first.subject_der, second.subject_der)


def limiting_cas(chain: Iterable[Certificate]) -> tuple[Certificate, ...]:
    """Return the CAs that limit names or purposes. `leaf_faults` needs no others."""
    return tuple(ca for ca in chain if name_constraints(ca) or ca.extended_key_usages is not None)


def leaf_faults(
    chain: Iterable[Certificate], subject: bytes, names: AlternativeNames, usages: Collection[str]
) -> Iterator[str]:
    """Yield the reasons why these CAs rule out a leaf. `subject` is the DER of its name."""
    for issuer in chain:
        yield from _purpose_faults(issuer, usages)
        if name_constraints(issuer):
            yield from _name_faults(issuer, subject, _with_common_name(names, subject))


def _purpose_faults(issuer: Certificate, usages: Collection[str]) -> Iterator[str]:
    """Yield a fault for each purpose among the usages that the CA is not for."""
    allowed = issuer.extended_key_usages
    if allowed is None:
        return
    for purpose in usages:
        is_covered_by_any = "any" in allowed and purpose not in _CHECKED_BY_OPENSSL
        if purpose in PURPOSES and purpose not in allowed and not is_covered_by_any:
            yield f"{issuer} is not for {quote(purpose)}, only for {listing(allowed)}"


def _with_common_name(names: AlternativeNames, subject: bytes) -> AlternativeNames:
    """Return the names, with the common name as a DNS name if a client may take it for one."""
    common_name = name.to_name(_attributes(subject)).common_name
    # Code in C would see only the part before a NUL, and that part may be a host.
    may_be_host = _HOST_LIKE.fullmatch(common_name) or "\0" in common_name
    if may_be_host and not names.dns_names:
        return attrs.evolve(names, dns_names=[common_name])
    return names


def _name_faults(issuer: Certificate, subject: bytes, names: AlternativeNames) -> Iterator[str]:
    """Yield the faults of a subject and its names under the name constraints of one CA."""
    limits = name_constraints(issuer)
    assert limits  # The callers have checked this.
    # OpenSSL applies constraints on email addresses to those in the subject too.
    subject_emails = [text or "" for oid, text in _attributes(subject) if oid == name.EMAIL_ADDRESS]
    emails = [*names.email_addresses, *subject_emails]
    yield from constraint_faults(issuer, attrs.evolve(names, email_addresses=emails))

    refusal = f"the name constraints of {issuer} do not allow"
    if not _allows_subject(limits, subject):
        yield f"{refusal} the subject {name.to_name(_attributes(subject))}"
    if any(tag == URI for tag, _ in limits.permitted + limits.excluded):
        for text in names.uris:
            if not _PLAIN_URI.fullmatch(text):
                yield f"{refusal} {quote(text)}, in which OpenSSL finds no host"
    # To Go an empty constraint permits every name of its kind. To OpenSSL, an empty one for email
    # addresses or URIs permits none.
    for tag, texts in ((EMAIL, emails), (URI, names.uris)):
        if texts and (tag, b"") in limits.permitted:
            yield f"{refusal} {listing(texts)}, as one of them is empty"


def _allows_subject(limits: Subtrees, subject: bytes) -> bool:
    """Return whether the constraints on directory names allow the subject.

    A subject is inside a directory name if it starts with that name. An empty one is not judged.
    """
    permitted = [base for tag, base in limits.permitted if tag == _DIRECTORY_NAME]
    excluded = [base for tag, base in limits.excluded if tag == _DIRECTORY_NAME]
    subject_steps = _folded(subject)
    if not subject_steps:
        return True

    def covers(base: bytes) -> bool:
        base_steps = _folded(base)
        return subject_steps[: len(base_steps)] == base_steps

    try:
        if permitted and not any(map(covers, permitted)):
            return False
        return not any(map(covers, excluded))
    except PkiError:  # A constraint is malformed.
        return False


def _folded(encoded: bytes) -> list[list[tuple[bytes, bytes]]]:
    """Return a name in the form that OpenSSL compares: the sorted attributes of each step (RDN)."""
    steps = []
    for content in der.sequence_of(encoded, der.SET, "name"):
        attributes = name.read(der.element(der.SET, content), "name")
        steps.append(sorted((oid, _folded_text(text or "")) for oid, text in attributes))
    return steps


def _folded_text(text: str) -> bytes:
    """Return the text with its ASCII letters in lower case, and one space between its words."""
    return b" ".join(utf8(text).lower().split())


def _attributes(subject: bytes) -> name.Attributes:
    """Return the attributes in the DER of a subject."""
    content, _ = der.read(subject, 0, der.SEQUENCE, "subject")
    return name.read(content, "subject")
