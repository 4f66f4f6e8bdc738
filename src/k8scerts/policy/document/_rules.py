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
    def __attrs_post_init__(self) -> None:
        """The reader has checked the patterns, and knows their variables."""


@attrs.frozen
class Scope:
    """What the two kinds of rule have in common."""

    name: str
    requesters: Requesters
    variables: frozenset[str]  # those that the rule uses
    never: Never = NOTHING_BARRED
    namespaces: Mapping[str, Labels] = EMPTY

    def abstention(self, requester: Requester) -> Abstention | None:
        """None if the rule applies."""
        is_selected = self.requesters.select(requester, self.namespaces)
        if is_selected is False or not self.variables <= requester.values.keys():
            return Abstention()
        if is_selected is None:
            return Undecided(f"the namespace {quote(requester.namespace)} is not known yet")
        return None

    def decision(self, answer: Template | Refusal) -> Template | Refusal:
        if isinstance(answer, Refusal):
            return refusal_by(self.name, answer.reasons)
        if self.never != NOTHING_BARRED and (barred := list(self.never.faults(answer))):
            return refusal_by(self.name, barred)
        return answer


@attrs.frozen
class CSRRule:
    scope: Scope
    limits: RuleLimits

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        # The server has overwritten the requester with what authentication found.
        requester = requester_of(csr.spec.username, csr.spec.groups)
        return self.scope.abstention(requester) or self._decision(requester, Ask.of(csr))

    def decide(self, requester: Requester, ask: Ask) -> Decision:
        return self.scope.abstention(requester) or self._decision(requester, ask)

    def _decision(self, requester: Requester, ask: Ask) -> Template | Refusal:
        return self.scope.decision(allowed_by(self.limits, ask, requester.values, self.scope.name))


@attrs.frozen
class PodRule:
    """A pod asks for no names, so these are given to it."""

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
        key_type = None if self.key_types is None else pcr.key_type or str(pcr.key)
        return self.scope.decision(self._answer(requester.values, key_type))

    def decide(self, requester: Requester, key_type: str | None) -> Decision:
        return self.scope.abstention(requester) or self.scope.decision(
            self._answer(requester.values, key_type)
        )

    def _answer(self, values: Values, key_type: str | None) -> Template | Refusal:
        reasons = list(self._name_faults(values))
        if key_type and self.key_types is not None and key_type not in self.key_types:
            reasons.append(
                f"the key is {key_type}: set keyType to one of {listing(self.key_types)}"
            )
        if reasons:
            return Refusal(reasons)
        names: dict[str, Any] = {
            field: list(dict.fromkeys(filled(one, values) for one in getattr(self, field)))
            for field in POD_NAME_FIELDS
        }
        return Template(
            subject=_filled_subject(self.subject, values),
            alternative_names=AlternativeNames(**names),
            usages=self.usages,
            lifetime=self.lifetime,
            rule=self.scope.name,
        )

    def _name_faults(self, values: Values) -> Iterator[str]:
        patterns: list[tuple[Kind, str]] = [
            *(("subject", text) for _, text in labelled_attributes(self.subject)),
            *(
                (PATTERN_FIELDS[field], one)
                for field in POD_NAME_FIELDS
                for one in getattr(self, field)
            ),
        ]
        for kind, pattern in patterns:
            if faults := faults_of_values(kind, pattern, values):
                yield f"{quote(pattern)} gives this pod no name: {faults[0]}"
            elif not fits(kind, name := filled(pattern, values), [pattern], values):
                yield f"{quote(pattern)} gives this pod the malformed name {quote(name)}"


Rule: TypeAlias = CSRRule | PodRule


def _filled_subject(subject: Name, values: Values) -> Name:
    fields: dict[str, Any] = {
        field: filled(value, values)
        if isinstance(value, str)
        else [filled(one, values) for one in value]
        for field, value in vars(subject).items()
        if value
    }
    return Name(**fields)
