"""Checking certificate volumes, in workloads and wherever else they stand."""

from collections.abc import Iterator
from itertools import chain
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
    """None if the manifest has no source of ours."""
    volumes = list(certificate_volumes(body))
    lists = list(bare_source_lists(body, volumes))
    if not volumes and not lists:
        return None
    reading = Reading(strict=True)
    notes = chain(
        _placement_errors(body, volumes),
        chain.from_iterable(_notes_of_volume(one, body, known, reading) for one in volumes),
        chain.from_iterable(_notes_of_list(*one, known, reading) for one in lists),
        private_keys(body),
    )
    shown = without_switches(notes) if is_from_a_server(body) else notes
    return without_consequences(body, reading.errors, shown)


def _notes_of_volume(volume: Volume, body: Manifest, known: Known, reading: Reading) -> _Notes:
    if (projected := volume.body.get("projected")) is None:
        return
    prefix = volume.path and f"{volume.path}."
    model = decode(ProjectedVolume, projected, f"{prefix}projected", reading)
    for note in _projection_notes(model, projected, known):
        yield attrs.evolve(note, field=prefix + note.field)
    yield from mount_findings(volume, model, body)
    annotations = (
        one.pod_certificate.user_annotations for one in model.sources if one.pod_certificate
    )
    wants_fqdn = any(one.get(ADD_POD_FQDN) == "true" for one in annotations)
    if wants_fqdn and is_built_in_workload(body) and not _has_subdomain(volume, body):
        cause = f"{quote(ADD_POD_FQDN)} is set, but the pod has no subdomain and so no such name"
        yield Finding(volume.path, Code.SIGNER_WOULD_REFUSE, cause, "set the pod's spec.subdomain")


def _has_subdomain(volume: Volume, body: Manifest) -> bool:
    """A StatefulSet gives its pods one."""
    return bool(text_at(volume.spec, "subdomain") or text_at(body, "spec", "serviceName"))


def _notes_of_list(path: str, sources: Any, known: Known, reading: Reading) -> _Notes:
    model = ProjectedVolume(
        sources=[
            decode(VolumeProjection, one, f"{path}[{n}]", reading) for n, one in enumerate(sources)
        ]
    )
    for note in _projection_notes(model, {"sources": sources}, known):
        yield attrs.evolve(
            note, field=path + note.field.removeprefix("projected").removeprefix(".sources")
        )


def _projection_notes(model: ProjectedVolume, projected: Any, known: Known) -> _Notes:
    trusts = (source.cluster_trust_bundle for source in model.sources)
    known.has_linked_bundles |= any(
        trust and trust.signer_name and not is_reserved(trust.signer_name) for trust in trusts
    )
    yield from (errors := list(volume_release_errors(projected, known.release)))
    yield from volume_errors(model, known.release)
    findings = volume_findings(model, known)
    yield from without_switches(findings) if errors else findings


def _placement_errors(body: Manifest, volumes: list[Volume]) -> _Notes:
    if not is_built_in_workload(body):
        return
    if (kind := text_at(body, "kind")) not in POD_SPECS:
        yield not_supported("kind", kind, POD_SPECS)
    home = ".".join(POD_SPECS.get(kind, ()))
    for volume in volumes:
        if home and not volume.path.startswith(f"{home}.volumes["):
            cause = f"a {kind} has no volumes here"
            yield FieldError(
                volume.path, ErrorType.NOT_SUPPORTED, cause, f"move it to {home}.volumes"
            )
        for key in misplaced_keys(volume.body):
            cause = f"a volume has no field {quote(key)}"
            fix = "certificate sources go in a list under `projected:` and `sources:`"
            yield FieldError(f"{volume.path}.{key}", ErrorType.NOT_SUPPORTED, cause, fix)
