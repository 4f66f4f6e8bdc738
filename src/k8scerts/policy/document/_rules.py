"""The rules of a policy document. Each is a policy for the requesters that it selects."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any, TypeAlias

import attrs

from k8scerts._common.text import listing, quote
from k8scerts._frozen import EMPTY
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.pki import AlternativeNames, Name
from k8scerts.pki._internal import labelled_attributes
from k8scerts.policy._allow_list import PATTERN_FIELDS, AllowList, Ask, allowed_by
from k8scerts.policy._answers import Abstention, Decision, Refusal, Template, Undecided, refusal_by
from k8scerts.policy._labels import Values, filled
from k8scerts.policy._patterns import Kind, faults_of_values, fits
from k8scerts.policy.document._never import NOTHING_BARRED, Never
from k8scerts.policy.document._requesters import Labels, Requester, Requesters, requester_of

POD_NAME_FIELDS = ("dns_names", "email_addresses", "uris")


@attrs.frozen(kw_only=True)
class RuleLimits(AllowList):
    """The limits of a rule for CSRs. Unlike an `AllowList`, its patterns may have variables."""

    def __attrs_post_init__(self) -> None:
        """Check nothing. The reader has checked the patterns, and it knows their variables."""


@attrs.frozen
class Scope:
    """What the two kinds of rule have in common.

    Attributes:
        variables: Those that the rule uses. It does not apply to a requester who lacks one.
        namespaces: The labels of each namespace that is known.
    """

    name: str
    requesters: Requesters
    variables: frozenset[str]
    never: Never = NOTHING_BARRED
    namespaces: Mapping[str, Labels] = EMPTY

    def abstention(self, requester: Requester) -> Abstention | None:
        """Return why the rule gives this requester no answer, or None if it applies."""
        is_selected = self.requesters.select(requester, self.namespaces)
        if is_selected is False or not self.variables.issubset(requester.values):
            return Abstention()
        if is_selected is None:
            return Undecided(f"the namespace {quote(requester.namespace)} is not known yet")
        return None

    def decision(self, answer: Template | Refusal) -> Template | Refusal:
        """Return the rule's answer after the check against `never`, with its name in a refusal."""
        if isinstance(answer, Refusal):
            return refusal_by(self.name, answer.reasons)
        if self.never != NOTHING_BARRED and (barred := list(self.never.faults(answer))):
            return refusal_by(self.name, barred)
        return answer


@attrs.frozen
class CSRRule:
    """A rule for CSRs. It allows the names that a request asks for, if they fit its patterns."""

    scope: Scope
    limits: RuleLimits

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        # The server has overwritten the requester with what authentication found.
        requester = requester_of(csr.spec.username, csr.spec.groups)
        return self.scope.abstention(requester) or self._decision(requester, Ask.of(csr))

    def decide(self, requester: Requester, ask: Ask) -> Decision:
        """Return the same answer as `decide_csr`, for a request that has no key or signature."""
        return self.scope.abstention(requester) or self._decision(requester, ask)

    def _decision(self, requester: Requester, ask: Ask) -> Template | Refusal:
        return self.scope.decision(allowed_by(self.limits, ask, requester.values, self.scope.name))


@attrs.frozen
class PodRule:
    """A rule for pods. A pod asks for no names, so the rule gives it these."""

    scope: Scope
    usages: tuple[str, ...]
    subject: Name = Name()
    dns_names: tuple[str, ...] = ()
    email_addresses: tuple[str, ...] = ()
    uris: tuple[str, ...] = ()
    key_types: tuple[str, ...] | None = None
    lifetime: timedelta = timedelta(days=1)

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        requester = Requester.of_pod_request(pcr)
        if abstention := self.scope.abstention(requester):
            return abstention
        key_type = None
        if self.key_types is not None:  # Only then is the key worth parsing.
            key_type = pcr.key_type or str(pcr.key)
        return self.scope.decision(self._answer(requester.values, key_type))

    def decide(self, requester: Requester, key_type: str | None) -> Decision:
        """Return the same answer as `decide_pod`, without a request. With None, any key will do."""
        if abstention := self.scope.abstention(requester):
            return abstention
        return self.scope.decision(self._answer(requester.values, key_type))

    def _answer(self, values: Values, key_type: str | None) -> Template | Refusal:
        reasons = list(self._name_faults(values))
        if key_type and self.key_types is not None and key_type not in self.key_types:
            allowed = listing(self.key_types)
            reasons.append(f"the key is {key_type}: set keyType to one of {allowed}")
        if reasons:
            return Refusal(reasons)
        names = AlternativeNames(
            dns_names=_filled_once_each(self.dns_names, values),
            email_addresses=_filled_once_each(self.email_addresses, values),
            uris=_filled_once_each(self.uris, values),
        )
        return Template(
            subject=_filled_subject(self.subject, values),
            alternative_names=names,
            usages=self.usages,
            lifetime=self.lifetime,
            rule=self.scope.name,
        )

    def _patterns(self) -> Iterator[tuple[Kind, str]]:
        for _, pattern in labelled_attributes(self.subject):
            yield "subject", pattern
        for field in POD_NAME_FIELDS:
            for pattern in getattr(self, field):
                yield PATTERN_FIELDS[field], pattern

    def _name_faults(self, values: Values) -> Iterator[str]:
        for kind, pattern in self._patterns():
            name = filled(pattern, values)
            if faults := faults_of_values(kind, pattern, values):
                yield f"{quote(pattern)} gives this pod no name: {faults[0]}"
            elif not fits(kind, name, [pattern], values):
                yield f"{quote(pattern)} gives this pod the malformed name {quote(name)}"


Rule: TypeAlias = CSRRule | PodRule


def _filled_once_each(patterns: tuple[str, ...], values: Values) -> list[str]:
    """Return the names that the patterns give, without duplicates."""
    return list(dict.fromkeys(filled(pattern, values) for pattern in patterns))


def _filled_subject(subject: Name, values: Values) -> Name:
    attributes: dict[str, Any] = {}
    for field, patterns in vars(subject).items():
        if not patterns:
            continue
        if isinstance(patterns, str):
            attributes[field] = filled(patterns, values)
        else:
            attributes[field] = [filled(pattern, values) for pattern in patterns]
    return Name(**attributes)
