"""From a solution with holes to a real request that the real approver and signer allow."""

import itertools
import re
from collections.abc import Iterator, Sequence
from ipaddress import ip_network
from typing import Any, NamedTuple

import attrs

from k8scerts._audit._offers import SUBJECT_FIELDS, Pattern, offers, patterns_of
from k8scerts._audit._requesters import Shape, labels_that_select, unused_letter
from k8scerts._audit._terms import instances
from k8scerts._audit._trial import Verdict, try_csr, try_pod
from k8scerts._common.text import quote
from k8scerts.models._internal import SHORTEST_CSR_SECONDS
from k8scerts.pki import AlternativeNames, Name
from k8scerts.policy import PolicyDocument, Template
from k8scerts.policy._internal import (
    NAME_LABEL,
    Ask,
    CSRRule,
    PodRule,
    Requester,
    Rule,
    rules_with_paths,
)
from k8scerts.validation._internal import label_problem, subdomain_problem

IP_ADDRESSES = Pattern("ip_addresses", "")

_LONGEST_REQUEST = 2**31 - 1  # seconds


class Candidate(NamedTuple):
    """A requester whom a rule selects, and that rule as it knows their namespace."""

    requester: Requester
    rule: Rule


class Examiner:
    """Tries requesters and names on one rule of a document."""

    def __init__(self, path: str, rule: Rule, earlier: Sequence["Examiner"]) -> None:
        self.path, self.rule, self._earlier = path, rule, earlier
        self.patterns, self.letter = patterns_of(rule), unused_letter(rule)
        self._namespace_starts = _namespace_starts(rule)

    def candidate(self, shape: Shape) -> Candidate | None:
        """Return the requester of a shape with no holes, if it can exist and is selected."""
        names = shape.service_account, shape.node, shape.pod
        if shape.namespace and label_problem(shape.namespace):
            return None
        if any(name and subdomain_problem(name) for name in names):
            return None
        requester, scope = shape.requester(), self.rule.scope
        if bool(shape.namespace) != bool(requester.namespace):
            return None  # A user with the name of a service account is that service account.
        labels = labels_that_select(scope.requesters, requester)
        if labels is None or not scope.variables <= requester.values.keys():
            return None
        namespaces = {requester.namespace: {**labels, NAME_LABEL: requester.namespace}}
        rule = attrs.evolve(self.rule, scope=attrs.evolve(scope, namespaces=namespaces))
        return Candidate(requester, rule)

    def gives(self, shape: Shape, pattern: Pattern, name: str) -> Requester | None:
        """Return the requester if the rule really gives them the name, or else None."""
        if not (candidate := self.candidate(shape)):
            return None
        if isinstance(candidate.rule, PodRule) and self._is_taken_earlier(candidate):
            return None
        if self.verdict(candidate, shape, pattern, name).word != "allowed":
            return None
        return candidate.requester

    def verdict(self, candidate: Candidate, shape: Shape, pattern: Pattern, name: str) -> Verdict:
        """Return what becomes of a request for the name, with all else that the rule requires."""
        requester, rule = candidate
        # The rule is asked first, only because that is many times quicker.
        if isinstance(rule, PodRule):
            answer = rule.decide(requester, None)
        else:
            ask = self._ask(rule, requester, shape, pattern, name)
            answer = rule.decide(requester, ask)
        if not isinstance(answer, Template):
            return Verdict("denied", str(answer))

        document = PolicyDocument((rule,), {})
        if isinstance(rule, PodRule):
            verdict = try_pod(document, requester, None)
        else:
            verdict = try_csr(document, requester, ask)
        assert verdict  # The key is one that we can make.
        return verdict

    def addresses(self) -> Iterator[str]:
        """Yield the addresses at which the rule's networks, or the gaps in them, begin."""
        networks = self.rule.limits.ip_networks if isinstance(self.rule, CSRRule) else ()
        yield from (str(network[0]) for network in networks)
        for barred in map(ip_network, self.rule.scope.never.ip_networks if networks else ()):
            if int(barred[-1]) < 2**barred.max_prefixlen - 1:
                yield str(barred[-1] + 1)

    def _is_taken_earlier(self, candidate: Candidate) -> bool:
        """Return whether earlier rules take the pod, whichever type of key it chooses.

        A pod gets the names of the first rule that takes it.
        """
        pod, rule = candidate
        assert isinstance(rule, PodRule)
        left = set(rule.key_types or ["any other"])  # the key types that reach this rule
        namespace = pod.namespace
        for examiner in self._earlier:
            earlier = examiner.rule
            if not namespace.startswith(examiner._namespace_starts):
                continue
            if not isinstance(earlier, PodRule):
                continue
            if earlier.scope.requesters.select(pod, rule.scope.namespaces):
                scope = attrs.evolve(earlier.scope, namespaces=rule.scope.namespaces)
                if isinstance(attrs.evolve(earlier, scope=scope).decide(pod, None), Template):
                    left -= set(earlier.key_types or left)
            if not left:
                return True
        return False

    def _ask(
        self, rule: CSRRule, requester: Requester, shape: Shape, pattern: Pattern, name: str
    ) -> Ask:
        """Return a request for the name. If the rule allows any such request, it allows this."""
        names = {pattern.request_field: name}
        missing = [field for field in rule.limits.required if field not in names]
        if not missing:
            return _request(rule, names)

        lenient = attrs.evolve(rule, limits=attrs.evolve(rule.limits, required=()))
        # A subject must fit one entry as a whole.
        for subject in [pattern.subject] if pattern.subject else rule.limits.subjects or [None]:
            attempt = dict(names)
            for field in missing:
                for other in self._names_for(field, subject, shape):
                    request = _request(rule, attempt | {field: other})
                    if isinstance(lenient.decide(requester, request), Template):
                        attempt[field] = other
                        break
            if attempt.keys() >= set(missing) - {"expiration_seconds"}:
                return _request(rule, attempt)
        return _request(rule, names)

    def _names_for(self, field: str, subject: Name | None, shape: Shape) -> Iterator[str]:
        if field == IP_ADDRESSES.field:
            yield from self.addresses()
        for pattern in self.patterns:
            if pattern.request_field == field and pattern.subject in (None, subject):
                for offer in offers(pattern, shape):
                    yield from itertools.chain(*instances([offer.name], self.letter))


