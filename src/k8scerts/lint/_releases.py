"""Whether the release that was asked for has an object's version and fields, and has them on."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from k8scerts.errors import ErrorType, FieldError
from k8scerts.lint._findings import Code, Finding, Findings, Note, Question
from k8scerts.models import ProjectedVolume, Resource
from k8scerts.models._internal import V1, dig, items_at
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    FIELDS_ADDED,
    GATED,
    GATES,
    LIFETIMES,
    SOURCE_FIELDS_ADDED,
    VOLUME_FIELDS_ADDED,
    Change,
    served_versions,
    serves_kind,
)

NoteT = TypeVar("NoteT", bound=Note | Question)


def release_errors(obj: Resource, body: Any, release: Release) -> Iterator[FieldError]:
    served = served_versions(obj.kind, release.minor)
    if obj.api_version not in served:
        life = LIFETIMES[obj.kind][obj.api_version]
        when = (
            f"it came in 1.{life.added}"
            if release.minor < life.added
            else f"it went in 1.{life.removed}"
        )
        cause = f"Kubernetes {release} does not serve {obj.api_version} for this kind, as {when}"
        fix = f"use {served[0]}" if served else "that release does not have the kind at all"
        yield FieldError("apiVersion", ErrorType.NOT_SUPPORTED, cause, fix)
        return
    yield from _too_new(body, FIELDS_ADDED[obj.kind], release, "")
    if not serves_kind(release, obj.kind):
        cause = f"the kind is not served, since the gate {GATED[obj.kind]} is off"
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, cause, "turn the gate on")


def release_findings(obj: Resource, release: Release) -> Findings:
    served = served_versions(obj.kind, release.minor)
    life = LIFETIMES[obj.kind][obj.api_version]
    is_deprecated = release.minor >= life.deprecated
    # CSRs had their beta when beta versions were still on by default.
    gate = GATED.get(obj.kind) if obj.api_version in served else None
    if is_deprecated:
        cause = f"{obj.api_version} is deprecated for this kind, and gone from 1.{life.removed} on"
        cause += "; until then it is served only if the cluster turns it on" if gate else ""
        fix = f"use {next(iter(served), 'a newer version')}"
        yield Finding("apiVersion", Code.DEPRECATED_API, cause, fix)
    if gate and not release.is_enabled(gate):
        yield gate_finding("kind", gate, "the kind is not served", release)
    if gate and obj.api_version != V1 and not is_deprecated:
        cause = f"{obj.api_version} is not served unless the cluster turns it on"
        fix = f"start kube-apiserver with --runtime-config={obj.api_version}=true"
        fix += f"; if it has that, pass --ignore {Code.DISABLED_API}"
        yield Finding("apiVersion", Code.DISABLED_API, cause, fix)


def volume_release_errors(projected: Any, release: Release) -> Iterator[FieldError]:
    yield from _too_new(projected, VOLUME_FIELDS_ADDED, release, "projected.")
    for index, source in enumerate(items_at(projected, "sources")):
        yield from _too_new(source, SOURCE_FIELDS_ADDED, release, f"projected.sources[{index}].")


def volume_gate_findings(volume: ProjectedVolume, release: Release) -> Findings:
    has_key = any(source.pod_certificate for source in volume.sources)
    is_readable = has_key and (volume.default_mode is None or bool(volume.default_mode & 0o004))
    places = [("projected.", volume.to_dict(), VOLUME_FIELDS_ADDED)]
    places += [
        (f"projected.sources[{n}].", one.to_dict(), SOURCE_FIELDS_ADDED)
        for n, one in enumerate(volume.sources)
    ]
    for prefix, body, added in places:
        for path, since in added.items():
            if (gate := GATED.get(path)) and release.minor >= since and _has(body, path):
                is_key = is_readable and path in ("defaultUser", "podCertificate.user")
                effect = "the server drops it" + ", so the key may be world-readable" * is_key
                yield from _gate_findings(prefix + path, gate, effect, release)


def _gate_findings(field: str, gate: str, effect: str, release: Release) -> Findings:
    if not release.is_enabled(gate):
        yield gate_finding(field, gate, effect, release)
    elif (needed := GATES[gate].needs) and not release.is_enabled(needed):
        is_checked = Change.GATES_NEED_THEIR_DEPENDENCIES.holds_in(release)
        effect = f"no component starts with {gate}" if is_checked else "the mount fails"
        yield gate_finding(field, needed, effect, release)


def without_switches(notes: Iterable[NoteT]) -> Iterator[NoteT]:
    """What is off or deprecated is beside the point, if the release lacks it or a server has it."""
    codes = Code.DEPRECATED_API, Code.DISABLED_API, Code.FEATURE_GATE
    return (note for note in notes if not isinstance(note, Finding) or note.code not in codes)


def gate_finding(field: str, gate: str, effect: str, release: Release) -> Finding:
    state = "is off" if gate in release.feature_gates else f"is off by default in {release}"
    gates = [one for one in (gate, GATES[gate].needs) if one and not release.is_enabled(one)]
    fix = (
        f"if the cluster has it on, pass --feature-gates {','.join(f'{one}=true' for one in gates)}"
    )
    return Finding(field, Code.FEATURE_GATE, f"the gate {gate} {state}, and then {effect}", fix)


def _has(body: Any, path: str) -> bool:
    return dig(body, *path.split(".")) is not None


def _too_new(
    body: Any, added: Mapping[str, int], release: Release, prefix: str
) -> Iterator[FieldError]:
    for path, since in added.items():
        if release.minor < since and _has(body, path):
            cause = f"Kubernetes {release} does not have this field, which came in 1.{since}"
            fix = "remove it, or target a newer release"
            yield FieldError(prefix + path, ErrorType.NOT_SUPPORTED, cause, fix)
