"""Who asks: which requesters a rule selects, and the values that its names may use."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, Self, TypeAlias

import attrs

from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts.models import LabelSelector, PodCertificateRequest, UserInfo
from k8scerts.models._internal import node_name, service_account_user
from k8scerts.policy._labels import Part, Token, Values, matches, tokens
from k8scerts.policy._patterns import ANYTHING
from k8scerts.validation._internal import service_account_in

Labels: TypeAlias = Mapping[str, str]

CSR_VARIABLES = ("namespace", "node", "serviceAccount", "username")
POD_VARIABLES = (*CSR_VARIABLES, "pod")
NAME_LABEL = "kubernetes.io/metadata.name"  # The server puts it on every Namespace.

IDENTITY = Part(":/", ANYTHING, ANYTHING)  # of a user, a group, or `namespace/name`
NODE = IDENTITY._replace(separators=".")
_ANONYMOUS = ("", "system:anonymous")


class Requester(NamedTuple):
    """Who asks, as a rule sees them.

    Attributes:
        values: The value of each variable that this requester has. A person has no `namespace`.
    """

    groups: tuple[str, ...]
    values: Values

    @classmethod
    def of_user(cls, user: UserInfo) -> Self:
        values = {"username": user.username, "node": node_name(user) or ""}
        if account := service_account_in(user.username):
            values["namespace"], values["serviceAccount"] = account
        return cls(user.groups, FrozenMap({key: text for key, text in values.items() if text}))

    @classmethod
    def of_pod(cls, namespace: str, service_account: str, pod: str, node: str) -> Self:
        """Return the requester for a pod, which counts as the user of its service account."""
        user = service_account_user(namespace, service_account)
        values = {
            "username": user.username,
            "namespace": namespace,
            "serviceAccount": service_account,
            "pod": pod,
            "node": node,
        }
        return cls(user.groups, FrozenMap(values))

    @classmethod
    def of_pod_request(cls, pcr: PodCertificateRequest) -> Self:
        spec, namespace = pcr.spec, pcr.metadata.namespace
        return cls.of_pod(namespace, spec.service_account_name, spec.pod_name, spec.node_name)

    @property
    def username(self) -> str:
        return self.values.get("username", "")

    @property
    def namespace(self) -> str:
        return self.values.get("namespace", "")


@lru_cache(maxsize=64)  # Each rule of a document asks for it.
def requester_of(username: str, groups: tuple[str, ...]) -> Requester:
    return Requester.of_user(UserInfo(username=username, groups=groups))


@attrs.frozen(kw_only=True)
class Requesters:
    """Whom a rule selects: all whom an entry of any list fits, but for those who are excepted."""

    users: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    service_accounts: tuple[str, ...] = ()  # namespace/name
    nodes: tuple[str, ...] = ()
    namespaces: tuple[LabelSelector, ...] = ()
    excepted: "Requesters | None" = None

    @property
    def needs_namespaces(self) -> bool:
        return bool(self.namespaces or (self.excepted and self.excepted.namespaces))

    def select(self, requester: Requester, namespaces: Mapping[str, Labels]) -> bool | None:
        """Return whether the requester is selected, or None if that needs an unknown Namespace."""
        # Nobody who writes a wildcard means to include the anonymous user.
        if requester.username in _ANONYMOUS and requester.username not in self.users:
            return False
        is_listed = self._lists(requester, namespaces)
        is_excepted = self.excepted._lists(requester, namespaces) if self.excepted else False
        if is_listed is False or is_excepted is True:
            return False
        if is_listed is None or is_excepted is None:
            return None
        return True

    def _lists(self, requester: Requester, namespaces: Mapping[str, Labels]) -> bool | None:
        """Return whether an entry fits the requester, or None as `select` does."""
        values, namespace = requester.values, requester.namespace
        account = f"{namespace}/{values['serviceAccount']}" if namespace else ""
        if (
            is_among(requester.username, self.users)
            or (self.groups and any(is_among(group, self.groups) for group in requester.groups))
            or is_among(account, self.service_accounts)
            or is_among(values.get("node", ""), self.nodes, NODE)
        ):
            return True
        if not self.namespaces or not namespace:
            return False
        if namespace not in namespaces:
            return None
        return any(selector.matches(namespaces[namespace]) for selector in self.namespaces)


def is_among(name: str, patterns: Iterable[str], part: Part = IDENTITY) -> bool:
    """Return whether one of the patterns fits the name. A lone `*` fits any whole name."""
    if not name:
        return False
    for pattern in patterns:
        if pattern in ("*", name):
            return True
        if "*" in pattern and matches(part, _tokens_of(part, pattern), name):
            return True
    return False


@lru_cache(maxsize=4096)
def _tokens_of(part: Part, pattern: str) -> tuple[Token, ...]:
    return tokens(part, pattern, EMPTY)
