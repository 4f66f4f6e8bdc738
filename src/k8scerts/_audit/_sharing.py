"""Names that two tenants can both get.

A tenant is a namespace, a node or a user. A pattern with a variable is meant to give each its own
names, so we look for a name of such a pattern that another tenant of the same kind can get too.
"""

import collections
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from k8scerts._audit._offers import Offer, offers
from k8scerts._audit._requesters import Shape, shapes
from k8scerts._audit._terms import HOLE, Holes, Term, excluded_by, instances, is_hole, solve
from k8scerts._audit._witnesses import Examiner, describe, examiners
from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.policy import PolicyDocument

# The fields that say who someone is, each with the separator of its labels. Groups are for sharing.
_SEPARATORS = {"dns_names": ".", "uris": "/", "email_addresses": "@", "common_name": "."}
# If so many rules that look alike all turn out not to share a name, we try no more of them.
_MOST_RIVALS = 20


class Claim(NamedTuple):
    """An offer, and the rule that makes it."""

    examiner: Examiner
    offer: Offer

    @property
    def is_tied(self) -> bool:
        """Whether the name is meant to depend on the requester."""
        return self.offer.pattern.has_variables


def shared_names(document: PolicyDocument) -> Iterator[Problem]:
    """Yield, for each rule, one name that it gives to a tenant and that another can get too."""
    by_kind = collections.defaultdict(list)
    for examiner in examiners(document):
        for claim in _claims(examiner):
            shape, field = claim.offer.shape, claim.offer.pattern.request_field
            kind = "namespace" if shape.namespace else shape.kind
            # A user or a node is often given a fixed name on purpose, beside everyone's own.
            if claim.is_tied or kind == "namespace":
                by_kind[kind, field].append(claim)

    causes: dict[str, str] = {}
    for (_, field), claims in by_kind.items():
        rivals = Rivals(claims, _SEPARATORS[field])
        for claim in claims:
            if claim.is_tied and claim.examiner.path not in causes:
                proofs = (_proof(claim, rival) for rival in rivals.of(claim))
                if cause := next(filter(None, itertools.islice(proofs, _MOST_RIVALS)), None):
                    causes[claim.examiner.path] = cause
    fix = "give each pattern its own domain, put {namespace} in it, or bar the name under `never`"
    for path, cause in causes.items():
        yield Problem(cause, fix, "shared-name", path)


def _claims(examiner: Examiner) -> Iterator[Claim]:
    for shape in shapes(examiner.rule):
        for pattern in examiner.patterns:
            if pattern.request_field in _SEPARATORS:
                yield from (Claim(examiner, offer) for offer in offers(pattern, shape))


class Rivals:
    """Finds the claims that may share a name with another, without trying every pair.

    Claims with the same name and tenant, but for the choice of holes, form one group. A group's
    literal characters are noted by their places, and two groups that differ in one place cannot
    meet. The groups that agree with a note are kept as the bits of an integer.
    """

    def __init__(self, claims: Sequence[Claim], separator: str) -> None:
        self._separator = separator
        groups = collections.defaultdict(list)
        for claim in claims:
            groups[_outline(claim.offer)].append(claim)
        self._groups = list(groups.items())
        self._with_place: dict[Hashable, int] = collections.defaultdict(int)
        self._with_note: dict[Hashable, int] = collections.defaultdict(int)
        for index, ((name, _), _) in enumerate(self._groups):
            for place, char in _notes(name, separator):
                self._with_place[place] |= 1 << index
                self._with_note[place, char] |= 1 << index

    def of(self, claim: Claim) -> Iterator[Claim]:
        name, tenant = _outline(claim.offer)
        agreeing = (1 << len(self._groups)) - 1
        for place, char in _notes(name, self._separator):
            agreeing &= self._with_note[place, char] | ~self._with_place[place]
        while agreeing:
            index = agreeing.bit_length() - 1
            agreeing ^= 1 << index
            outline, members = self._groups[index]
            other_name, other_tenant = _renamed(outline, Holes(name, tenant))
            tenants = solve([(name, other_name)], [tenant, other_tenant])
            if any(ours != theirs for ours, theirs in tenants):
                yield from members


def _outline(offer: Offer) -> tuple[Term, ...]:
    return _renamed([_comparable(offer), offer.shape.tenant], Holes())


def _comparable(offer: Offer) -> Term:
    is_host = offer.pattern.request_field == "dns_names"
    return offer.name.lower() if is_host else offer.name


def _renamed(terms: Sequence[Term], holes: Holes) -> tuple[Term, ...]:
    old = dict.fromkeys(HOLE.findall("".join(terms)))
    table = str.maketrans({hole: holes.new(excluded_by(hole)) for hole in old})
    return tuple(term.translate(table) for term in terms)


def _notes(name: Term, separator: str) -> Iterator[tuple[Hashable, str]]:
    """Yield the characters whose places are certain, counted from each end of name and label."""
    for name_end, text in (("start", name), ("end", name[::-1])):
        for number, label in enumerate(text.split(separator)):
            is_open = any(separator not in excluded_by(hole) for hole in HOLE.findall(label))
            ends = [("near", label)] if is_open else [("near", label), ("far", label[::-1])]
            for label_end, chars in ends:
                certain = itertools.takewhile(lambda char: not is_hole(char), chars + separator)
                for offset, char in enumerate(certain):
                    yield (name_end, number, label_end, offset), char
            if is_open:  # The number of each later label is unknown.
                break


def _proof(claim: Claim, rival: Claim) -> str | None:
    ours, theirs = claim.offer, rival.offer
    our_terms = _comparable(ours), ours.name, *ours.shape
    their_terms = _renamed([_comparable(theirs), theirs.name, *theirs.shape], Holes(*our_terms))
    size = len(our_terms) - 1
    for terms in solve([(our_terms[0], their_terms[0])], [*our_terms[1:], *their_terms[1:]]):
        for values in instances(terms, claim.examiner.letter):
            (name, *our_values), (their_name, *their_values) = values[:size], values[size:]
            our_shape, their_shape = Shape(*our_values), Shape(*their_values)
            if our_shape.tenant == their_shape.tenant:
                continue
            first = claim.examiner.gives(our_shape, ours.pattern, name)
            second = first and rival.examiner.gives(their_shape, theirs.pattern, their_name)
            if first and second:
                rule = quote(claim.examiner.rule.scope.name)
                other = quote(rival.examiner.rule.scope.name)
                by_whom = "it" if rival.examiner is claim.examiner else f"the rule {other}"
                return (
                    f"the rule {rule} gives {quote(name)} to {describe(first)}, and {by_whom} "
                    f"gives the same name to {describe(second)}"
                )
    return None
