"""What `lint` lends to the other packages. None of it is public."""

from k8scerts.lint._findings import Note, Question
from k8scerts.lint._manifest_set import ManifestSet
from k8scerts.lint._recognition import certificate_volumes, is_ours, path_to_ours, stray_path
from k8scerts.lint._updates import Stored

__all__ = [
    "ManifestSet",
    "Note",
    "Question",
    "Stored",
    "certificate_volumes",
    "is_ours",
    "path_to_ours",
    "stray_path",
]
