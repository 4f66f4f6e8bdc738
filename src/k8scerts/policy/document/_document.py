"""A policy document, once it has been read."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar

import attrs

from k8scerts._common.text import count
from k8scerts._frozen import FrozenMap, freeze, thaw
from k8scerts.models import CertificateSigningRequest
from k8scerts.models._internal import NODE_PREFIX, dig, manifests, node_name, text_at, why_no_node
from k8scerts.policy._answers import Abstention, Decision, Undecided
from k8scerts.policy._combining import AnyOf, Review
from k8scerts.policy.document._requesters import NAME_LABEL, Labels
from k8scerts.policy.document._rules import CSRRule, PodRule

_NO_RULE = Abstention("no rule applies to the requester")


@attrs.frozen(repr=False)
class PolicyDocument(AnyOf):
    """A policy that `from_yaml` or `from_dict` has read. It serves an approver or a signer.

    The first rule that allows a request decides. If rules select the requester and none allows
    the request, the refusal has each one's reasons. If none selects it, the policy abstains.

    Attributes:
        members: The rules for CSRs, and then those for pods. Each is a policy of its own.
    """

    members: tuple[CSRRule | PodRule, ...]
    _source: Mapping[str, Any] = attrs.field(eq=False, converter=freeze)

    @property
    def needs_namespaces(self) -> bool:
        """Whether a rule selects namespaces by their labels, and so needs `with_namespaces`."""
        return any(rule.scope.requesters.needs_namespaces for rule in self.members)

    def with_namespaces(self, namespaces: Iterable[object]) -> Self:
        """Return a copy of the policy that knows these Namespaces, in place of any that it knew.

        A request stays pending while a rule needs the labels of a namespace that is not among them.

        Args:
            namespaces: Manifests, lists of them, or a client's objects.
        """
        labels = {}
        for body in manifests(namespaces):
            if text_at(body, "kind") in ("", "Namespace"):
                name = text_at(body, "metadata", "name")
                labels[name] = dig(body, "metadata", "labels") or {}
        return with_namespace_labels(self, labels)

    def to_dict(self) -> dict[str, Any]:
        """Return the document as it was written, ready for YAML or JSON."""
        body: dict[str, Any] = thaw(self._source)
        return body

    def _decide_csr(self, csr: CertificateSigningRequest, review: Review) -> Decision:
        decision = super()._decide_csr(csr, review)
        if decision is _NO_RULE and csr.spec.username.startswith(NODE_PREFIX):
            # It looks like a node, so people will wonder why no rule for nodes applies.
            user = csr.requester
            if not node_name(user):
                return Abstention(f"{_NO_RULE.reason}: {why_no_node(user)}")
        return decision

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        decision = super()._combine(decisions)
        if isinstance(decision, Abstention) and not isinstance(decision, Undecided):
            return _NO_RULE
        return decision

    def __repr__(self) -> str:
        return f"<PolicyDocument with {count(len(self.members), 'rule')}>"


DocumentT = TypeVar("DocumentT", bound=PolicyDocument)


def with_namespace_labels(document: DocumentT, labels: Mapping[str, Labels]) -> DocumentT:
    """Return a copy of the document that knows the labels of these namespaces, by name."""
    known = {name: FrozenMap({**own, NAME_LABEL: name}) for name, own in labels.items()}
    return with_scopes(document, namespaces=FrozenMap(known))


def with_scopes(document: DocumentT, **changes: Any) -> DocumentT:
    """Return a copy of the document with these changes to the scope of every rule."""
    rules = []
    for rule in document.members:
        scope = attrs.evolve(rule.scope, **changes)
        rules.append(attrs.evolve(rule, scope=scope))
    return type(document)(tuple(rules), document._source)


def rules_with_paths(document: PolicyDocument) -> Iterator[tuple[str, CSRRule | PodRule]]:
    """Yield each rule after its path in the file, such as `podRules[0]`."""
    for key, kind in (("rules", CSRRule), ("podRules", PodRule)):
        rules = [rule for rule in document.members if isinstance(rule, kind)]
        for index, rule in enumerate(rules):
            yield f"{key}[{index}]", rule
