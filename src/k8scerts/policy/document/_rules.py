"""The rules of a policy document. Each is a policy for the requesters that it selects."""

from datetime import timedelta
from typing import Any

import attrs

from k8scerts._text import listing, quote
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.pki import AlternativeNames, Name
from k8scerts.policy._allow_list import PATTERN_FIELDS, AllowList, allowed_by
from k8scerts.policy._answers import Abstention, Decision, Refusal, Template, refusal_by
from k8scerts.policy._patterns import Values, filled, fits
from k8scerts.policy.document._requesters import Requester, Requesters


@attrs.frozen(kw_only=True)
class RuleLimits(AllowList):
    def __attrs_post_init__(self) -> None:
        """The reader has checked the patterns, and knows their variables."""


@attrs.frozen
class Scope:
    name: str
    requesters: Requesters
    variables: frozenset[str]  # those that the rule uses

    def applies_to(self, requester: Requester) -> bool:
        return self.requesters.select(requester) and self.variables <= requester.values.keys()


@attrs.frozen
class CSRRule:
    scope: Scope
    limits: RuleLimits

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        if not self.scope.applies_to(requester := Requester.of_csr(csr)):
            return Abstention()
        answer = allowed_by(self.limits, csr, requester.values)
        if isinstance(answer, Refusal):
            return refusal_by(self.scope.name, answer.reasons)
        return attrs.evolve(answer, rule=self.scope.name)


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
        if not self.scope.applies_to(requester := Requester.of_pod(pcr)):
            return Abstention()
        names, reasons = {}, []
        for field in ("dns_names", "email_addresses", "uris"):
            given = {filled(one, requester.values): one for one in getattr(self, field)}
            names[field] = list(given)
            for name, pattern in given.items():
                if not fits(PATTERN_FIELDS[field], name, [pattern], requester.values):
                    reasons.append(
                        f"{quote(pattern)} gives this pod the malformed name {quote(name)}"
                    )
        if self.key_types is not None and pcr.key_type not in self.key_types:
            reasons.append(f"the key is {pcr.key}: set keyType to one of {listing(self.key_types)}")
        if reasons:
            return refusal_by(self.scope.name, reasons)
        return Template(
            subject=_filled_subject(self.subject, requester.values),
            alternative_names=AlternativeNames(**names),
            usages=self.usages,
            lifetime=self.lifetime,
            rule=self.scope.name,
        )


def _filled_subject(subject: Name, values: Values) -> Name:
    fields: dict[str, Any] = {
        field: filled(value, values)
        if isinstance(value, str)
        else [filled(one, values) for one in value]
        for field, value in vars(subject).items()
        if value
    }
    return Name(**fields)
