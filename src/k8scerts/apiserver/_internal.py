"""What `apiserver` lends to the other packages. None of it is public."""

from k8scerts.apiserver._outcome import RequestT_co
from k8scerts.apiserver._patches import json_patch, merge_patch, patched, strategic_merge_patch
from k8scerts.apiserver._storage import (
    ExpiredError,
    check_preconditions,
    check_unversioned,
    is_gone,
    marked_deleted,
    version_number,
    with_metadata,
    without_repeated_owners,
)
from k8scerts.apiserver._writes import accepted
from k8scerts.apiserver.authorization._access import ask, privileged, require
from k8scerts.apiserver.authorization._rbac import RBAC_GROUP
from k8scerts.apiserver.authorization._roles import cluster_role_binding

__all__ = [
    "RBAC_GROUP",
    "ExpiredError",
    "RequestT_co",
    "accepted",
    "ask",
    "check_preconditions",
    "check_unversioned",
    "cluster_role_binding",
    "is_gone",
    "json_patch",
    "marked_deleted",
    "merge_patch",
    "patched",
    "privileged",
    "require",
    "strategic_merge_patch",
    "version_number",
    "with_metadata",
    "without_repeated_owners",
]
