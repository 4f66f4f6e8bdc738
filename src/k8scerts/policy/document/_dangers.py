"""What a rule can give that nobody should have by accident. Each finding is a decision it made."""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import compress, islice
from typing import NamedTuple

import attrs

from k8scerts._common.text import quote
from k8scerts.models import Usage
from k8scerts.models._internal import ADMIN_GROUPS, NODE_PREFIX, NODES_GROUP, service_account_user
from k8scerts.policy._answers import Template
from k8scerts.policy.document import _samples as samples
from k8scerts.policy.document._document import (
    PolicyDocument,
    decide_for_pod,
    rules_with_paths,
    with_scopes,
)
from k8scerts.policy.document._requesters import NAME_LABEL, Requester
from k8scerts.policy.document._rules import CSRRule, PodRule, Scope

_MOST_REQUESTERS = 60  # that are tried on one rule
_SERVICE_SUFFIXES = (".svc", ".svc.cluster.local")
_API_SERVER = (
    *(f"kubernetes.default{one}" for one in _SERVICE_SUFFIXES),
    "kubernetes.default",
    "kubernetes",
)
# A rule need not name these to give them.
_WORTH_ASKING_FOR = (
    *(("dns_names", name) for name in _API_SERVER),
    *(("dns_names", f"web.other{suffix}") for suffix in _SERVICE_SUFFIXES),
    *(("organizations", group) for group in (*ADMIN_GROUPS, NODES_GROUP)),
    ("common_name", "system:kube-controller-manager"),
    ("common_name", f"{NODE_PREFIX}other"),
)


class Danger(Enum):
    API_SERVER = auto()
    PRIVILEGE = auto()
    OTHER_NAMESPACE = auto()


class Proof(NamedTuple):
    field: str
    danger: Danger
    cause: str


def dangers(document: PolicyDocument) -> Iterator[Proof]:
    """For each rule, one proof of each danger."""
    for path, rule in rules_with_paths(document):
        given = (
            _given_for_csrs(rule) if isinstance(rule, CSRRule) else _given_to_pods(document, rule)
        )
        found: dict[Danger, Proof] = {}
        for requester, danger, what in given:
            cause = f"the rule {quote(rule.scope.name)} gives {_described(requester)} {what}"
            found.setdefault(danger, Proof(path, danger, cause))
        yield from found.values()


def _given_for_csrs(rule: CSRRule) -> Iterator[tuple[Requester, Danger, str]]:
    users = [Requester.of_user(service_account_user(*one)) for one in _accounts(rule.scope)]
    users += (one for one in samples.users(rule.scope.requesters) if _is_plausible(one))
    for requester, scope in _selected(rule.scope, users):
        tried = attrs.evolve(rule, scope=scope)
        names = [*_WORTH_ASKING_FOR, *samples.offered_names(tried, requester)]
        risky = {
            one: danger for one in names if (danger := _danger(requester, rule.limits.usages, *one))
        }
        for danger in compress(risky.values(), samples.is_allowed(tried, requester, risky)):
            yield requester, *danger


def _given_to_pods(
    document: PolicyDocument, rule: PodRule
) -> Iterator[tuple[Requester, Danger, str]]:
    node = samples.nodes(rule.scope.requesters)[0]
    pods = [
        Requester.of_pod(namespace, account, name, node)
        for name in (samples.WORDS[0], "kubernetes")
        for namespace, account in _accounts(rule.scope)
    ]
    for pod, scope in _selected(rule.scope, pods):
        if not isinstance(given := attrs.evolve(rule, scope=scope).decide(pod, None), Template):
            continue
        names = [
            *(("dns_names", name) for name in given.alternative_names.dns_names),
            *(("organizations", group) for group in given.subject.organizations),
            ("common_name", given.subject.common_name),
        ]
        for danger in filter(None, (_danger(pod, rule.usages, *name) for name in names)):
            # An earlier rule may take this pod first.
            if (
                decide_for_pod(with_scopes(document, namespaces=scope.namespaces), pod, None)
                == given
            ):
                yield pod, *danger


def _accounts(scope: Scope) -> list[tuple[str, str]]:
    """Whoever may create a service account chooses its name."""
    found = samples.accounts(scope.requesters)[:_MOST_REQUESTERS]
    return [
        *found[:2],
        *(("default", name) for _, name in found),
        *(
            (namespace, name)
            for namespace, _ in [("default", ""), *found[:2]]
            for name in _API_SERVER
        ),
        *found[2:],
    ]


def _is_plausible(requester: Requester) -> bool:
    """A service account or a node is only in the groups that Kubernetes gives it."""
    if requester.namespace:
        return set(requester.groups) == set(service_account_user(requester.namespace, "a").groups)
    return "node" not in requester.values or requester.groups[-1].startswith("system:")


def _selected(scope: Scope, requesters: list[Requester]) -> Iterator[tuple[Requester, Scope]]:
    """We do not know the labels of `default`, so it is tried only where they do not matter."""
    excepted = scope.requesters.excepted
    keys = {
        key
        for selector in (excepted.namespaces if excepted else ())
        for key in (*selector.match_labels, *(term.key for term in selector.match_expressions))
    }

    def pairs() -> Iterator[tuple[Requester, Scope]]:
        for requester in dict.fromkeys(requesters):
            scopes = list(samples.scopes_for(scope, requester))
            if requester.namespace == "default":
                scopes = scopes[:1] if keys <= {NAME_LABEL} else []
            if set(requester.groups).isdisjoint(ADMIN_GROUPS):  # They can have anything anyway.
                yield from islice(
                    ((requester, one) for one in scopes if not one.abstention(requester)), 1
                )

    return islice(pairs(), _MOST_REQUESTERS)


def _danger(
    requester: Requester, usages: tuple[str, ...], field: str, name: str
) -> tuple[Danger, str] | None:
    if field == "dns_names" and {Usage.SERVER_AUTH, Usage.ANY} & set(usages):
        host = name.lower()
        if host.replace("*", "kubernetes") in _API_SERVER:
            return Danger.API_SERVER, f"{quote(name)}, a name of the API server"
        labels = host.split(".")
        owner = labels[labels.index("svc", 2) - 1] if "svc" in labels[2:] else ""
        if owner and requester.namespace not in ("", owner):
            return Danger.OTHER_NAMESPACE, f"{quote(name)}, a name of another namespace's Service"
    if {Usage.CLIENT_AUTH, Usage.ANY} & set(usages):
        is_privileged = name.startswith("system:") or name in ADMIN_GROUPS
        if field == "organizations" and is_privileged and name not in requester.groups:
            return Danger.PRIVILEGE, f"the group {quote(name)}"
        if field == "common_name" and name.startswith("system:") and name != requester.username:
            return Danger.PRIVILEGE, f"the identity {quote(name)}"
    return None


def _described(requester: Requester) -> str:
    values = requester.values
    if requester.namespace:
        account = f"the service account {requester.namespace}/{values['serviceAccount']}"
        return f"the pod {quote(values['pod'])} of {account}" if "pod" in values else account
    group = requester.groups[-1]
    return f"the user {quote(requester.username)} in the group {quote(group)}"
