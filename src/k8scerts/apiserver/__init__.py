"""What kube-apiserver does with a write: resets, validation, authorization and admission.

Start with `create` and `update`, which return what the server would store. `RBAC` says who may do
what, and `least_role` gives the role that a controller needs. `Outcome` is what every approver and
signer returns.
"""

from k8scerts.apiserver._admission import admit_create, admit_delete, admit_update
from k8scerts.apiserver._discovery import served_version
from k8scerts.apiserver._dropped import dropped_fields
from k8scerts.apiserver._node_restriction import NodeRestriction
from k8scerts.apiserver._outcome import Outcome
from k8scerts.apiserver._writes import create, create_errors, update, update_errors
from k8scerts.apiserver.authorization._access import (
    Access,
    AccessReview,
    Authorizer,
    UnionAuthorizer,
    signer_reviews,
)
from k8scerts.apiserver.authorization._nodes import NodeAuthorizer
from k8scerts.apiserver.authorization._rbac import RBAC
from k8scerts.apiserver.authorization._roles import Duty, bootstrap_policy, least_role

__all__ = [
    "RBAC",
    "Access",
    "AccessReview",
    "Authorizer",
    "Duty",
    "NodeAuthorizer",
    "NodeRestriction",
    "Outcome",
    "UnionAuthorizer",
    "admit_create",
    "admit_delete",
    "admit_update",
    "bootstrap_policy",
    "create",
    "create_errors",
    "dropped_fields",
    "least_role",
    "served_version",
    "signer_reviews",
    "update",
    "update_errors",
]
