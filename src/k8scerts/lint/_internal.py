"""What `lint` lends to the other packages. None of it is public."""

from k8scerts.lint._findings import Note, Question
from k8scerts.lint._manifest_set import ManifestSet, Skip
from k8scerts.lint._recognition import SOURCES, certificate_volumes, is_near, is_ours, path_to_ours
from k8scerts.lint._unknowns import UnexpandedVariableError
from k8scerts.lint._updates import Stored

__all__ = [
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
]
