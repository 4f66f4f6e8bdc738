"""What a document says that its author cannot have meant. It is still read."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs

from k8scerts._common.text import quote
from k8scerts.models._internal import SHORTEST_CSR_SECONDS
from k8scerts.pki import KeyAlgorithm
from k8scerts.policy._allow_list import PATTERN_FIELDS
from k8scerts.policy._answers import Refusal, Template
from k8scerts.policy._patterns import faults_of_values
from k8scerts.policy.document import _samples as samples
from k8scerts.policy.document._document import PolicyDocument, rules_with_paths
from k8scerts.policy.document._rules import CSRRule, PodRule, RuleLimits, Scope

_RSA_BITS, _ECDSA_BITS = (1024, 16384), (224, 256, 384, 521)


class Doubt(NamedTuple):
    field: str
    cause: str
    fix: str


def dead_rules(document: PolicyDocument) -> Iterator[Doubt]:
    for path, rule in rules_with_paths(document):
        if why := _why_no_csr(rule) if isinstance(rule, CSRRule) else _why_no_pod(rule):
            cause = f"the rule {quote(rule.scope.name)} {why}"
            yield Doubt(path, cause, "correct it, split it, or remove it")


def narrow_exclusions(document: PolicyDocument) -> Iterator[Doubt]:
    """`system:*` fits `system:masters`, but no node and no service account."""
    exclusions = {}
    for path, rule in rules_with_paths(document):
        excepted = rule.scope.requesters.excepted
        exclusions[f"{path}.requesters.except.users"] = excepted.users if excepted else ()
        exclusions["never.users"] = rule.scope.never.users
    for path, patterns in exclusions.items():
        for pattern in ("system:*", "system:serviceaccount:*"):
            if pattern in patterns:
                cause = f"{quote(pattern)} stops at the next colon, so it fits no service account"
                yield Doubt(path, cause, f'write "{pattern}*"')


def _why_no_csr(rule: CSRRule) -> str | None:
    if rule.limits.max_lifetime.total_seconds() < SHORTEST_CSR_SECONDS:
        return "refuses every request that names a lifetime, as none can ask for under 10m"
    if not _takes_a_key(rule.limits):
        return "can never issue: no key has an algorithm and a size that it allows"
    why = _why_nobody(rule.scope)
    for requester, scope in samples.selected(rule.scope, samples.users(rule.scope.requesters)):
        tried = attrs.evolve(rule, scope=scope)
        if any(samples.is_allowed(tried, requester, samples.offered_names(tried, requester))):
            return None
        faults = (
            fault
            for field, kind in PATTERN_FIELDS.items()
            for pattern in getattr(rule.limits, field)
            for fault in faults_of_values(kind, pattern, requester.values)
        )
        why = next(faults, "none of its requesters can have the names that it needs")
    return f"can never issue: {why}"


def _why_no_pod(rule: PodRule) -> str | None:
    why = "it selects no pod"
    for pod, scope in samples.selected(rule.scope, samples.pods(rule.scope.requesters)):
        decision = attrs.evolve(rule, scope=scope).decide(pod, None)
        if isinstance(decision, Template):
            return None
        assert isinstance(decision, Refusal)  # The rule applies.
        why = decision.reasons[0].removeprefix(f"rule {quote(scope.name)}: ")
    return f"can never issue: {why}"


def _why_nobody(scope: Scope) -> str:
    if not scope.variables:
        return "it selects nobody"
    return (
        f"it selects nobody who has {' and '.join(f'{{{one}}}' for one in sorted(scope.variables))}"
    )


def _takes_a_key(limits: RuleLimits) -> bool:
    least, most = _RSA_BITS
    has_size = {
        KeyAlgorithm.RSA: limits.min_rsa_bits <= most and least <= (limits.max_rsa_bits or most),
        KeyAlgorithm.ECDSA: any(
            limits.min_ecdsa_bits <= bits <= (limits.max_ecdsa_bits or bits) for bits in _ECDSA_BITS
        ),
    }
    return any(has_size.get(algorithm, True) for algorithm in limits.key_algorithms)
