"""Fields whose value is not known: they cannot be decoded, or hold an unexpanded variable.

Each is reported once. What would only follow from it is left out, and the rest is still judged.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import attrs

from k8scerts._common.text import quote
from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._findings import Code, Finding, Note, Question
from k8scerts.models import ClusterTrustBundle
from k8scerts.models._internal import MOST_ERRORS, Manifest, dig, text_at

_VARIABLE = re.compile(r"\$\{[A-Za-z_][^{}]{0,80}\}|\$\([A-Za-z_]\w{0,80}\)|\$[A-Za-z_]\w{0,80}")
_TEMPLATE = re.compile(r"\{\{[^{}]{0,80}\}\}")
_STEP = re.compile(r"([^.\[\]]+)")
_LONGEST_INDEX = 18  # digits
# The fields of a bundle whose rules read another field, by that other field.
_DEPENDENTS = {
    "spec.signerName": ("metadata.name", "metadata.generateName"),
    "metadata.generateName": ("metadata.name",),
}


@attrs.frozen
class UnexpandedVariableError(FieldError):
    """An error that goes away once a tool such as Flux or envsubst has filled the variable in."""


def without_consequences(
    body: Manifest, undecoded: Sequence[FieldError], notes: Iterable[Note | Question]
) -> list[Note | Question]:
    """Return the errors about unknown values, and then the notes that do not follow from them.

    Args:
        body: The manifest.
        undecoded: The errors from decoding it. They may still grow while `notes` is read.
        notes: All else that was found. Each is returned once.
    """
    notes = list(islice(notes, MOST_ERRORS + 1))
    if len(notes) > MOST_ERRORS:
        cause = f"it has over {MOST_ERRORS:,} things to report, so the rest is not checked"
        notes.append(FieldError("", ErrorType.TOO_LONG, cause, "fix these, and run it again"))
    notes = list(dict.fromkeys(notes))

    variables = {}
    for note in (*undecoded, *notes):
        if isinstance(note, FieldError) and (variable := _unexpanded(note, body)):
            variables[note.field] = variable
    # A key that is not known leaves no value unknown, so it hides nothing.
    unknown = {error.field for error in undecoded if error.type is not ErrorType.NOT_SUPPORTED}
    unknown.update(variables)
    affected = _affected_by(unknown, body)

    def is_consequence(note: Note | Question) -> bool:
        if isinstance(note, Finding) and note.code is Code.PRIVATE_KEY:
            return False
        if note.field.startswith("status") and "status" in affected:
            return True  # The fields of a status are judged together.
        return note.field in affected or not unknown.isdisjoint(_parents(note.field))

    return [
        *variables.values(),
        *(error for error in undecoded if error.field not in variables),
        *(note for note in notes if not is_consequence(note)),
    ]


def _affected_by(unknown: Iterable[str], body: Manifest) -> set[str]:
    """Return the unknown fields, the fields that hold them, and those whose rules read them."""
    is_bundle = text_at(body, "kind") == ClusterTrustBundle.kind
    affected: set[str] = set()
    for field in unknown:
        affected.update(field[: step.end()] for step in re.finditer(r"[^.\[]+", field))
        if is_bundle:
            affected.update(_DEPENDENTS.get(field, ()))
    return affected


def _parents(field: str) -> Iterator[str]:
    """Yield the paths that a field is inside: `a` and `a.b` for `a.b[0]`."""
    for separator in re.finditer(r"[.\[]", field):
        yield field[: separator.start()]


def _unexpanded(error: FieldError, body: Manifest) -> UnexpandedVariableError | None:
    """Return a clearer error if the field at fault holds a variable or a template."""
    value = _value_at(body, error.field)
    # An error about labels stands at the whole mapping, and quotes the value that is at fault.
    text = value if isinstance(value, str) else error.cause
    if "-----BEGIN" in text:
        return None
    if variable := _VARIABLE.search(text):
        cause = f"it holds the variable {quote(variable[0])}, which was never expanded"
    elif template := _TEMPLATE.search(text):
        cause = f"it holds the template {quote(template[0])}, which was never rendered"
    else:
        return None
    return UnexpandedVariableError(
        error.field, error.type, cause, "substitute it before you apply the file"
    )


def _value_at(value: Any, path: str) -> Any:
    """Return the value at a path such as `a.b[0]`, or None if there is none."""
    for step in _STEP.findall(path):
        if isinstance(value, list | tuple) and step.isdecimal():
            index = int(step[:_LONGEST_INDEX])
            value = value[index] if index < len(value) else None
        else:
            value = dig(value, step)
    return value
