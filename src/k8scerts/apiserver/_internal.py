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

__all__ = [
    "RequestT_co",
    "accepted",
    "ask",
    "check_preconditions",
    "is_gone",
    "marked_deleted",
    "patched",
    "require",
    "with_metadata",
]
