"""`k8scerts validate`: from the objects found to their errors and warnings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from k8scerts import apiserver, lint
from k8scerts.cli.input import _objects as inputs
from k8scerts.cli.input._objects import Found
from k8scerts.cli.output._report import Note, Report, Result
from k8scerts.errors import DecodeError, FieldError
from k8scerts.lint import _releases as releases
from k8scerts.lint import _updates as updates
from k8scerts.lint import _workloads
from k8scerts.lint._pem import private_keys
from k8scerts.models import ClusterTrustBundle, Resource, from_dict


class Options(NamedTuple):
    now: datetime
    minor: int
    strict: bool
    ignore: frozenset[str]
    old: str | None
    subresource: str | None


def run(names: Sequence[str], options: Options) -> Report:
    report = Report(strict=options.strict)
    stored = updates.read_stored(options.old, report) if options.old else None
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
        _record(result, found, _workloads.notes(found, bundles, options.minor), options)
    return report


def _record(result: Result, found: Found, notes: Iterable[Note], options: Options) -> None:
    for note in dict.fromkeys(notes):
        words = note.field, note.cause, note.fix
        if isinstance(note, FieldError):
            result.problems.append(found.problem("error", note.type.value, *words))
        elif note.code not in options.ignore:
            result.problems.append(found.problem("warning", note.code.value, *words))
    result.problems.sort(key=lambda problem: (problem.line, problem.column))


def _decoded(found: Found) -> tuple[Resource | None, list[Note]]:
    """A field that is not known does not keep the others from being judged."""
    try:
        return from_dict(found.body, strict=True), []
    except DecodeError as refusal:
        notes: list[Note] = list(refusal.errors)
    try:
        return from_dict(found.body), notes
    except DecodeError:
        return None, notes


def _object_notes(
    obj: Resource,
    found: Found,
    stored: updates.Stored | None,
    options: Options,
) -> Iterator[Note]:
    yield from releases.object_errors(obj, found.body, options.minor)
    if stored is None:
        yield from apiserver.create_errors(updates.in_namespace(obj, "default"))
        yield from lint.check_create(obj)
    else:
        yield from updates.notes(obj, stored.match(obj), options.subresource, options.now)
    yield from lint.check(obj, now=options.now, release=f"1.{options.minor}")
