"""Callers, with the groups that authentication would give them."""

from k8scerts.models import UserInfo
from k8scerts.models._internal import AUTHENTICATED_GROUP, MASTERS_GROUP

ADMIN = UserInfo(username="admin", groups=[MASTERS_GROUP, AUTHENTICATED_GROUP])