def examiners(document: PolicyDocument) -> list[Examiner]:
    found: list[Examiner] = []
    for path, rule in rules_with_paths(document):
        found.append(Examiner(path, rule, tuple(found)))
    return found


def _namespace_starts(rule: Rule) -> tuple[str, ...]:
    """Return how each namespace that the rule selects must begin. That rules most rules out."""
    named = rule.scope.requesters
    if named.users or named.groups or named.nodes or named.namespaces:
        return ("",)
    return tuple(re.split("[*/]", account)[0] for account in named.service_accounts)


def _request(rule: CSRRule, names: dict[str, str]) -> Ask:
    subject: dict[str, Any] = {}
    others: dict[str, Any] = {}
    for field, name in names.items():
        if field in ("common_name", "serial_number"):
            subject[field] = name
        elif field in SUBJECT_FIELDS:
            subject[field] = [name]
        else:
            others[field] = [name]
    seconds: int | None = min(int(rule.limits.max_lifetime.total_seconds()), _LONGEST_REQUEST)
    if rule.limits.max_lifetime.total_seconds() < SHORTEST_CSR_SECONDS:
        seconds = None
    usages = tuple(dict.fromkeys(rule.limits.usages))
    return Ask(Name(**subject), AlternativeNames(**others), usages, seconds)


def describe(requester: Requester) -> str:
    """Return the requester in words, such as `the service account shop/web`."""
    values = requester.values
    if requester.namespace:
        account = f"the service account {requester.namespace}/{values['serviceAccount']}"
        if "pod" in values:
            pod, node = quote(values["pod"]), quote(values["node"])
            return f"the pod {pod} of {account} on the node {node}"
        return account
    if "node" in values:
        return f"the node {quote(values['node'])}"
    return f"the user {quote(requester.username)} in the group {quote(requester.groups[-1])}"
