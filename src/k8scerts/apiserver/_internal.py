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
    RBACKey,
    Rule,
    bound_principals,
    principals_of,
    read_rule,
    role_of,
)
from k8scerts.apiserver.authorization._roles import cluster_role_binding
from k8scerts.apiserver.authorization._storable import BETA_REMOVED, RBAC_GROUP, storage_errors
