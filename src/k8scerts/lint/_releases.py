"""Errors for what a release does not have, and warnings for what it has off or deprecated.

Upstream: `dropDisabledClusterTrustBundleProjection` and `dropDisabledPodCertificateProjection` in
pkg/api/pod/util.go (Kubernetes).
"""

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

_READABLE_BY_OTHERS = 0o004
# The fields that give a key's file its owner.
_OWNER_FIELDS = ("defaultUser", "podCertificate.user")


def release_errors(obj: Resource, body: Any, release: Release) -> Iterator[FieldError]:
    """Yield an error if the release lacks the object's version, its kind or one of its fields."""
    served = served_versions(obj.kind, release.minor)
    if obj.api_version not in served:
        life = LIFETIMES[obj.kind][obj.api_version]
        if release.minor < life.added:
            when = f"it came in 1.{life.added}"
        else:
            when = f"it went in 1.{life.removed}"
        cause = f"Kubernetes {release} does not serve {obj.api_version} for this kind, as {when}"
        fix = f"use {served[0]}" if served else "that release does not have the kind at all"
        yield FieldError("apiVersion", ErrorType.NOT_SUPPORTED, cause, fix)
        return
    yield from _too_new(body, FIELDS_ADDED[obj.kind], release, "")
    if not serves_kind(release, obj.kind):
        cause = f"the kind is not served, since the gate {GATED[obj.kind]} is off"
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, cause, "turn the gate on")


def release_findings(obj: Resource, release: Release) -> Findings:
    """Yield a warning if the object's version is deprecated or off, or its kind's gate is off."""
    served = served_versions(obj.kind, release.minor)
    life = LIFETIMES[obj.kind][obj.api_version]
    is_deprecated = release.minor >= life.deprecated
    # CSRs had their beta when beta versions were still on by default.
    gate = GATED.get(obj.kind) if obj.api_version in served else None
    if is_deprecated:
        cause = f"{obj.api_version} is deprecated for this kind, and gone from 1.{life.removed} on"
        if gate:
            cause += "; until then it is served only if the cluster turns it on"
        fix = f"use {served[0]}" if served else "use a newer version"
        yield Finding("apiVersion", Code.DEPRECATED_API, cause, fix)
    if gate and not release.is_enabled(gate):
        yield gate_finding("kind", gate, "the kind is not served", release)
    if gate and obj.api_version != V1 and not is_deprecated:
        cause = f"{obj.api_version} is not served unless the cluster turns it on"
        fix = f"start kube-apiserver with --runtime-config={obj.api_version}=true"
        fix += f"; if it has that, pass --ignore {Code.DISABLED_API}"
        yield Finding("apiVersion", Code.DISABLED_API, cause, fix)


def volume_release_errors(projected: Any, release: Release) -> Iterator[FieldError]:
    """Yield an error for each field of a projected volume that the release does not have yet."""
    yield from _too_new(projected, VOLUME_FIELDS_ADDED, release, "projected.")
    for index, source in enumerate(items_at(projected, "sources")):
        yield from _too_new(source, SOURCE_FIELDS_ADDED, release, f"projected.sources[{index}].")


def volume_gate_findings(volume: ProjectedVolume, release: Release) -> Findings:
    """Yield a warning for each field of a projected volume whose gate is off."""
    has_key = any(source.pod_certificate for source in volume.sources)
    is_readable = volume.default_mode is None or bool(volume.default_mode & _READABLE_BY_OTHERS)
    places = [("projected.", volume.to_dict(), VOLUME_FIELDS_ADDED)]
    for index, source in enumerate(volume.sources):
        places.append((f"projected.sources[{index}].", source.to_dict(), SOURCE_FIELDS_ADDED))
    for prefix, body, added in places:
        for path, since in added.items():
            gate = GATED.get(path)
            if gate and release.minor >= since and _has(body, path):
                effect = "the server drops it"
                if has_key and is_readable and path in _OWNER_FIELDS:
                    effect += ", so the key may be world-readable"
                yield from _gate_findings(prefix + path, gate, effect, release)


def _gate_findings(field: str, gate: str, effect: str, release: Release) -> Findings:
    """Yield a warning if a gate is off, or else if the gate that it needs is off."""
    if not release.is_enabled(gate):
        yield gate_finding(field, gate, effect, release)
    elif (needed := GATES[gate].needs) and not release.is_enabled(needed):
        is_checked = Change.GATES_NEED_THEIR_DEPENDENCIES.holds_in(release)
        effect = f"no component starts with {gate}" if is_checked else "the mount fails"
        yield gate_finding(field, needed, effect, release)


def without_switches(notes: Iterable[NoteT]) -> Iterator[NoteT]:
    """Yield the notes, except the warnings that something is off or deprecated.

    Those do not help if the release lacks the thing, or if a server has already stored it.
    """
    codes = Code.DEPRECATED_API, Code.DISABLED_API, Code.FEATURE_GATE
    return (note for note in notes if not isinstance(note, Finding) or note.code not in codes)


def gate_finding(field: str, gate: str, effect: str, release: Release) -> Finding:
    """Return the warning that a gate is off. `effect` says what then happens."""
    state = "is off" if gate in release.feature_gates else f"is off by default in {release}"
    required = gate, GATES[gate].needs
    settings = [f"{name}=true" for name in required if name and not release.is_enabled(name)]
    fix = f"if the cluster has it on, pass --feature-gates {','.join(settings)}"
    return Finding(field, Code.FEATURE_GATE, f"the gate {gate} {state}, and then {effect}", fix)


def _has(body: Any, path: str) -> bool:
    return dig(body, *path.split(".")) is not None


def _too_new(
    body: Any, added: Mapping[str, int], release: Release, prefix: str
) -> Iterator[FieldError]:
    """Yield an error for each field that came in a later release. `added` says when each came."""
    for path, since in added.items():
        if release.minor < since and _has(body, path):
            cause = f"Kubernetes {release} does not have this field, which came in 1.{since}"
            fix = "remove it, or target a newer release"
            yield FieldError(prefix + path, ErrorType.NOT_SUPPORTED, cause, fix)
