"""Checking the certificate volumes of Pods, and of the workloads that make them."""

from collections.abc import Iterable, Iterator

import attrs

from k8scerts._manifests import Manifest, text_at
from k8scerts._text import quote
from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._findings import Note, Question
from k8scerts.lint._known import Known
from k8scerts.lint._pem import private_keys
from k8scerts.lint._recognition import POD_SPECS, misplaced_keys
from k8scerts.lint._releases import volume_release_errors
from k8scerts.lint._volumes import volume_findings
from k8scerts.models import ProjectedVolume
from k8scerts.models._internal import Reading, decode
from k8scerts.validation import validate_projected_volume
from k8scerts.validation._internal import not_supported


def workload_notes(
    body: Manifest, volumes: Iterable[tuple[str, Manifest]], known: Known, minor: int
) -> Iterator[Note | Question]:
    kind = text_at(body, "kind")
    if kind not in POD_SPECS:
        yield not_supported("kind", kind, POD_SPECS)
    home = ".".join(POD_SPECS.get(kind, ()))
    for path, volume in volumes:
        if home and not path.startswith(f"{home}.volumes"):
            cause = f"a {kind} has no volumes here"
            yield FieldError(path, ErrorType.NOT_SUPPORTED, cause, f"move it to {home}.volumes")
        for note in _volume_notes(volume, known, minor):
            yield attrs.evolve(note, field=f"{path}.{note.field}")
    yield from private_keys(body)


def _volume_notes(volume: Manifest, known: Known, minor: int) -> Iterator[Note | Question]:
    for key in misplaced_keys(volume):
        fix = "certificate sources go in a list under `projected:` and `sources:`"
        yield FieldError(key, ErrorType.NOT_SUPPORTED, f"a volume has no field {quote(key)}", fix)
    if (projected := volume.get("projected")) is None:
        return
    reading = Reading(strict=True)
    model = decode(ProjectedVolume, projected, "projected", reading)
    yield from reading.errors
    yield from volume_release_errors(projected, minor)
    if all(error.type is ErrorType.NOT_SUPPORTED for error in reading.errors):
        yield from validate_projected_volume(model)
        yield from volume_findings(model, known)
