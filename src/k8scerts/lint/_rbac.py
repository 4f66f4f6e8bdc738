"""RBAC that cannot work, or that gives away the cluster.

The rest of a subject's rights may be granted elsewhere. So a right counts as missing only when
the input binds the subject, and has every role that it is bound to.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from k8scerts._builtin_signers import RULES
from k8scerts._manifests import Manifest, dig, items_at, manifest, namespace_of, text_at
from k8scerts._text import quote
from k8scerts.apiserver import RBAC, AccessReview, bootstrap_policy, signer_reviews
from k8scerts.apiserver._internal import RBAC_GROUP
from k8scerts.errors import ArgumentError
from k8scerts.lint._findings import Code, Finding, Note, Question, Words
from k8scerts.lint._known import Known
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    SignerName,
    UserInfo,
)
from k8scerts.models._internal import AUTHENTICATED_GROUP, GROUP, service_account_user

_CSRS, _PCRS, _CTBS = (
    kind.plural for kind in (CertificateSigningRequest, PodCertificateRequest, ClusterTrustBundle)
)
_WRITES = ("update", "patch")
_SIGNER_VERBS = ("approve", "sign", "attest")
_ANY_SIGNER = "any.example/signer"  # only a rule with no names allows it
_Key = tuple[str, str, str]  # kind, namespace and name


class _Duty(NamedTuple):
    resource: str
    subresource: str
    writes: tuple[str, ...]
    verb: str


_DUTIES = (
    _Duty(_CSRS, "approval", _WRITES, "approve"),
    _Duty(_CSRS, "status", _WRITES, "sign"),
    _Duty(_PCRS, "status", _WRITES, "sign"),
    _Duty(_CTBS, "", ("create", *_WRITES), "attest"),
)


def is_rbac(body: Any) -> bool:
    is_in_group = text_at(body, "apiVersion").partition("/")[0] == RBAC_GROUP
    return is_in_group and text_at(body, "kind").removeprefix("Cluster") in ("Role", "RoleBinding")


class Grants:
    """The roles and bindings of the input."""

    def __init__(self, known: Known) -> None:
        self._known = known
        self._roles: dict[_Key, Manifest] = {}
        self._doubtful: set[_Key] = set()  # malformed, aggregated, or different in two overlays
        self._bindings: list[Manifest] = []
        self._signers = {_ANY_SIGNER}
        self.has_roles_of_ours = False

    def add(self, body: Manifest) -> list[Note | Question] | None:
        """None unless it is a role with a rule for our API group."""
        kind = text_at(body, "kind")
        if kind.endswith("Binding"):
            self._bindings.append(_binding(body, len(self._bindings)))
            return None
        key = _key(kind, namespace_of(body), text_at(body, "metadata", "name"))
        rules = items_at(body, "rules")
        relevant = [
            rule for rule in rules if {GROUP, "*"} & set(map(str, items_at(rule, "apiGroups")))
        ]
        role = manifest(
            {"kind": kind, "metadata": {"namespace": key[1], "name": key[2]}, "rules": relevant}
        )
        if (
            dig(body, "aggregationRule") is not None
            or not _is_sound(role)
            or self._roles.setdefault(key, role) != role
        ):
            self._doubtful.add(key)
        ours = {
            f"rules[{n}]": rule
            for n, rule in enumerate(rules)
            if GROUP in items_at(rule, "apiGroups")
        }
        self.has_roles_of_ours |= bool(ours)
        return (
            [note for field, rule in ours.items() for note in self._rule_notes(key, field, rule)]
            if ours
            else None
        )

    def _rule_notes(self, key: _Key, field: str, rule: Manifest) -> Iterator[Note | Question]:
        resources, verbs = items_at(rule, "resources"), items_at(rule, "verbs")
        names = [name for name in items_at(rule, "resourceNames") if isinstance(name, str)]
        is_on_signers = "signers" in resources
        for index, name in enumerate(names):
            if "*" in name and not (is_on_signers and re.fullmatch(r"[^*/]+/\*", name)):
                cause = f"{quote(name)} is no wildcard here, so it matches nothing"
                fix = 'list each name, leave the list out, or write "<domain>/*" for signers'
                yield Finding(
                    f"{field}.resourceNames[{index}]", Code.WILDCARD_RESOURCE_NAME, cause, fix
                )
        if is_on_signers:
            self._signers.update(names)
            self._known.served_signers.update(name for name in names if "*" not in name)
            yield Question(field, partial(self._namespaced_signers, key))
        for duty in _DUTIES:
            path = "/".join(filter(None, [duty.resource, duty.subresource]))
            if path in resources and any(verb in verbs for verb in (*duty.writes, "*")):
                yield Question(field, partial(self._missing_verb, key, duty))
                if duty.verb == "approve":
                    yield Question(field, partial(self._self_approval, key))

    @cached_property
    def _authorizer(self) -> RBAC:
        return RBAC([*bootstrap_policy(), *self._roles.values(), *self._bindings])

    def _holders(
        self, key: _Key, kinds: Iterable[str] = ("ClusterRoleBinding", "RoleBinding")
    ) -> list[UserInfo]:
        bindings = (one for one in self._bindings if _role_of(one) == key and one["kind"] in kinds)
        return list(dict.fromkeys(user for binding in bindings for user in _subjects(binding)))

    def _may(
        self,
        user: UserInfo,
        verbs: Iterable[str],
        resource: str,
        subresource: str = "",
        name: str = "",
    ) -> bool:
        asked = partial(
            AccessReview, user=user, resource=resource, subresource=subresource, name=name
        )
        return any(self._authorizer.authorize(asked(verb=verb)) for verb in verbs)

    def _may_on_a_signer(self, user: UserInfo, verb: str) -> bool:
        return any(
            self._may(user, [verb], "signers", name=name) for name in (*self._signers, *RULES)
        )

    def _roles_of(self, user: UserInfo) -> set[_Key]:
        def is_bound(binding: Manifest) -> bool:
            return any(
                one == user or (not one.username and one.groups[0] in user.groups)
                for one in _subjects(binding)
            )

        return {_role_of(binding) for binding in self._bindings if is_bound(binding)}

    def _is_fully_known(self, user: UserInfo) -> bool:
        built_in = {
            _key("ClusterRole", "", one["metadata"]["name"])
            for one in bootstrap_policy()
            if "aggregationRule" not in one
        }
        return self._roles_of(user) <= (self._roles.keys() | built_in) - self._doubtful

    def _namespaced_signers(self, key: _Key) -> Iterator[Words]:
        fix = "signers have no namespace, so use a ClusterRole and a ClusterRoleBinding"
        if key[0] == "Role":
            yield Code.SIGNER_IN_ROLE, "a Role can grant nothing on a signer", fix
            return
        for user in self._holders(key, ["RoleBinding"]):
            if self._is_fully_known(user) and not any(
                self._may_on_a_signer(user, verb) for verb in _SIGNER_VERBS
            ):
                yield (
                    Code.SIGNER_IN_ROLE,
                    f"{_named(user)} has only a RoleBinding for it, which is no use",
                    fix,
                )

    def _missing_verb(self, key: _Key, duty: _Duty) -> Iterator[Words]:
        for user in self._holders(key):
            if not self._is_fully_known(user) or self._may_on_a_signer(user, duty.verb):
                continue
            rules = (
                rule
                for role in self._roles_of(user)
                for rule in items_at(self._roles.get(role), "rules")
            )
            if any(
                "signers" in items_at(rule, "resources") and duty.verb in items_at(rule, "verbs")
                for rule in rules
            ):
                continue  # It tries to, and signer-in-role says why that fails.
            if self._needs(user, duty):
                target = "/".join(filter(None, [duty.resource, duty.subresource]))
                cause = (
                    f"{_named(user)} may write {target}, but has {quote(duty.verb)} on no signer"
                )
                fix = "add a rule with that verb on signers, naming the signer"
                yield Code.MISSING_SIGNER_VERB, cause, fix

    def _needs(self, user: UserInfo, duty: _Duty) -> bool:
        """Scaffolding gives approvers the status too, and a bundle with no signer needs nothing."""
        if duty.verb == "attest":
            return self._known.has_linked_bundles or self._may_on_a_signer(user, "sign")
        is_approver = self._may(user, _WRITES, _CSRS, "approval")
        return not (duty.resource == _CSRS and duty.verb == "sign" and is_approver)

    def _self_approval(self, key: _Key) -> Iterator[Words]:
        signer = SignerName.KUBE_APISERVER_CLIENT
        for user in self._holders(key, ["ClusterRoleBinding"]):
            may_approve = any(
                map(self._authorizer.authorize, signer_reviews(user, "approve", signer))
            )
            is_admin = self._may(user, ["escalate"], "anything")
            if (
                may_approve
                and not is_admin
                and self._may(user, ["create"], _CSRS)
                and self._may(user, _WRITES, _CSRS, "approval")
            ):
                cause = f"{_named(user)} may request and approve any identity for the API server"
                yield (
                    Code.SELF_APPROVAL,
                    cause,
                    "take create away, or name only the signers that it needs",
                )


def _key(kind: str, namespace: str, name: str) -> _Key:
    return kind, "" if kind == "ClusterRole" else namespace, name


def _role_of(binding: Manifest) -> _Key:
    return _key(
        text_at(binding, "roleRef", "kind"),
        namespace_of(binding),
        text_at(binding, "roleRef", "name"),
    )


def _is_sound(role: Manifest) -> bool:
    try:
        return bool(RBAC([role]))
    except ArgumentError:
        return False


def _binding(body: Manifest, number: int) -> Manifest:
    """Under a name of its own, so that one overlay's binding does not replace another's."""
    namespace = namespace_of(body)
    subjects = [
        {
            "kind": text_at(one, "kind"),
            "name": text_at(one, "name"),
            "namespace": text_at(one, "namespace") or namespace,
        }
        for one in items_at(body, "subjects")
    ]
    return {
        "kind": body["kind"],
        "metadata": {"name": str(number), "namespace": namespace},
        "roleRef": {key: text_at(body, "roleRef", key) for key in ("kind", "name")},
        "subjects": subjects,
    }


def _subjects(binding: Manifest) -> Iterator[UserInfo]:
    for subject in binding["subjects"]:
        match subject["kind"]:
            case "ServiceAccount":
                yield service_account_user(subject["namespace"], subject["name"])
            case "User":
                yield UserInfo(username=subject["name"], groups=[AUTHENTICATED_GROUP])
            case "Group":
                yield UserInfo(groups=[subject["name"], AUTHENTICATED_GROUP])


def _named(user: UserInfo) -> str:
    return quote(user.username) if user.username else f"the group {quote(user.groups[0])}"
