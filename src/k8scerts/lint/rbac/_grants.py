"""Warnings about roles and bindings that together cannot work, or give away the cluster.

The rest of a subject's rights may be granted elsewhere. So a right counts as missing only when
the input binds the subject, and has every role that it is bound to.

Upstream: `IsAuthorizedForSignerName` in pkg/certauthorization/certauthorization.go (Kubernetes).
Its callers say which write needs which verb on the signer.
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
_APPROVAL = f"{CSRS}/approval"
_CSR_STATUS = f"{CSRS}/status"
_PCR_STATUS = f"{PCRS}/status"
# The verb that a write to each resource needs on the signer.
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
    """One role, bound to one user or group."""

    role: RBACKey
    principal: Principal
    is_cluster_wide: bool


class _Holdings(NamedTuple):
    """What a user or a group may do, as far as the input shows."""

    rights: frozenset[str]  # in the whole cluster
    attempts: frozenset[str]  # through any kind of binding, even one that cannot grant them
    is_fully_known: bool  # The input has each of its roles, and none is doubtful.


def is_rbac(body: Any) -> bool:
    """Return whether it is a Role, a ClusterRole, or a binding of either."""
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
        """Whether any role of the input has a rule for our APIs."""
        return bool(self._ours)

    def add(self, body: Manifest) -> list[Note | Question] | None:
        """Record a role or a binding. Return its notes, or None if there is nothing to check."""
        if body["kind"].endswith("Binding"):
            return self._storage_questions(body, self._add_binding(body)) or None
        rules = _rules(body)
        key = self._add_role(body, rules)
        ours = {
            f"rules[{index}]": rule for index, rule in enumerate(rules) if rule and _is_ours(rule)
        }
        if not ours:
            return None
        self._ours.add(key)
        notes = self._storage_questions(body, key)
        for field, rule in ours.items():
            notes += rule_findings(rule, field, [*ours.values()], is_namespaced=key.kind == "Role")
            notes += self._questions(key, field, rule)
        return notes

    def _add_role(self, body: Manifest, rules: list[Rule | None]) -> RBACKey:
        """Record a role's rights, and return its key."""
        key = RBACKey.of(body["kind"], namespace_of(body), text_at(body, "metadata", "name"))
        rights = frozenset(right for rule in rules if rule for right in _rights(rule))
        is_aggregated = dig(body, "aggregationRule") is not None
        first_seen = self._rights.setdefault(key, rights)
        if rights != first_seen or is_aggregated or None in rules:
            self._doubtful.add(key)
        return key

    def _add_binding(self, body: Manifest) -> RBACKey:
        """Record a binding for each of its subjects, and return the key of its role."""
        namespace = namespace_of(body)
        role = role_of(body, namespace)
        for principal in bound_principals(body, namespace):
            binding = _Binding(role, principal, body["kind"] == "ClusterRoleBinding")
            self._by_role[role][binding] = None
            self._by_principal[principal].add(binding)
        return role

    def _storage_questions(self, body: Manifest, role: RBACKey) -> list[Note | Question]:
        """Return a question for each error in an object. It warns only if the role is ours."""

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
        """Return whether a role of this name has a rule for our APIs.

        Either kind counts, because a wrong kind in `roleRef` is one of the errors to report.
        """
        keys = (RBACKey.of(kind, role.namespace, role.name) for kind in ("Role", "ClusterRole"))
        return not self._ours.isdisjoint(keys)

    def _questions(self, key: RBACKey, field: str, rule: Rule) -> Iterator[Question]:
        """Yield the checks of a rule that depend on who holds its role."""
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
        """Return what is bound to this very user or group."""
        rights: set[str] = set()
        attempts: set[str] = set()
        is_fully_known = True
        for binding in self._by_principal.get(principal, ()):
            granted = self._rights.get(binding.role, frozenset())
            attempts |= granted
            if binding.is_cluster_wide:
                rights |= granted
            if binding.role not in self._rights or binding.role in self._doubtful:
                is_fully_known = False
        return _Holdings(frozenset(rights), frozenset(attempts), is_fully_known)

    def _holders(self, role: RBACKey) -> Iterator[tuple[_Binding, _Holdings]]:
        """Yield each binding of a role, with what its subject and the subject's groups hold."""
        for binding in self._by_role.get(role, ()):
            principals = principals_of(_user(binding.principal))
            yield binding, _combined([self._held_by(principal) for principal in principals])

    def _namespaced_signers(self, role: RBACKey) -> Iterator[Problem]:
        """Yield a problem if rights on signers are granted only within a namespace."""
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
        """Yield a problem for each subject that may write a path, but lacks the signer's verb."""
        verb = _DUTIES[path]
        for binding, held in self._holders(role):
            # If it attempts the verb and fails, signer-in-role says why.
            if held.is_fully_known and verb not in held.attempts and self._needs(held, path):
                cause = f"{_named(binding)} may write {path}, but has {quote(verb)} on no signer"
                fix = "add a rule with that verb on signers, naming the signer"
                yield Problem(cause, fix, Code.MISSING_SIGNER_VERB)

    def _needs(self, held: _Holdings, path: str) -> bool:
        """Return whether a subject that may write a path is likely to need the signer's verb."""
        if path == CTBS:  # A bundle with no signer needs no verb.
            return self._known.has_linked_bundles or "sign" in held.rights
        if path == _CSR_STATUS:  # Generated roles give approvers the status too.
            return _APPROVAL not in held.rights
        return True

    def _self_approval(self, role: RBACKey) -> Iterator[Problem]:
        """Yield a problem for each subject that may approve its own client certificates."""
        for binding, held in self._holders(role):
            is_admin = "escalate" in held.rights
            if binding.is_cluster_wide and held.rights >= _SELF_APPROVAL and not is_admin:
                cause = f"{_named(binding)} may request and approve any identity for the API server"
                fix = "take create away, or name only the signers that it needs"
                yield Problem(cause, fix, Code.SELF_APPROVAL)


