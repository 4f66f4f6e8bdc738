"""Roles and bindings that together cannot work, or give away the cluster.

The rest of a subject's rights may be granted elsewhere. So a right counts as missing only when
the input binds the subject, and has every role that it is bound to.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts._frozen import freeze
from k8scerts.apiserver import AccessReview, bootstrap_policy
from k8scerts.apiserver._internal import (
    BETA_REMOVED,
    RBAC_GROUP,
    Principal,
    RBACKey,
    Rule,
    bound_principals,
    principals_of,
    read_rule,
    role_of,
    storage_errors,
)
from k8scerts.errors import ArgumentError
from k8scerts.lint._findings import Code, Note, Question
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.rbac._rules import (
    CSRS,
    CTBS,
    PCRS,
    SIGNER_VERBS,
    is_meant_for_us,
    rule_findings,
)
from k8scerts.models import SignerName, UserInfo
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    GROUP,
    Manifest,
    dig,
    items_at,
    manifests,
    namespace_of,
    service_account_user,
    text_at,
)
from k8scerts.validation._internal import service_account_in

_WRITES = ("update", "patch")
_APPROVAL, _CSR_STATUS, _PCR_STATUS = f"{CSRS}/approval", f"{CSRS}/status", f"{PCRS}/status"
# What a write needs on the signer.
_DUTIES = {_APPROVAL: "approve", _CSR_STATUS: "sign", _PCR_STATUS: "sign", CTBS: "attest"}
# The rights that the checks ask about. Each is a group, a resource, and verbs of which one will do.
_RIGHTS = {
    **{path: (GROUP, path, _WRITES) for path in _DUTIES},
    **{verb: (GROUP, "signers", (verb,)) for verb in SIGNER_VERBS},
    CTBS: (GROUP, CTBS, ("create", *_WRITES)),
    "request": (GROUP, CSRS, ("create",)),
    "escalate": (RBAC_GROUP, "clusterroles", ("escalate",)),
}
_APPROVE_CLIENTS = "approve clients of the API server"
_CLIENT_SIGNERS = {SignerName.KUBE_APISERVER_CLIENT, "kubernetes.io/*"}
_SELF_APPROVAL = {"request", _APPROVAL, _APPROVE_CLIENTS}


class _Binding(NamedTuple):
    role: RBACKey
    principal: Principal
    is_cluster_wide: bool


class _Holdings(NamedTuple):
    rights: frozenset[str]  # in the whole cluster
    attempts: frozenset[str]  # through any kind of binding
    is_fully_known: bool


def is_rbac(body: Any) -> bool:
    is_in_group = text_at(body, "apiVersion").partition("/")[0] == RBAC_GROUP
    return is_in_group and text_at(body, "kind").removeprefix("Cluster") in ("Role", "RoleBinding")


class Grants:
    """The roles and bindings of the input. Each role and each subject is summed up once."""

    def __init__(self, known: Known) -> None:
        self._known = known
        self._rights: dict[RBACKey, frozenset[str]] = {}
        self._doubtful: set[RBACKey] = set()  # malformed, aggregated, or different in two overlays
        self._ours: set[RBACKey] = set()
        self._by_role: dict[RBACKey, dict[_Binding, None]] = defaultdict(dict)
        self._by_principal: dict[Principal, set[_Binding]] = defaultdict(set)
        self._held_by = cache(self._sum_up)
        for body in manifests(bootstrap_policy()):
            if body["kind"] == "ClusterRole":
                self._add_role(body, _rules(body))
            else:
                self._add_binding(body)

    @property
    def has_roles_of_ours(self) -> bool:
        return bool(self._ours)

    def add(self, body: Manifest) -> list[Note | Question] | None:
        """None if there is nothing in it to check."""
        if body["kind"].endswith("Binding"):
            return self._storage_questions(body, self._add_binding(body)) or None
        rules = _rules(body)
        key = self._add_role(body, rules)
        ours = {f"rules[{n}]": rule for n, rule in enumerate(rules) if rule and _is_ours(rule)}
        if not ours:
            return None
        self._ours.add(key)
        notes = self._storage_questions(body, key)
        for field, rule in ours.items():
            notes += rule_findings(rule, field, [*ours.values()], is_namespaced=key.kind == "Role")
            notes += self._questions(key, field, rule)
        return notes

    def _add_role(self, body: Manifest, rules: list[Rule | None]) -> RBACKey:
        key = RBACKey.of(body["kind"], namespace_of(body), text_at(body, "metadata", "name"))
        rights = frozenset(right for rule in rules if rule for right in _rights(rule))
        is_aggregated = dig(body, "aggregationRule") is not None
        if self._rights.setdefault(key, rights) != rights or is_aggregated or None in rules:
            self._doubtful.add(key)
        return key

    def _add_binding(self, body: Manifest) -> RBACKey:
        namespace = namespace_of(body)
        role = role_of(body, namespace)
        for principal in bound_principals(body, namespace):
            binding = _Binding(role, principal, body["kind"] == "ClusterRoleBinding")
            self._by_role[role][binding] = None
            self._by_principal[principal].add(binding)
        return role

    def _storage_questions(self, body: Manifest, role: RBACKey) -> list[Note | Question]:
        def ask(cause: str, fix: str) -> Iterator[Problem]:
            if role.name.startswith(f"system:{GROUP}:") or self._is_ours(role):
                yield Problem(f"no server would store this: {cause}", fix, Code.INVALID_RBAC)

        serves_beta = self._known.release.minor < BETA_REMOVED
        return [
            Question(error.field, partial(ask, error.cause, error.fix))
            for error in storage_errors(body)
            if not (serves_beta and error.field == "apiVersion")
        ]

    def _is_ours(self, role: RBACKey) -> bool:
        """Under either kind, since a wrong kind in `roleRef` is one of the faults."""
        keys = (RBACKey.of(kind, role.namespace, role.name) for kind in ("Role", "ClusterRole"))
        return not self._ours.isdisjoint(keys)

    def _questions(self, key: RBACKey, field: str, rule: Rule) -> Iterator[Question]:
        rights = _rights(rule)
        if GROUP in rule.groups and "signers" in rule.resources:
            self._known.served_signers.update(name for name in rule.names if "*" not in name)
            yield Question(field, partial(self._namespaced_signers, key))
        for path in _DUTIES:
            if path in rights and path in rule.resources:
                yield Question(field, partial(self._missing_verb, key, path))
        if _APPROVAL in rights:
            yield Question(field, partial(self._self_approval, key))

    def _sum_up(self, principal: Principal) -> _Holdings:
        bindings = self._by_principal.get(principal, set())

        def rights(through: Iterable[_Binding]) -> frozenset[str]:
            return frozenset().union(*(self._rights.get(one.role, ()) for one in through))

        return _Holdings(
            rights(one for one in bindings if one.is_cluster_wide),
            rights(bindings),
            all(one.role in self._rights and one.role not in self._doubtful for one in bindings),
        )

    def _holders(self, role: RBACKey) -> Iterator[tuple[_Binding, _Holdings]]:
        """A subject also holds what its groups hold."""
        for binding in self._by_role.get(role, ()):
            held = [self._held_by(one) for one in principals_of(_user(binding.principal))]
            rights, attempts, is_known = zip(*held, strict=True)
            union = frozenset[str]().union
            yield binding, _Holdings(union(*rights), union(*attempts), all(is_known))

    def _namespaced_signers(self, role: RBACKey) -> Iterator[Problem]:
        fix = "signers have no namespace, so use a ClusterRole and a ClusterRoleBinding"
        if role.kind == "Role":
            yield Problem("a Role can grant nothing on a signer", fix, Code.SIGNER_IN_ROLE)
            return
        for binding, held in self._holders(role):
            is_useless = not binding.is_cluster_wide and held.rights.isdisjoint(SIGNER_VERBS)
            if is_useless and held.is_fully_known:
                cause = f"{_named(binding)} has only a RoleBinding for it, which is no use"
                yield Problem(cause, fix, Code.SIGNER_IN_ROLE)

    def _missing_verb(self, role: RBACKey, path: str) -> Iterator[Problem]:
        verb = _DUTIES[path]
        for binding, held in self._holders(role):
            # If it attempts the verb and fails, signer-in-role says why.
            if held.is_fully_known and verb not in held.attempts and self._needs(held, path):
                cause = f"{_named(binding)} may write {path}, but has {quote(verb)} on no signer"
                fix = "add a rule with that verb on signers, naming the signer"
                yield Problem(cause, fix, Code.MISSING_SIGNER_VERB)

    def _needs(self, held: _Holdings, path: str) -> bool:
        """Scaffolding gives approvers the status too, and a bundle with no signer needs nothing."""
        if path == CTBS:
            return self._known.has_linked_bundles or "sign" in held.rights
        return not (path == _CSR_STATUS and _APPROVAL in held.rights)

    def _self_approval(self, role: RBACKey) -> Iterator[Problem]:
        for binding, held in self._holders(role):
            is_admin = "escalate" in held.rights
            if binding.is_cluster_wide and held.rights >= _SELF_APPROVAL and not is_admin:
                cause = f"{_named(binding)} may request and approve any identity for the API server"
                fix = "take create away, or name only the signers that it needs"
                yield Problem(cause, fix, Code.SELF_APPROVAL)


def _rules(role: Manifest) -> list[Rule | None]:
    """None for each rule that cannot be read."""

    def read(body: Manifest) -> Rule | None:
        try:
            return read_rule(freeze(body), "a role")
        except ArgumentError:
            return None

    return [read(body) for body in items_at(role, "rules")]


def _is_ours(rule: Rule) -> bool:
    """A rule for every group counts if it lets its holder approve, and is no administrator's."""
    rights = _rights(rule)
    return is_meant_for_us(rule) or (_APPROVAL in rights and "escalate" not in rights)


