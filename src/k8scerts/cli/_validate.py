"""`k8scerts validate`: from the objects found to their errors and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import attrs

from k8scerts import apiserver, lint
from k8scerts._text import quote
from k8scerts.apiserver._storage import with_metadata
from k8scerts.cli import _inputs as inputs
from k8scerts.cli import _releases as releases
from k8scerts.cli._inputs import Found
from k8scerts.cli._problems import Report, Result, UnreadableError
from k8scerts.cli._tree import Map, locate
from k8scerts.errors import DecodeError, ErrorType, FieldError, NotFoundError
from k8scerts.lint import Finding
from k8scerts.lint._pem import private_keys
from k8scerts.lint._volumes import volume_findings
from k8scerts.models import ClusterTrustBundle, ProjectedVolume, Resource, from_dict
from k8scerts.models._manifests import text_at
from k8scerts.validation import validate_projected_volume
from k8scerts.validation._faults import not_supported

_Note = FieldError | Finding
_BySigner = Mapping[str, Sequence[ClusterTrustBundle]]


class Options(NamedTuple):
    now: datetime
    minor: int
    strict: bool
    ignore: frozenset[str]
    old: str | None
    subresource: str | None


class _Stored:
    """The objects of `--old`. A manifest may leave its namespace out, on either side."""

    def __init__(self) -> None:
        self._by_name: dict[tuple[str, str], dict[str, Resource]] = {}

    def add(self, obj: Resource) -> None:
        self._by_name.setdefault((obj.kind, obj.metadata.name), {})[_namespace(obj)] = obj

    def match(self, new: Resource) -> Resource | None:
        namesakes = self._by_name.get((new.kind, new.metadata.name), {})
        if not _namespace(new) and len(namesakes) == 1:
            return next(iter(namesakes.values()))
        return namesakes.get(_namespace(new)) or namesakes.get("")


def _namespace(obj: Resource) -> str:
    return obj.metadata.namespace if obj.namespaced else ""


def run(names: Sequence[str], options: Options) -> Report:
    report = Report(strict=options.strict)
    stored = _stored_objects(options.old, report) if options.old else None
    if report.results:  # With the stored objects unreadable, every verdict would be wrong.
        return report
    bundles: defaultdict[str, list[ClusterTrustBundle]] = defaultdict(list)  # by signer
    workloads = []
    for found in inputs.objects(names, report):
        result = Result(found.file, found.label, list(found.structural_problems()))
        report.results.append(result)
        if found.volumes:
            workloads.append((found, result))  # Its selectors may pick a bundle that comes later.
        elif found.is_resource:
            obj, notes = _decoded(found)
            notes += _object_notes(obj, found, stored, options) if obj else private_keys(found.body)
            if isinstance(obj, ClusterTrustBundle):
                bundles[obj.spec.signer_name].append(obj)
            _record(result, found, notes, options)
    for found, result in workloads:
        _record(result, found, _workload_notes(found, bundles, options), options)
    return report


def _record(result: Result, found: Found, notes: Iterable[_Note], options: Options) -> None:
    for note in dict.fromkeys(notes):
        words = note.field, note.cause, note.fix
        if isinstance(note, FieldError):
            result.problems.append(found.problem("error", note.type.value, *words))
        elif note.code not in options.ignore:
            result.problems.append(found.problem("warning", note.code.value, *words))
    result.problems.sort(key=lambda problem: (problem.line, problem.column))


def _decoded(found: Found) -> tuple[Resource | None, list[_Note]]:
    """A field that is not known does not keep the others from being judged."""
    try:
        return from_dict(found.body, strict=True), []
    except DecodeError as refusal:
        notes: list[_Note] = list(refusal.errors)
    try:
        return from_dict(found.body), notes
    except DecodeError:
        return None, notes


def _object_notes(
    obj: Resource,
    found: Found,
    stored: _Stored | None,
    options: Options,
) -> Iterator[_Note]:
    yield from releases.object_errors(obj, found.body, options.minor)
    if stored is None:
        yield from apiserver.create_errors(_in_namespace(obj, "default"))
        yield from lint.check_create(obj)
    else:
        yield from _update_notes(obj, stored.match(obj), options)
    yield from lint.check(obj, now=options.now, release=f"1.{options.minor}")


def _in_namespace(obj: Resource, namespace: str) -> Resource:
    """A missing namespace is kubectl's to fill in."""
    missing = obj.namespaced and not obj.metadata.namespace
    return with_metadata(obj, namespace=namespace) if missing else obj


def _stored_objects(name: str, report: Report) -> _Stored:
    reading = Report()
    stored = _Stored()
    for found in inputs.objects([name], reading):
        try:
            if found.is_resource:
                stored.add(from_dict(found.body))
        except DecodeError as refusal:
            first = refusal.errors[0]
            cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
            at = locate(found.body, first.field, found.position)
            reading.add_unreadable(found.file, UnreadableError(cause, first.fix, at))
    report.results += reading.results
    return stored


def _update_notes(new: Resource, old: Resource | None, options: Options) -> Iterator[_Note]:
    if not old:
        cause = "the --old input has no one object of this kind, name and namespace"
        fix = "put the stored object there, or check a new object without --old"
        yield FieldError("metadata.name", ErrorType.INVALID, cause, fix)
        return
    # Either side may be a manifest, and lack what kubectl and the server would fill in.
    meta, old_meta = new.metadata, old.metadata
    version = old_meta.resource_version or meta.resource_version or "1"
    if meta.resource_version not in ("", version):
        cause = f"the stored object has moved on to {quote(version)}, so the write would conflict"
        yield FieldError("metadata.resourceVersion", ErrorType.INVALID, cause, "read it again")
    new = with_metadata(new, resource_version=version)
    old = with_metadata(
        _in_namespace(old, _namespace(new) or "default"),
        resource_version=version,
        uid=old_meta.uid or meta.uid,
        creation_timestamp=old_meta.creation_timestamp or meta.creation_timestamp,
    )
    try:
        yield from apiserver.update_errors(new, old, options.subresource, now=options.now)
        yield from lint.check_update(new, old, options.subresource, now=options.now)
    except NotFoundError as refusal:
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, str(refusal), "drop --subresource")


def _workload_notes(found: Found, bundles: _BySigner, options: Options) -> Iterator[_Note]:
    kind = text_at(found.body, "kind")
    if kind not in inputs.POD_SPECS:
        yield not_supported("kind", kind, inputs.POD_SPECS)
    home = ".".join(inputs.POD_SPECS.get(kind, ()))
    for path, volume in found.volumes:
        if home and not path.startswith(f"{home}.volumes"):
            cause = f"a {kind} has no volumes here"
            yield FieldError(path, ErrorType.NOT_SUPPORTED, cause, f"move it to {home}.volumes")
        for note in _volume_notes(volume, bundles, options):
            yield attrs.evolve(note, field=f"{path}.{note.field}")
    yield from private_keys(found.body)


def _volume_notes(volume: Map, bundles: _BySigner, options: Options) -> Iterator[_Note]:
    for key in inputs.misplaced_keys(volume):
        fix = "certificate sources go in a list under `projected:` and `sources:`"
        yield FieldError(key, ErrorType.NOT_SUPPORTED, f"a volume has no field {quote(key)}", fix)
    if (projected := volume.get("projected")) is None:
        return
    yield from validate_projected_volume(projected, strict=True)
    yield from releases.volume_errors(projected, options.minor)
    try:
        model = ProjectedVolume.from_dict(projected)
    except DecodeError:
        return
    yield from validate_projected_volume(model)  # Unknown fields do not hide the other faults.
    yield from volume_findings(model, bundles)
