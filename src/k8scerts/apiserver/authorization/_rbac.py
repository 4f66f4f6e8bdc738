"""Role-based access control, from the manifests that a cluster would hold.

Upstream: `RuleAllows` in plugin/pkg/auth/authorizer/rbac/rbac.go (Kubernetes). `ResourceMatches`
and `ResourceNameMatches` in pkg/apis/rbac/v1/evaluation_helpers.go. `VisitRulesFor` and
`appliesToUser` in pkg/registry/rbac/validation/rule.go. `syncClusterRole` in
pkg/controller/clusterroleaggregation/clusterroleaggregation_controller.go.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from k8scerts._common.text import listing, quote
from k8scerts._frozen import thaw
from k8scerts.apiserver.authorization._access import Access, AccessReview, privileged
from k8scerts.apiserver.authorization._storable import RBAC_GROUP, storage_errors
from k8scerts.errors import ArgumentError
from k8scerts.models import LabelSelector, UserInfo
from k8scerts.models._internal import (
    SERVICE_ACCOUNT_PREFIX,
    Manifest,
    dig,
    items_at,
    manifests,
    text_at,
)

Principal: TypeAlias = tuple[str, str]  # "User" or "Group", and its name.

_RULE_FIELDS = ("verbs", "apiGroups", "resources", "resourceNames")


class RBACKey(NamedTuple):
    """What identifies a role or a binding."""

    kind: str
    namespace: str
    name: str

    @classmethod
    def of(cls, kind: str, namespace: str, name: str) -> "RBACKey":
        """Return the key. The namespace is dropped for a kind that has none."""
        if kind.startswith("Cluster"):
            namespace = ""
        return cls(kind, namespace, name)

    def __str__(self) -> str:
        return f"{self.kind} {quote(self.name)}"


class Rule(NamedTuple):
    """One rule of a role. With no `names`, it holds for every name."""

    verbs: tuple[str, ...]
    groups: tuple[str, ...]
    resources: tuple[str, ...]
    names: tuple[str, ...]

    def allows(self, review: AccessReview) -> bool:
        """Return whether the rule covers the review. Who asks, and where, is up to the binding."""
        if "*" not in self.verbs and review.verb not in self.verbs:
            return False
        if "*" not in self.groups and review.group not in self.groups:
            return False
        # "*/subresource" is a wildcard. "resource/*" is not, and neither is a name of "*".
        spellings = ["*", review.path]
        if review.subresource:
            spellings.append(f"*/{review.subresource}")
        if not any(spelling in self.resources for spelling in spellings):
            return False
        return not self.names or review.name in self.names


class _Grant(NamedTuple):
    """A binding, and the role that it refers to."""

    binding: RBACKey
    role: RBACKey


class RBAC:
    """An authorizer that answers from Roles, ClusterRoles and their bindings.

    As with kubectl, a later object replaces an earlier one of the same name. An object that a
    server would not store grants nothing, and gives a `UserWarning`. But an object may leave out
    its name and its `apiVersion`. A user in `system:masters` may do anything.

    Args:
        objects: The manifests. Those of other kinds are skipped. Add `bootstrap_policy()` for the
            roles that a cluster starts with.
        default_namespace: The namespace of a Role or RoleBinding that names none.

    Raises:
        ArgumentError: An object has no `kind`, or a rule has an unknown field or one that is not a
            list of strings.
        DecodeError: A selector in an `aggregationRule` has an unknown field.

    Examples:
        >>> from k8scerts import apiserver
        >>> role = apiserver.least_role("approver", "example.com/mesh", name="approver")
        >>> binding = {
        ...     "kind": "ClusterRoleBinding",
        ...     "roleRef": {"kind": "ClusterRole", "name": "approver"},
        ...     "subjects": [{"kind": "User", "name": "alice"}],
        ... }
        >>> rbac = apiserver.RBAC([role, binding])
        >>> alice = UserInfo(username="alice")
        >>> def may(verb):
        ...     reviews = apiserver.signer_reviews(alice, verb, "example.com/mesh")
        ...     return any(rbac.authorize(review) for review in reviews)
        >>> may("approve"), may("sign")
        (True, False)
    """

    def __init__(self, objects: Iterable[object], *, default_namespace: str = "default") -> None:
        roles: dict[RBACKey, Manifest] = {}
        bindings: dict[RBACKey | int, tuple[RBACKey, Manifest]] = {}
        for position, body in enumerate(_rbac_objects(manifests(objects))):
            key = _key(body, default_namespace)
            for rule in items_at(body, "rules"):
                read_rule(rule, str(key))  # Only to raise an error for a malformed one.
            if error := next(storage_errors(body), None):
                warnings.warn(
                    f"{key} grants nothing, as no server would store it: {error}", stacklevel=2
                )
            elif key.kind.endswith("Role"):
                roles[key] = body
            elif key.name:
                bindings[key] = key, body
            else:  # Bindings with no name must not replace each other.
                bindings[position] = key, body

        self._rules = {key: _effective_rules(key, roles) for key in roles}
        self._bindings: dict[Principal, list[_Grant]] = {}
        for key, body in bindings.values():
            grant = _Grant(key, role_of(body, key.namespace))
            for principal in bound_principals(body, key.namespace):
                self._bindings.setdefault(principal, []).append(grant)

    def authorize(self, review: AccessReview, /) -> Access:
        """Return a yes if a binding grants the review. A no names the rule that is missing."""
        if access := privileged(review.user):
            return access
        notes = []
        for binding, role in self._grants_to(review.user):
            if role not in self._rules:
                notes.append(f"{binding} refers to a missing {role}")
            elif any(rule.allows(review) for rule in self._rules[role]):
                if binding.namespace in ("", review.namespace):
                    return Access(True, f"{binding} grants {role}")
                notes.append(f"{binding} holds only in the namespace {quote(binding.namespace)}")
        return Access(False, "; ".join([_missing_rule(review), *notes]))

    def _grants_to(self, user: UserInfo) -> list[_Grant]:
        """Return the grants to the user and to the user's groups, without duplicates."""
        grants: list[_Grant] = []
        for principal in principals_of(user):
            grants += self._bindings.get(principal, ())
        return list(dict.fromkeys(grants))


