"""`k8scerts validate`: from the objects found to their errors and warnings."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from k8scerts import apiserver, lint
from k8scerts._text import quote
from k8scerts.apiserver._storage import with_metadata
from k8scerts.cli import _inputs as inputs
from k8scerts.cli import _releases as releases
from k8scerts.cli._inputs import Found
from k8scerts.cli._problems import Problem, Report, Result, UnreadableError
from k8scerts.cli._tree import Map, locate, repeated_keys
from k8scerts.errors import DecodeError, ErrorType, FieldError, NotFoundError
from k8scerts.lint import Finding
from k8scerts.lint._pem import private_keys
from k8scerts.models import ClusterTrustBundle, ProjectedVolume, Resource, from_dict
from k8scerts.models._manifests import text_at
from k8scerts.validation import validate_projected_volume
from k8scerts.validation._faults import not_supported

_Note = FieldError | Finding


class Options(NamedTuple):
    now: datetime
    minor: int
    strict: bool
    ignore: frozenset[str]
    old: str | None
    subresource: str | None


def run(names: Sequence[str], options: Options) -> Report:
    report = Report(strict=options.strict)
    stored = _stored_objects(options.old, report) if options.old else None
    if report.results:  # With the stored objects unreadable, every verdict would be wrong.
        return report
    bundles: list[ClusterTrustBundle] = []
    workloads = []
    for found in inputs.objects(names, report):
        result = Result(found.file, found.label, list(_repeats(found)))
        report.results.append(result)
        if found.volumes:
            workloads.append((found, result))  # Its selectors may pick a bundle that comes later.
            continue
        obj, notes = _decoded(found)
        if obj:
            notes += _object_notes(obj, found, stored, options)
        else:
            notes += private_keys(found.body)
        if isinstance(obj, ClusterTrustBundle):
            bundles.append(obj)
        _record(result, found, notes, options)
    for found, result in workloads:
        _record(result, found, _workload_notes(found), options)
        for path, volume in found.volumes:
            _record(result, found, _volume_notes(volume, bundles, options), options, path + ".")
    return report


def _record(
    result: Result, found: Found, notes: Iterable[_Note], options: Options, prefix: str = ""
) -> None:
    for note in notes:
        words = prefix + note.field, note.cause, note.fix
        if isinstance(note, FieldError):
            result.problems.append(found.problem("error", note.type.value, *words))
        elif note.code not in options.ignore:
            result.problems.append(found.problem("warning", note.code.value, *words))
    result.problems.sort(key=lambda problem: (problem.line, problem.column))


def _repeats(found: Found) -> Iterator[Problem]:
    for path, at in repeated_keys(found.body) if found.has_repeats else ():
        fix = "keep only one; if a second object starts here, put `---` before it"
        yield found.problem(
            "error", ErrorType.DUPLICATE.value, path, "the key comes twice", fix, at
        )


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
    stored: dict[tuple[str, str], list[Resource]] | None,
    options: Options,
) -> Iterator[_Note]:
    yield from releases.object_errors(obj, found.body, options.minor)
    if stored is None:
        yield from apiserver.create_errors(_in_namespace(obj, "default"))
        yield from lint.check_create(obj)
    else:
        yield from _update_notes(obj, stored.get((obj.kind, obj.metadata.name), []), options)
    yield from lint.check(obj, now=options.now, release=f"1.{options.minor}")


def _in_namespace(obj: Resource, namespace: str) -> Resource:
    """A missing namespace is kubectl's to fill in."""
    missing = obj.namespaced and not obj.metadata.namespace
    return with_metadata(obj, namespace=namespace) if missing else obj


def _stored_objects(name: str, report: Report) -> dict[tuple[str, str], list[Resource]]:
    reading = Report()
    stored: dict[tuple[str, str], list[Resource]] = {}
    for found in inputs.objects([name], reading):
        try:
            if not found.volumes:
                obj = from_dict(found.body)
                stored.setdefault((obj.kind, obj.metadata.name), []).append(obj)
        except DecodeError as refusal:
            first = refusal.errors[0]
            cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
            at = locate(found.body, first.field, found.position)
            reading.add_unreadable(found.file, UnreadableError(cause, first.fix, at))
    report.results += reading.results
    return stored


def _update_notes(new: Resource, namesakes: list[Resource], options: Options) -> Iterator[_Note]:
    namespace = new.metadata.namespace if new.namespaced else ""
    olds = [old for old in namesakes if not namespace or old.metadata.namespace in ("", namespace)]
    if len(olds) != 1:
        cause = f"the --old input has {len(olds) or 'no'} objects of this kind and name"
        fix = "put the one stored object there, or check a new object without --old"
        yield FieldError("metadata.name", ErrorType.INVALID, cause, fix)
        return
    # Either side may be a manifest, and lack what kubectl and the server would fill in.
    meta, old_meta = new.metadata, olds[0].metadata
    version = old_meta.resource_version or meta.resource_version or "1"
    if meta.resource_version not in ("", version):
        cause = f"the stored object has moved on to {quote(version)}, so the write would conflict"
        yield FieldError("metadata.resourceVersion", ErrorType.INVALID, cause, "read it again")
    new = with_metadata(new, resource_version=version)
    old = with_metadata(
        _in_namespace(olds[0], namespace or "default"),
        resource_version=version,
        uid=old_meta.uid or meta.uid,
        creation_timestamp=old_meta.creation_timestamp or meta.creation_timestamp,
    )
    try:
        yield from apiserver.update_errors(new, old, options.subresource, now=options.now)
        yield from lint.check_update(new, old, options.subresource, now=options.now)
    except NotFoundError as refusal:
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, str(refusal), "drop --subresource")


def _workload_notes(found: Found) -> Iterator[_Note]:
    kind = text_at(found.body, "kind")
    if kind not in inputs.POD_SPECS:
        yield not_supported("kind", kind, inputs.POD_SPECS)
        return
    home = ".".join(inputs.POD_SPECS[kind]) + ".volumes"
    for path, _ in found.volumes:
        if not path.startswith(home):
            cause = f"a {kind} has no volumes here"
            yield FieldError(path, ErrorType.NOT_SUPPORTED, cause, f"move it to {home}")


def _volume_notes(
    volume: Map, bundles: Sequence[ClusterTrustBundle], options: Options
) -> Iterator[_Note]:
    for key in inputs.misplaced_keys(volume):
        fix = "certificate sources go in a list under `projected:` and `sources:`"
        yield FieldError(key, ErrorType.NOT_SUPPORTED, f"a volume has no field {quote(key)}", fix)
    if (projected := volume.get("projected")) is None:
        return
    strictly, leniently = (validate_projected_volume(projected, strict=s) for s in (True, False))
    yield from dict.fromkeys(strictly + leniently)
    yield from releases.volume_errors(projected, options.minor)
    try:
        yield from lint.check_projected_volume(
            ProjectedVolume.from_dict(projected), bundles=bundles
        )
    except DecodeError:
        return  # It has been reported.
