"""The user who makes a call when a test names none."""

from k8scerts.models import UserInfo
from k8scerts.models._internal import AUTHENTICATED_GROUP, MASTERS_GROUP

ADMIN = UserInfo(username="admin", groups=[MASTERS_GROUP, AUTHENTICATED_GROUP])
"""The default user. It is in the group `system:masters`, so no authorizer can refuse it."""
