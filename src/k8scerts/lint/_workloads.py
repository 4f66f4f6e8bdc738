"""Checking the certificate volumes of Pods, and of the workloads that make them."""

from collections.abc import Iterator

import attrs

from k8scerts._manifests import text_at
from k8scerts._text import quote
from k8scerts.cli.input._objects import Found
from k8scerts.cli.input._tree import Map
from k8scerts.cli.output._report import Note
from k8scerts.errors import DecodeError, ErrorType, FieldError
from k8scerts.lint import _releases as releases
from k8scerts.lint._pem import private_keys
from k8scerts.lint._recognition import POD_SPECS, misplaced_keys
from k8scerts.lint._volumes import BySigner, volume_findings
from k8scerts.models import ProjectedVolume
from k8scerts.validation import validate_projected_volume
from k8scerts.validation._faults import not_supported


def notes(found: Found, bundles: BySigner, minor: int) -> Iterator[Note]:
    kind = text_at(found.body, "kind")
    if kind not in POD_SPECS:
        yield not_supported("kind", kind, POD_SPECS)
    home = ".".join(POD_SPECS.get(kind, ()))
    for path, volume in found.volumes:
        if home and not path.startswith(f"{home}.volumes"):
            cause = f"a {kind} has no volumes here"
            yield FieldError(path, ErrorType.NOT_SUPPORTED, cause, f"move it to {home}.volumes")
        for note in _volume_notes(volume, bundles, minor):
            yield attrs.evolve(note, field=f"{path}.{note.field}")
    yield from private_keys(found.body)


def _volume_notes(volume: Map, bundles: BySigner, minor: int) -> Iterator[Note]:
    for key in misplaced_keys(volume):
        fix = "certificate sources go in a list under `projected:` and `sources:`"
        yield FieldError(key, ErrorType.NOT_SUPPORTED, f"a volume has no field {quote(key)}", fix)
    if (projected := volume.get("projected")) is None:
        return
    yield from validate_projected_volume(projected, strict=True)
    yield from releases.volume_errors(projected, minor)
    try:
        model = ProjectedVolume.from_dict(projected)
    except DecodeError:
        return
    yield from validate_projected_volume(model)  # Unknown fields do not hide the other faults.
    yield from volume_findings(model, bundles)
