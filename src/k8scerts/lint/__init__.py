"""Warnings about what the server accepts, but will not do what its author wants.

`check` takes one object. `check_manifests` takes many of any kind, and also validates them.
"""

from k8scerts.lint._check import check, check_create, check_projected_volume, check_update
from k8scerts.lint._findings import Code, Finding
from k8scerts.lint._manifest_set import ManifestReport, check_manifests

__all__ = [
    "Code",
    "Finding",
    "ManifestReport",
    "check",
    "check_create",
    "check_manifests",
    "check_projected_volume",
    "check_update",
]
