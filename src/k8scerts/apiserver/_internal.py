"""What `apiserver` lends to the other packages. None of it is public."""

from k8scerts.apiserver._outcome import RequestT_co
from k8scerts.apiserver._patches import (
    json_patch,
    merge_patch,
    patched,
    strategic_merge_patch,
    unreadable_patch,
)
from k8scerts.apiserver._resets import updated_metadata
from k8scerts.apiserver._storage import (
    ExpiredError,
    check_preconditions,
    check_unversioned,
    deletion_finalizers,
    is_gone,
    marked_deleted,
    version_number,
    with_metadata,
    without_repeated_owners,
)
from k8scerts.apiserver._writes import accepted
from k8scerts.apiserver.authorization._access import ask, privileged, require
from k8scerts.apiserver.authorization._rbac import (
    Principal,
    Rule,
    bound_principals,
    principals_of,
    read_rule,
)
from k8scerts.apiserver.authorization._roles import cluster_role_binding
from k8scerts.apiserver.authorization._storable import BETA_REMOVED, RBAC_GROUP, storage_errors

__all__ = [
    "BETA_REMOVED",
    "RBAC_GROUP",
    "ExpiredError",
    "Principal",
    "RequestT_co",
    "Rule",
    "accepted",
    "ask",
    "bound_principals",
    "check_preconditions",
    "check_unversioned",
    "cluster_role_binding",
    "deletion_finalizers",
    "is_gone",
    "json_patch",
    "marked_deleted",
    "merge_patch",
    "patched",
    "principals_of",
    "privileged",
    "read_rule",
    "require",
    "storage_errors",
    "strategic_merge_patch",
    "unreadable_patch",
    "updated_metadata",
    "version_number",
    "with_metadata",
    "without_repeated_owners",
]