def _rights(rule: Rule) -> set[str]:
    """On at least one name, if the rule lists names."""
    if {GROUP, RBAC_GROUP, "*"}.isdisjoint(rule.groups):
        return set()
    rights = {
        right
        for right, reviews in _reviews().items()
        if any(map(rule._replace(names=()).allows, reviews))
    }
    if "approve" in rights and not (rule.names and _CLIENT_SIGNERS.isdisjoint(rule.names)):
        rights.add(_APPROVE_CLIENTS)
    # A create has no name yet, and an administrator is held to none.
    return rights - {"request", "escalate"} if rule.names else rights


@cache
def _reviews() -> dict[str, list[AccessReview]]:
    def review(group: str, path: str, verb: str) -> AccessReview:
        resource, _, below = path.partition("/")
        return AccessReview(
            user=UserInfo(), verb=verb, group=group, resource=resource, subresource=below
        )

    return {
        right: [review(group, path, verb) for verb in verbs]
        for right, (group, path, verbs) in _RIGHTS.items()
    }


def _user(principal: Principal) -> UserInfo:
    kind, name = principal
    if kind == "Group":
        return UserInfo(groups=[name, AUTHENTICATED_GROUP])
    if account := service_account_in(name):
        return service_account_user(*account)
    return UserInfo(username=name, groups=[AUTHENTICATED_GROUP])


def _named(binding: _Binding) -> str:
    kind, name = binding.principal
    return f"the group {quote(name)}" if kind == "Group" else quote(name)
