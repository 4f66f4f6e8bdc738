"""The requesters that a rule may select, as terms."""

import itertools
import string
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from k8scerts._audit._terms import Equation, Holes, Term, solve
from k8scerts.models import LabelSelector
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    NODE_PREFIX,
    NODES_GROUP,
    service_account_user,
)
from k8scerts.policy._internal import (
    NAME_LABEL,
    CSRRule,
    Labels,
    PodRule,
    Requester,
    Requesters,
    Rule,
    requester_of,
)

Kind = Literal["service account", "node", "user", "pod"]

_MOST_LABEL_SETS = 4096


class Shape(NamedTuple):
    """A set of requesters. Each field is a term, and is empty if they do not have it.

    Attributes:
        group: One that they are in beside those that Kubernetes gives them.
    """

    username: Term
    namespace: Term = ""
    service_account: Term = ""
    node: Term = ""
    pod: Term = ""
    group: Term = ""

    @property
    def kind(self) -> Kind:
        if self.pod:
            return "pod"
        if self.namespace:
            return "service account"
        return "node" if self.node else "user"

    @property
    def groups(self) -> tuple[Term, ...]:
        groups: tuple[Term, ...] = (AUTHENTICATED_GROUP,)
        if self.namespace:
            groups = service_account_user(self.namespace, self.service_account).groups
        elif self.node:
            groups = (NODES_GROUP, *groups)
        if self.group and self.group not in groups:
            return (*groups, self.group)
        return groups

    @property
    def tenant(self) -> Term:
        """Requesters of one tenant can act as each other, so they may share a name."""
        return self.namespace or self.node or self.username

    def value(self, variable: str) -> Term:
        return {
            "username": self.username,
            "namespace": self.namespace,
            "serviceAccount": self.service_account,
            "node": self.node,
            "pod": self.pod,
        }[variable]

    def requester(self) -> Requester:
        """Return the one requester of a shape that has no holes."""
        if self.pod:
            return Requester.of_pod(self.namespace, self.service_account, self.pod, self.node)
        return requester_of(self.username, self.groups)


def shapes(rule: Rule, *, any_group: bool = False) -> list[Shape]:
    """Return the requesters that the rule's lists name. Its exceptions are not applied yet.

    Args:
        any_group: Also put service accounts into groups that Kubernetes does not give them.
            That takes an unusual authenticator, so it makes a rule alive, but not dangerous.
    """
    found: list[Shape] = []
    for shape in _of_each_kind(rule):
        if not all(map(shape.value, rule.scope.variables)):
            continue
        for equation in _ways_to_be_named(rule.scope.requesters, shape):
            found += (Shape(*terms) for terms in solve([equation], shape))
        if shape.kind in ("user", "node") or (any_group and not shape.pod):
            groups = (_identity(group, shape) for group in rule.scope.requesters.groups)
            found += (shape._replace(group=group) for group in groups)
    return list(dict.fromkeys(found))


def _of_each_kind(rule: Rule) -> Iterator[Shape]:
    holes = Holes()
    namespace, account = holes.new(".:@/"), holes.new(":@/")
    node, pod = holes.new(":@/"), holes.new(":@/")
    username = service_account_user(namespace, account).username
    if isinstance(rule, PodRule):
        yield Shape(username, namespace, account, node, pod)
        return
    yield Shape(username, namespace, account)
    yield Shape(NODE_PREFIX + node, node=node)
    yield Shape(holes.new())
    if isinstance(rule, CSRRule) and "{username}" in rule.limits.email_addresses:
        yield Shape(f"{holes.new('@')}@{holes.new(':@/')}")


def _ways_to_be_named(named: Requesters, shape: Shape) -> Iterator[Equation]:
    for user in named.users:
        yield shape.username, _identity(user, shape)
    for pattern, group in itertools.product(named.groups, shape.groups):
        yield group, _identity(pattern, shape)
    if shape.node:
        for node in named.nodes:
            yield shape.node, Holes(*shape).in_place_of_stars("**" if node == "*" else node, ".")
    if shape.namespace:
        for account in named.service_accounts:
            yield f"{shape.namespace}/{shape.service_account}", _identity(account, shape)
        for selector in named.namespaces:
            for name in _names_in(selector) or [shape.namespace]:
                yield shape.namespace, name
    # An exception such as `NotIn` may leave only a few namespaces.
    for selector in named.excepted.namespaces if named.excepted and shape.namespace else ():
        for name in _values_of(NAME_LABEL, [selector]):
            yield shape.namespace, name


def _identity(pattern: str, shape: Shape) -> Term:
    return Holes(*shape).in_place_of_stars("**" if pattern == "*" else pattern, ":/")


def _names_in(selector: LabelSelector) -> Sequence[str]:
    """Return the namespaces to which the selector is limited by their names, if it is."""
    if NAME_LABEL in selector.match_labels:
        return [selector.match_labels[NAME_LABEL]]
    limits = (term for term in selector.match_expressions if term.operator == "In")
    return next((term.values for term in limits if term.key == NAME_LABEL), ())


def labels_that_select(named: Requesters, requester: Requester) -> Labels | None:
    """Return labels of the requester's namespace with which it is selected, or None."""
    namespace = requester.namespace
    excepted = named.excepted.namespaces if named.excepted else ()
    for wanted in ([], *([selector] for selector in named.namespaces)):
        for labels in _label_sets([*wanted, *excepted]):
            # Nobody gives `default` the labels of a tenant. But it may have those of an exception.
            if namespace == "default" and (labels or _keys_of(excepted)):
                break
            if named.select(requester, {namespace: {**labels, NAME_LABEL: namespace}}):
                return labels
    return None


def _label_sets(selectors: Sequence[LabelSelector]) -> Iterator[Labels]:
    """Yield each set of labels that the selectors can tell from the others, the empty one first."""
    keys = _keys_of(selectors)
    choices = [[None, *_values_of(key, selectors), "another-value"] for key in keys]
    yield {}
    if selectors:  # If there are very many, this one may well do.
        needed = {key: _values_of(key, selectors[:1]) for key in _keys_of(selectors[:1])}
        yield {key: (*values, "")[0] for key, values in needed.items()}
    for values in itertools.islice(itertools.product(*choices), 1, _MOST_LABEL_SETS):
        yield {key: value for key, value in zip(keys, values, strict=True) if value is not None}


def _keys_of(selectors: Sequence[LabelSelector]) -> list[str]:
    keys = {key for selector in selectors for key in selector.match_labels}
    keys.update(term.key for selector in selectors for term in selector.match_expressions)
    return sorted(keys - {NAME_LABEL})


def _values_of(key: str, selectors: Sequence[LabelSelector]) -> list[str]:
    values = [selector.match_labels[key] for selector in selectors if key in selector.match_labels]
    for selector in selectors:
        for term in selector.match_expressions:
            if term.key == key:
                values += term.values
    return list(dict.fromkeys(values))


def unused_letter(rule: Rule) -> str:
    """Return the letter that the rule's exceptions are least likely to mention."""
    excepted = rule.scope.requesters.excepted or Requesters()
    never = rule.scope.never
    patterns = [
        *(*excepted.users, *excepted.groups, *excepted.service_accounts, *excepted.nodes),
        *(*never.users, *never.groups, *never.dns_names, *never.email_addresses, *never.uris),
    ]
    text = "".join(pattern for pattern in patterns if "*" in pattern).lower()
    return min(reversed(string.ascii_lowercase), key=text.count)