def _missing_rule(review: AccessReview) -> str:
    """Return a sentence that spells out the rule that would allow the review."""
    values = review.verb, review.group, review.path, review.name
    parts = []
    for field, value in zip(_RULE_FIELDS, values, strict=True):
        if value or field == "apiGroups":  # The name of the core group is empty.
            parts.append(f"{field}: [{listing([value])}]")
    rule = "{" + ", ".join(parts) + "}"
    binding = "RoleBinding or ClusterRoleBinding" if review.namespace else "ClusterRoleBinding"
    return f"no {binding} grants the rule {rule}"


def _rbac_objects(bodies: Iterable[Manifest]) -> Iterator[Manifest]:
    """Yield the roles and bindings among the manifests."""
    for body in bodies:
        kind = text_at(body, "kind")
        if not kind:
            raise ArgumentError("an object has no kind, so it cannot be told whether it is a role")
        group, _, _ = text_at(body, "apiVersion").partition("/")
        in_group = group in (RBAC_GROUP, "")  # The list items of generated clients have none.
        if in_group and kind.removeprefix("Cluster") in ("Role", "RoleBinding"):
            yield body


def _key(body: Manifest, default_namespace: str) -> RBACKey:
    namespace = text_at(body, "metadata", "namespace") or default_namespace
    return RBACKey.of(text_at(body, "kind"), namespace, text_at(body, "metadata", "name"))


def role_of(binding: Manifest, namespace: str) -> RBACKey:
    """Return the role that a binding in this namespace refers to."""
    kind = text_at(binding, "roleRef", "kind")
    name = text_at(binding, "roleRef", "name")
    return RBACKey.of(kind, namespace, name)


def principals_of(user: UserInfo) -> list[Principal]:
    """Return the principals by which a binding can reach the user: the user, then each group."""
    groups = [("Group", group) for group in user.groups]
    return [("User", user.username), *groups]


def bound_principals(binding: Manifest, own_namespace: str) -> Iterator[Principal]:
    """Yield the subjects of a binding. A service account is given as the user that it acts as."""
    for subject in items_at(binding, "subjects"):
        kind, name = text_at(subject, "kind"), text_at(subject, "name")
        if kind == "ServiceAccount":
            namespace = text_at(subject, "namespace") or own_namespace
            kind, name = "User", f"{SERVICE_ACCOUNT_PREFIX}{namespace}:{name}"
        yield kind, name


def _effective_rules(key: RBACKey, roles: dict[RBACKey, Manifest]) -> list[Rule]:
    """Return the rules that a role grants.

    An aggregated ClusterRole has the rules of the roles that it selects, in place of its own. Those
    roles may be aggregated too.
    """
    rules: list[Rule] = []
    reached = [key]
    for current in reached:  # The list grows as more roles are selected.
        is_cluster_role = current.kind == "ClusterRole"
        aggregation = dig(roles[current], "aggregationRule")
        if aggregation is None or not is_cluster_role:
            for rule in items_at(roles[current], "rules"):
                rules.append(read_rule(rule, str(current)))
        for body in items_at(aggregation, "clusterRoleSelectors"):
            selector = LabelSelector.from_dict(thaw(body), strict=True)
            if is_cluster_role:
                reached += _newly_selected(selector, roles, reached)
    return rules


def _newly_selected(
    selector: LabelSelector, roles: dict[RBACKey, Manifest], reached: list[RBACKey]
) -> list[RBACKey]:
    """Return the ClusterRoles that the selector matches, and that are not reached yet."""
    selected = []
    for key, role in roles.items():
        labels = dig(role, "metadata", "labels") or {}
        if key.kind == "ClusterRole" and key not in reached and selector.matches(labels):
            selected.append(key)
    return selected


def read_rule(body: Manifest, owner: str) -> Rule:
    """Return a rule of the role `owner`, or raise `ArgumentError` if it is malformed.

    It is strict, because to read a mistyped `resourceNames` as absent would grant every name.
    """
    if not isinstance(body, Mapping) or not body.keys() <= {*_RULE_FIELDS, "nonResourceURLs"}:
        raise ArgumentError(f"in {owner}, a rule has fields other than {listing(_RULE_FIELDS)}")
    for field in _RULE_FIELDS:
        value = dig(body, field) or ()
        if not isinstance(value, tuple) or not all(isinstance(item, str) for item in value):
            raise ArgumentError(f"in {owner}, {field} is not a list of strings")
    return Rule(*(items_at(body, field) for field in _RULE_FIELDS))
