"""What `lint` lends to the other packages. None of it is public."""

from k8scerts.lint._findings import Note, Question
from k8scerts.lint._manifest_set import ManifestSet, Skip
from k8scerts.lint._recognition import (
    POD_SPECS,
    SOURCES,
    certificate_volumes,
    is_near,
    is_ours,
    path_to_ours,
)
from k8scerts.lint._releases import volume_release_errors
from k8scerts.lint._unknowns import UnexpandedVariableError
from k8scerts.lint._updates import Stored

__all__ = [
    "POD_SPECS",
    "SOURCES",
    "ManifestSet",
    "Note",
    "Question",
    "Skip",
    "Stored",
    "UnexpandedVariableError",
    "certificate_volumes",
    "is_near",
    "is_ours",
    "path_to_ours",
    "volume_release_errors",
]
