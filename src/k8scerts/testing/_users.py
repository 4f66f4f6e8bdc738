"""Callers, with the groups that authentication would give them."""

from k8scerts.models import UserInfo
from k8scerts.models._internal import AUTHENTICATED_GROUP, MASTERS_GROUP, NODE_PREFIX, NODES_GROUP

ADMIN = UserInfo(username="admin", groups=[MASTERS_GROUP, AUTHENTICATED_GROUP])


def node_user(node_name: str) -> UserInfo:
    """A node as a caller."""
    return UserInfo(username=NODE_PREFIX + node_name, groups=[NODES_GROUP, AUTHENTICATED_GROUP])
