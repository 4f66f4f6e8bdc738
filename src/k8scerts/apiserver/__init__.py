"""What kube-apiserver does with a write: resets, validation, authorization and admission."""

import importlib
from typing import TYPE_CHECKING

from k8scerts.apiserver._dropped import dropped_fields
from k8scerts.apiserver._writes import create, create_errors, update, update_errors

if TYPE_CHECKING:
    from k8scerts.apiserver._access import (
        Access,
        AccessReview,
        Authorizer,
        UnionAuthorizer,
        signer_reviews,
    )
    from k8scerts.apiserver._admission import admit_create, admit_delete, admit_update
    from k8scerts.apiserver._nodes import NodeAuthorizer, NodeRestriction
    from k8scerts.apiserver._outcome import Outcome
    from k8scerts.apiserver._rbac import RBAC
    from k8scerts.apiserver._roles import Duty, bootstrap_policy, least_role
else:

    def __getattr__(name: str) -> object:
        """The rest loads on first use. The command needs none of it, and its start-up counts."""
        parts = "_outcome", "_access", "_nodes", "_admission", "_rbac", "_roles"
        for part in parts if name in __all__ else ():
            if value := getattr(importlib.import_module(f"{__name__}.{part}"), name, None):
                globals()[name] = value
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
    "signer_reviews",
    "update",
    "update_errors",
]
