"""Fields whose value is not known: they cannot be decoded, or hold an unexpanded variable.

Each is reported once. What would only follow from it is left out, and the rest is still judged.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import attrs

from k8scerts._common.text import quote
from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._findings import Code, Finding, Note, Question
from k8scerts.models import ClusterTrustBundle
from k8scerts.models._internal import MOST_FAULTS, Manifest, dig, text_at

_VARIABLE = re.compile(r"\$\{[A-Za-z_][^{}]{0,80}\}|\$\([A-Za-z_]\w{0,80}\)|\$[A-Za-z_]\w{0,80}")
_TEMPLATE = re.compile(r"\{\{[^{}]{0,80}\}\}")
_STEP = re.compile(r"([^.\[\]]+)")
# What is judged by way of another field, beyond the fields that it is inside of.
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
    """`undecoded` and then the notes, each once. An unknown key hides nothing.

    `undecoded` may still grow as the notes are made.
    """
    notes = list(islice(notes, MOST_FAULTS + 1))
    if len(notes) > MOST_FAULTS:
        cause = f"it has over {MOST_FAULTS:,} things to report, so the rest is not checked"
        notes.append(FieldError("", ErrorType.TOO_LONG, cause, "fix these, and run it again"))
    notes = list(dict.fromkeys(notes))
    variables = {
        note.field: variable
        for note in (*undecoded, *notes)
        if isinstance(note, FieldError) and (variable := _unexpanded(note, body))
    }
    unknown = {error.field for error in undecoded if error.type is not ErrorType.NOT_SUPPORTED}
    unknown.update(variables)
    around = {field[: step.end()] for field in unknown for step in re.finditer(r"[^.\[]+", field)}
    if text_at(body, "kind") == ClusterTrustBundle.kind:
        around.update(other for field in unknown for other in _DEPENDENTS.get(field, ()))

    def follows(note: Note | Question) -> bool:
        inside = (note.field[: step.start()] for step in re.finditer(r"[.\[]", note.field))
        in_status = note.field.startswith("status") and "status" in around
        return note.field in around or in_status or not unknown.isdisjoint(inside)

    return [
        *variables.values(),
        *(error for error in undecoded if error.field not in variables),
        *(note for note in notes if not follows(note) or _stands_alone(note)),
    ]


def _stands_alone(note: Note | Question) -> bool:
    return isinstance(note, Finding) and note.code is Code.PRIVATE_KEY


def _unexpanded(error: FieldError, body: Manifest) -> UnexpandedVariableError | None:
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
    for step in _STEP.findall(path):
        is_index = (
            isinstance(value, list | tuple) and step.isdecimal() and int(step[:18]) < len(value)
        )
        value = value[int(step[:18])] if is_index else dig(value, step)
    return value
