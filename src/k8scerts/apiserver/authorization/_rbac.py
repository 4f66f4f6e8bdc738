"""Role-based access control, from the manifests that a cluster would hold."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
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

Principal: TypeAlias = tuple[str, str]  # User or Group, and its name

_RULE_FIELDS = ("verbs", "apiGroups", "resources", "resourceNames")


class RBACKey(NamedTuple):
    kind: str
    namespace: str
    name: str

    @classmethod
    def of(cls, kind: str, namespace: str, name: str) -> "RBACKey":
        return cls(kind, "" if kind.startswith("Cluster") else namespace, name)

    def __str__(self) -> str:
        return f"{self.kind} {quote(self.name)}"


class Rule(NamedTuple):
    verbs: tuple[str, ...]
    groups: tuple[str, ...]
    resources: tuple[str, ...]
    names: tuple[str, ...]

    def allows(self, review: AccessReview) -> bool:
        # Neither "resource/*" nor a name of "*" is a wildcard.
        resources = {"*", review.path, *[f"*/{review.subresource}"] * bool(review.subresource)}
        return (
            not {"*", review.verb}.isdisjoint(self.verbs)
            and not {"*", review.group}.isdisjoint(self.groups)
            and not resources.isdisjoint(self.resources)
            and (not self.names or review.name in self.names)
        )


class RBAC:
    """An authorizer over Roles, ClusterRoles and their bindings. Other kinds are passed over.

    As with kubectl, a later object replaces an earlier one of the same name, and a Role or
    RoleBinding with no namespace lands in `default_namespace`. An object that a server would not
    store grants nothing, and gives a `UserWarning`. It may leave out its name and `apiVersion`.
    """

    def __init__(self, objects: Iterable[object], *, default_namespace: str = "default") -> None:
        found: dict[RBACKey, Manifest] = {}
        bindings: dict[object, tuple[RBACKey, Manifest]] = {}
        for number, body in enumerate(_rbac_objects(manifests(objects))):
            key = _key(body, default_namespace)
            for rule in items_at(body, "rules"):
                read_rule(rule, str(key))
            if error := next(storage_errors(body), None):
                warnings.warn(
                    f"{key} grants nothing, as no server would store it: {error}", stacklevel=2
                )
            elif key.kind.endswith("Role"):
                found[key] = body
            else:
                bindings[key if key.name else number] = key, body
        self._rules = {key: _effective_rules(key, found) for key in found}
        self._bindings: dict[Principal, list[tuple[RBACKey, RBACKey]]] = {}  # each with its role
        for key, body in bindings.values():
            for principal in bound_principals(body, key.namespace):
                self._bindings.setdefault(principal, []).append((key, role_of(body, key.namespace)))

    def authorize(self, review: AccessReview, /) -> Access:
        """Allow the review if a binding grants it. Otherwise the reason names the missing rule."""
        if access := privileged(review.user):
            return access
        notes = []
        bound = (self._bindings.get(one, ()) for one in principals_of(review.user))
        for key, role in dict.fromkeys(chain.from_iterable(bound)):
            if role not in self._rules:
                notes.append(f"{key} refers to a missing {role}")
            elif any(rule.allows(review) for rule in self._rules[role]):
                if key.namespace in ("", review.namespace):
                    return Access(True, f"{key} grants {role}")
                notes.append(f"{key} holds only in the namespace {quote(key.namespace)}")
        return Access(False, "; ".join([_missing_rule(review), *notes]))


def _missing_rule(review: AccessReview) -> str:
    values = review.verb, review.group, review.path, review.name
    rule = ", ".join(
        f"{field}: [{listing([value])}]"
        for field, value in zip(_RULE_FIELDS, values, strict=True)
        if value or field == "apiGroups"
    )
    binding = "RoleBinding or ClusterRoleBinding" if review.namespace else "ClusterRoleBinding"
    return f"no {binding} grants the rule {{{rule}}}"


def _rbac_objects(bodies: Iterable[Manifest]) -> Iterator[Manifest]:
    for body in bodies:
        if not (kind := text_at(body, "kind")):
            raise ArgumentError("an object has no kind, so it cannot be told whether it is a role")
        # The list items of generated clients have no version.
        in_group = text_at(body, "apiVersion").partition("/")[0] in (RBAC_GROUP, "")
        if in_group and kind.removeprefix("Cluster") in ("Role", "RoleBinding"):
            yield body


def _key(body: Manifest, default_namespace: str) -> RBACKey:
    namespace = text_at(body, "metadata", "namespace") or default_namespace
    return RBACKey.of(text_at(body, "kind"), namespace, text_at(body, "metadata", "name"))


def role_of(binding: Manifest, namespace: str) -> RBACKey:
    kind, name = (text_at(binding, "roleRef", key) for key in ("kind", "name"))
    return RBACKey.of(kind, namespace, name)


def principals_of(user: UserInfo) -> list[Principal]:
    return [("User", user.username), *(("Group", group) for group in user.groups)]


def bound_principals(binding: Manifest, own_namespace: str) -> Iterator[Principal]:
    for subject in items_at(binding, "subjects"):
        kind, name = text_at(subject, "kind"), text_at(subject, "name")
        if kind == "ServiceAccount":
            namespace = text_at(subject, "namespace") or own_namespace
            kind, name = "User", f"{SERVICE_ACCOUNT_PREFIX}{namespace}:{name}"
        yield kind, name


def _effective_rules(key: RBACKey, roles: dict[RBACKey, Manifest]) -> list[Rule]:
    """An aggregated role's own rules are replaced by those of the roles that it selects."""
    rules: list[Rule] = []
    reached = [key]
    for current in reached:  # It grows as we go.
        aggregation = dig(roles[current], "aggregationRule")
        if aggregation is None or current.kind != "ClusterRole":
            rules += (read_rule(rule, str(current)) for rule in items_at(roles[current], "rules"))
        for body in items_at(aggregation, "clusterRoleSelectors"):
            selector = LabelSelector.from_dict(thaw(body), strict=True)
            reached += [
                other
                for other, role in roles.items()
                if other.kind == current.kind == "ClusterRole"
                and other not in reached
                and selector.matches(dig(role, "metadata", "labels") or {})
            ]
    return rules


def read_rule(body: Manifest, owner: str) -> Rule:
    """Reading a mistyped `resourceNames` as absent would grant every name."""
    if not isinstance(body, Mapping) or not body.keys() <= {*_RULE_FIELDS, "nonResourceURLs"}:
        raise ArgumentError(f"in {owner}, a rule has fields other than {listing(_RULE_FIELDS)}")
    for field in _RULE_FIELDS:
        value = dig(body, field) or ()
        if not isinstance(value, tuple) or not all(isinstance(item, str) for item in value):
            raise ArgumentError(f"in {owner}, {field} is not a list of strings")
    return Rule(*(items_at(body, field) for field in _RULE_FIELDS))
