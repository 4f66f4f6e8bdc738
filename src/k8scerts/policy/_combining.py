"""Policies made of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import attrs

from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.pki import AlternativeNames, Name
from k8scerts.pki._internal import KEY_USAGES, PURPOSES
from k8scerts.policy._answers import Abstention, Decision, Refusal, Template, Undecided
from k8scerts.policy._protocols import CSRPolicy, PodPolicy, answer_of, expect_policy

_Member: TypeAlias = CSRPolicy | PodPolicy
Review: TypeAlias = Callable[[Template], Decision]
_Parts = TypeVar("_Parts", Name, AlternativeNames)


@attrs.frozen(init=False)
class Combination(ABC):
    members: tuple[_Member, ...]

    def __init__(self, *members: _Member) -> None:
        if not members:
            raise ArgumentError(f"{type(self).__name__} needs at least one policy")
        self.__attrs_init__(tuple(map(expect_policy, members)))

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        """A member that takes only pods abstains."""
        return reviewed_decision(self, csr, _unreviewed)

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        """A member that takes only CSRs abstains."""
        return self._combine(
            answer_of(member, member.decide_pod(pcr))
            if hasattr(member, "decide_pod")
            else Abstention()
            for member in self.members
        )

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        return self._combine(reviewed_decision(member, csr, review) for member in self.members)

    @abstractmethod
    def _combine(self, decisions: Iterator[Decision]) -> Decision: ...


def reviewed_decision(policy: _Member, csr: CertificateSigningRequest, review: Review) -> Decision:
    """The policy's decision, where `review` may turn any member's template into a refusal.

    An approver reviews each member by itself, so that the next one gets its turn.
    """
    if isinstance(policy, Combination):
        return policy._decide_csr(csr, review)
    if not hasattr(policy, "decide_csr"):
        return Abstention()
    decision = answer_of(policy, cast(CSRPolicy, policy).decide_csr(csr))
    return review(decision) if isinstance(decision, Template) else decision


class AnyOf(Combination):
    """The first member that allows a request decides.

    If none does, the request is refused with every member's reasons. If they all abstain, so does
    this. One member's refusal does not stop another from allowing: use `WithVeto` for that.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        refusals = []
        for decision in decisions:
            if isinstance(decision, Template | Undecided):
                return decision
            if isinstance(decision, Refusal):
                refusals.append(decision)
        return _joined(refusals) if refusals else Abstention("no policy has an opinion on it")


class AllOf(Combination):
    """Every member must allow a request, and the certificate gets only what they all give.

    If one refuses, the request is refused. Otherwise, if one abstains, so does this. For a member
    that only ever refuses, use `WithVeto`.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        answers = list(decisions)
        if refusals := [one for one in answers if isinstance(one, Refusal)]:
            return _joined(refusals)
        abstention = next((one for one in answers if isinstance(one, Abstention)), None)
        return abstention or _common([one for one in answers if isinstance(one, Template)])


class WithVeto(Combination):
    """The first member decides, unless one of the others refuses.

    The others can do nothing but refuse. If they abstain or allow, the first one's answer stands.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        answer, *vetoes = decisions
        if refusals := [one for one in vetoes if isinstance(one, Refusal)]:
            return _joined([answer, *refusals] if isinstance(answer, Refusal) else refusals)
        waiting = (one for one in vetoes if isinstance(one, Undecided))
        return next(waiting, answer) if isinstance(answer, Template) else answer

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        first, *vetoes = self.members
        answers = [reviewed_decision(veto, csr, _unreviewed) for veto in vetoes]
        return self._combine(iter([reviewed_decision(first, csr, review), *answers]))


def _unreviewed(template: Template) -> Template:
    return template


def _joined(refusals: list[Refusal]) -> Refusal:
    reasons = dict.fromkeys(reason for refusal in refusals for reason in refusal.reasons)
    codes = {refusal.code for refusal in refusals}
    return Refusal(reasons, code=codes.pop() if len(codes) == 1 else "")


def _common(templates: list[Template]) -> Template | Refusal:
    usages = [usage for usage in templates[0].usages if all(usage in t.usages for t in templates)]
    given = {usage for template in templates for usage in template.usages}
    # A leaf with no usage of one of the two sorts is good for every usage of that sort.
    if any(
        given.intersection(sort) and not set(usages).intersection(sort)
        for sort in (PURPOSES, KEY_USAGES)
    ):
        return Refusal("the policies have no purpose, or no key usage, in common")
    extensions = dict.fromkeys(one for template in templates for one in template.extensions)
    if len({extension.oid for extension in extensions}) < len(extensions):
        return Refusal("the policies give one extension different values")
    shared = [one for one in extensions if all(one in t.extensions for t in templates)]
    if any(one.critical and one not in shared for one in extensions):
        return Refusal("only some of the policies give a critical extension, which limits the leaf")
    subject = _shared([template.subject for template in templates])
    names = _shared([template.alternative_names for template in templates])
    if not subject and not names:
        return Refusal("the policies have no name in common")
    return Template(
        usages=usages,
        subject=subject,
        alternative_names=names,
        lifetime=min((t.lifetime for t in templates if t.lifetime), default=None),
        extensions=shared,
        rule=", ".join(template.rule for template in templates if template.rule),
    )


def _shared(parts: list[_Parts]) -> _Parts:
    """Of each field, what all of them have."""
    fields: dict[str, Any] = {}
    for field, first in attrs.asdict(parts[0], recurse=False).items():
        others = [getattr(part, field) for part in parts]
        if isinstance(first, tuple):
            fields[field] = [value for value in first if all(value in one for one in others)]
        elif all(one == first for one in others):
            fields[field] = first
    return type(parts[0])(**fields)
