"""Read YAML and JSON as kubectl does, into values that know their line and column."""

from k8scerts._documents._encodings import BLOCK, LARGEST_FILE, text_blocks
from k8scerts._documents._errors import LimitError, Position, UnreadableError
from k8scerts._documents._split import documents
from k8scerts._documents._tree import Document, Repeat, locate, repeats
from k8scerts._documents._yaml import plain_value

__all__ = [
    "BLOCK",
    "LARGEST_FILE",
    "Document",
    "LimitError",
    "Position",
    "Repeat",
    "UnreadableError",
    "documents",
    "locate",
    "plain_value",
    "repeats",
    "text_blocks",
]
