"""Callers, with the groups that authentication would give them."""

from k8scerts._builtin_signers import NODE_PREFIX, NODES_GROUP
from k8scerts.models import UserInfo
from k8scerts.models._internal import MASTERS_GROUP

_AUTHENTICATED = "system:authenticated"

ADMIN = UserInfo(username="admin", groups=[MASTERS_GROUP, _AUTHENTICATED])


def node_user(node_name: str) -> UserInfo:
    return UserInfo(username=NODE_PREFIX + node_name, groups=[NODES_GROUP, _AUTHENTICATED])


def service_account_user(namespace: str, name: str) -> UserInfo:
    groups = "system:serviceaccounts", f"system:serviceaccounts:{namespace}", _AUTHENTICATED
    return UserInfo(username=f"system:serviceaccount:{namespace}:{name}", groups=groups)
