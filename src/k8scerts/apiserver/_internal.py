"""What `apiserver` lends to the other packages. None of it is public."""

from k8scerts.apiserver._outcome import RequestT_co
from k8scerts.apiserver._storage import (
    check_preconditions,
    is_gone,
    marked_deleted,
    patched,
    with_metadata,
)
from k8scerts.apiserver._writes import accepted
from k8scerts.apiserver.authorization._access import ask, require
from k8scerts.apiserver.authorization._rbac import RBAC_GROUP
from k8scerts.apiserver.authorization._roles import cluster_role_binding

__all__ = [
    "RBAC_GROUP",
    "RequestT_co",
    "accepted",
    "ask",
    "check_preconditions",
    "cluster_role_binding",
    "is_gone",
    "marked_deleted",
    "patched",
    "require",
    "with_metadata",
]