def _combined(holdings: Iterable[_Holdings]) -> _Holdings:
    """Return what several users and groups hold between them."""
    total = _Holdings(frozenset(), frozenset(), is_fully_known=True)
    for held in holdings:
        total = _Holdings(
            rights=total.rights | held.rights,
            attempts=total.attempts | held.attempts,
            is_fully_known=total.is_fully_known and held.is_fully_known,
        )
    return total


def _rules(role: Manifest) -> list[Rule | None]:
    """Return a role's rules, with None for each that cannot be read."""

    def read(body: Manifest) -> Rule | None:
        try:
            return read_rule(freeze(body), "a role")
        except ArgumentError:
            return None

    return [read(body) for body in items_at(role, "rules")]


def _is_ours(rule: Rule) -> bool:
    """Return whether a rule concerns our APIs.

    One for every group counts if it lets its holder approve, and is not an administrator's.
    """
    rights = _rights(rule)
    return is_meant_for_us(rule) or (_APPROVAL in rights and "escalate" not in rights)


def _rights(rule: Rule) -> set[str]:
    """Return the rights that a rule gives. If it lists names, it gives them on at least one."""
    if {GROUP, RBAC_GROUP, "*"}.isdisjoint(rule.groups):
        return set()
    on_any_name = rule._replace(names=())
    rights = {
        right
        for right, reviews in _reviews().items()
        if any(on_any_name.allows(review) for review in reviews)
    }
    covers_clients = not rule.names or not _CLIENT_SIGNERS.isdisjoint(rule.names)
    if "approve" in rights and covers_clients:
        rights.add(_APPROVE_CLIENTS)
    if rule.names:  # A create has no name yet, and an administrator is not limited to names.
        rights -= {"request", "escalate"}
    return rights


@cache
def _reviews() -> dict[str, list[AccessReview]]:
    """Return, for each right, the reviews of which a rule must allow one."""

    def review(group: str, path: str, verb: str) -> AccessReview:
        resource, _, subresource = path.partition("/")
        return AccessReview(
            user=UserInfo(), verb=verb, group=group, resource=resource, subresource=subresource
        )

    return {
        right: [review(group, path, verb) for verb in verbs]
        for right, (group, path, verbs) in _RIGHTS.items()
    }


def _user(principal: Principal) -> UserInfo:
    """Return a user who is this principal, with the groups that such a user always has."""
    kind, name = principal
    if kind == "Group":
        return UserInfo(groups=[name, AUTHENTICATED_GROUP])
    if account := service_account_in(name):
        return service_account_user(*account)
    return UserInfo(username=name, groups=[AUTHENTICATED_GROUP])


def _named(binding: _Binding) -> str:
    kind, name = binding.principal
    return f"the group {quote(name)}" if kind == "Group" else quote(name)
