"""Policies made of other policies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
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
T = TypeVar("T")
_Names = TypeVar("_Names", Name, AlternativeNames)


@attrs.frozen(init=False)
class Combination(ABC):
    """A policy that asks other policies, its members, and makes one answer of theirs."""

    members: tuple[_Member, ...]

    def __init__(self, *members: _Member) -> None:
        if not members:
            raise ArgumentError(f"{type(self).__name__} needs at least one policy")
        self.__attrs_init__(tuple(map(expect_policy, members)))

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        """Return the combined answer to a CSR. A member that takes only pods abstains."""
        return reviewed_decision(self, csr, _unreviewed)

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        """Return the combined answer to a pod. A member that takes only CSRs abstains."""
        return self._combine(_pod_decision(member, pcr) for member in self.members)

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        return self._combine(reviewed_decision(member, csr, review) for member in self.members)

    @abstractmethod
    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        """Return one answer. A member is asked only when its decision is taken from `decisions`."""


def _pod_decision(policy: _Member, pcr: PodCertificateRequest) -> Decision:
    if not hasattr(policy, "decide_pod"):
        return Abstention()
    return answer_of(policy, policy.decide_pod(pcr))


def reviewed_decision(policy: _Member, csr: CertificateSigningRequest, review: Review) -> Decision:
    """Return the policy's decision, after `review` has had a look at each member's template.

    An approver's review may turn a template into a refusal. It sees each member by itself, so that
    the next member still gets its turn.
    """
    if isinstance(policy, Combination):
        return policy._decide_csr(csr, review)
    if not hasattr(policy, "decide_csr"):
        return Abstention()
    decision = answer_of(policy, cast(CSRPolicy, policy).decide_csr(csr))
    if isinstance(decision, Template):
        return review(decision)
    return decision


class AnyOf(Combination):
    """A policy in which the first member that allows a request decides.

    If none allows it, the request is refused with every member's reasons. If they all abstain, so
    does this policy. One member's refusal does not stop another from allowing the request: use
    `WithVeto` for that.

    Args:
        *members: The policies, in the order in which they are asked.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        refusals = []
        for decision in decisions:
            if isinstance(decision, Template | Undecided):
                return decision
            if isinstance(decision, Refusal):
                refusals.append(decision)
        if refusals:
            return _joined(refusals)
        return Abstention("no policy has an opinion on it")


class AllOf(Combination):
    """A policy in which every member must allow a request.

    The certificate gets only the names, usages and extensions that they all give, and the shortest
    of their lifetimes. If one member refuses, the request is refused. Otherwise, if one abstains,
    so does this policy. For a member that only ever refuses, use `WithVeto`.

    Args:
        *members: The policies.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        answers = list(decisions)
        if refusals := _of_type(Refusal, answers):
            return _joined(refusals)
        if undecided := _of_type(Undecided, answers):
            return undecided[0]  # It may yet refuse.
        if abstentions := _of_type(Abstention, answers):
            return abstentions[0]
        return _common_template(_of_type(Template, answers))

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        # What they all give may be less than any one gives, so that needs a review of its own.
        decision = super()._decide_csr(csr, review)
        return review(decision) if isinstance(decision, Template) else decision


class WithVeto(Combination):
    """A policy in which the first member decides, unless one of the others refuses.

    The others can only refuse. If they abstain or allow, the first one's answer stands.

    Args:
        *members: The policy that decides, and then those that have a veto.
    """

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        answer, *vetoes = decisions
        if _of_type(Refusal, vetoes):
            return _joined(_of_type(Refusal, [answer, *vetoes]))
        undecided = _of_type(Undecided, vetoes)
        if undecided and not isinstance(answer, Refusal):
            return undecided[0]  # It may yet refuse.
        return answer

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        first, *vetoes = self.members
        answers = [reviewed_decision(veto, csr, _unreviewed) for veto in vetoes]
        return self._combine(iter([reviewed_decision(first, csr, review), *answers]))


def _unreviewed(template: Template) -> Template:
    return template


def _of_type(kind: type[T], decisions: Iterable[Decision]) -> list[T]:
    return [decision for decision in decisions if isinstance(decision, kind)]


def _joined(refusals: list[Refusal]) -> Refusal:
    """Return one refusal with each reason once. It has a code only if they all agree on it."""
    reasons = dict.fromkeys(reason for refusal in refusals for reason in refusal.reasons)
    codes = {refusal.code for refusal in refusals}
    return Refusal(reasons, code=codes.pop() if len(codes) == 1 else "")


def _common_template(templates: list[Template]) -> Template | Refusal:
    """Return what all the templates give, or refuse if that would be wider than one of them."""
    usages = _in_all([template.usages for template in templates])
    any_usages = {usage for template in templates for usage in template.usages}
    for sort in (PURPOSES, KEY_USAGES):
        # A leaf with no usage of one of these two sorts is good for every usage of that sort.
        if any_usages.intersection(sort) and not set(usages).intersection(sort):
            return Refusal("the policies have no purpose, or no key usage, in common")

    extensions = _in_all([template.extensions for template in templates])
    any_extensions = {extension for template in templates for extension in template.extensions}
    if len({extension.oid for extension in any_extensions}) < len(any_extensions):
        return Refusal("the policies give one extension different values")
    if any(extension.critical for extension in any_extensions.difference(extensions)):
        return Refusal("only some of the policies give a critical extension, which limits the leaf")

    subject = _common_names([template.subject for template in templates])
    names = _common_names([template.alternative_names for template in templates])
    if not subject and not names:
        return Refusal("the policies have no name in common")

    lifetimes = [template.lifetime for template in templates if template.lifetime]
    return Template(
        usages=usages,
        subject=subject,
        alternative_names=names,
        lifetime=min(lifetimes, default=None),
        extensions=extensions,
        rule=", ".join(template.rule for template in templates if template.rule),
    )


def _common_names(names: list[_Names]) -> _Names:
    """Return the name whose every field holds what all of these have in that field."""
    kind = type(names[0])
    common: dict[str, Any] = {}
    for field in attrs.fields_dict(kind):
        values = [getattr(name, field) for name in names]
        if isinstance(values[0], tuple):
            common[field] = _in_all(values)
        elif len(set(values)) == 1:
            common[field] = values[0]
    return kind(**common)


def _in_all(lists: Sequence[Sequence[T]]) -> list[T]:
    """Return the items of the first list that are in every other list too."""
    first, *others = lists
    return [item for item in first if all(item in other for other in others)]
