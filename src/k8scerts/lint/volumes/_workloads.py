"""Checking certificate volumes, in workloads and wherever else they stand."""

from collections.abc import Iterator
from typing import Any

import attrs

from k8scerts._common.text import quote
from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._findings import Code, Finding, Note, Question
from k8scerts.lint._releases import volume_release_errors, without_switches
from k8scerts.lint.manifests._known import Known
from k8scerts.lint.manifests._recognition import (
    POD_SPECS,
    Volume,
    bare_source_lists,
    certificate_volumes,
    is_built_in_workload,
    is_from_a_server,
    misplaced_keys,
)
from k8scerts.lint.manifests._unknowns import without_consequences
from k8scerts.lint.requests._signers import ADD_POD_FQDN
from k8scerts.lint.tls._pem import private_keys
from k8scerts.lint.volumes._mounts import mount_findings
from k8scerts.lint.volumes._sources import volume_findings
from k8scerts.models import ProjectedVolume, VolumeProjection
from k8scerts.models._internal import Manifest, Reading, decode, is_reserved, text_at
from k8scerts.validation._internal import not_supported, volume_errors

_Notes = Iterator[Note | Question]


def volume_notes(body: Manifest, known: Known) -> list[Note | Question] | None:
    """Return the notes for a manifest's certificate volumes, or None if it has none."""
    volumes = list(certificate_volumes(body))
    lists = list(bare_source_lists(body, volumes))
    if not volumes and not lists:
        return None
    reading = Reading(strict=True)

    def all_notes() -> _Notes:  # Lazy, because only so many are read.
        yield from _placement_errors(body, volumes)
        for volume in volumes:
            yield from _notes_of_volume(volume, body, known, reading)
        for path, sources in lists:
            yield from _notes_of_list(path, sources, known, reading)
        yield from private_keys(body)

    notes = all_notes()
    if is_from_a_server(body):
        notes = without_switches(notes)
    return without_consequences(body, reading.errors, notes)


def _notes_of_volume(volume: Volume, body: Manifest, known: Known, reading: Reading) -> _Notes:
    """Yield the notes for one volume and its mounts. Errors of decoding go to `reading`."""
    if (projected := volume.body.get("projected")) is None:
        return
    prefix = f"{volume.path}." if volume.path else ""
    model = decode(ProjectedVolume, projected, f"{prefix}projected", reading)
    for note in _projection_notes(model, projected, known):
        yield attrs.evolve(note, field=prefix + note.field)
    yield from mount_findings(volume, model, body)
    if _wants_fqdn(model) and is_built_in_workload(body) and not _has_subdomain(volume, body):
        cause = f"{quote(ADD_POD_FQDN)} is set, but the pod has no subdomain and so no such name"
        yield Finding(volume.path, Code.SIGNER_WOULD_REFUSE, cause, "set the pod's spec.subdomain")


def _wants_fqdn(model: ProjectedVolume) -> bool:
    """Return whether any source asks for the pod's own DNS name."""
    return any(
        source.pod_certificate.user_annotations.get(ADD_POD_FQDN) == "true"
        for source in model.sources
        if source.pod_certificate
    )


def _has_subdomain(volume: Volume, body: Manifest) -> bool:
    """Return whether the pod has a subdomain. A StatefulSet gives its pods one."""
    return bool(text_at(volume.spec, "subdomain") or text_at(body, "spec", "serviceName"))


def _notes_of_list(path: str, sources: Any, known: Known, reading: Reading) -> _Notes:
    """Yield the notes for a list of sources, as if a volume were around it."""
    models = [
        decode(VolumeProjection, source, f"{path}[{index}]", reading)
        for index, source in enumerate(sources)
    ]
    for note in _projection_notes(ProjectedVolume(sources=models), {"sources": sources}, known):
        inside = note.field.removeprefix("projected").removeprefix(".sources")
        yield attrs.evolve(note, field=path + inside)


def _projection_notes(model: ProjectedVolume, projected: Any, known: Known) -> _Notes:
    """Yield the notes for what stands under `projected:`, with paths that start there."""
    for source in model.sources:
        trust = source.cluster_trust_bundle
        if trust and trust.signer_name and not is_reserved(trust.signer_name):
            known.has_linked_bundles = True
    too_new = list(volume_release_errors(projected, known.release))
    yield from too_new
    yield from volume_errors(model, known.release)
    findings = volume_findings(model, known)
    if too_new:
        findings = without_switches(findings)
    yield from findings


def _placement_errors(body: Manifest, volumes: list[Volume]) -> _Notes:
    """Yield an error for each volume or source that is in the wrong place in a workload."""
    if not is_built_in_workload(body):
        return
    if (kind := text_at(body, "kind")) not in POD_SPECS:
        yield not_supported("kind", kind, POD_SPECS)
    home = ".".join(POD_SPECS.get(kind, ()))
    for volume in volumes:
        if home and not volume.path.startswith(f"{home}.volumes["):
            cause = f"a {kind} has no volumes here"
            fix = f"move it to {home}.volumes"
            yield FieldError(volume.path, ErrorType.NOT_SUPPORTED, cause, fix)
        for key in misplaced_keys(volume.body):
            cause = f"a volume has no field {quote(key)}"
            fix = "certificate sources go in a list under `projected:` and `sources:`"
            yield FieldError(f"{volume.path}.{key}", ErrorType.NOT_SUPPORTED, cause, fix)
