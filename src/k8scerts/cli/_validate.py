"""`k8scerts validate`: from the manifests found to their errors and warnings, each in its place."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from k8scerts._manifests import label_of
from k8scerts._text import quote
from k8scerts.cli.input._errors import UnreadableError
from k8scerts.cli.input._objects import objects
from k8scerts.cli.output._report import Problem, Report, Result
from k8scerts.errors import DecodeError
from k8scerts.lint._internal import ManifestSet, Question, Stored, is_ours
from k8scerts.models import Subresource, from_dict


class Options(NamedTuple):
    now: datetime
    minor: int
    strict: bool
    ignore: frozenset[str]
    old: str | None
    subresource: Subresource | None


def run(names: Sequence[str], options: Options) -> Report:
    report = Report(strict=options.strict)
    stored = _read_stored(options.old, report) if options.old else None
    if report.results:  # With the stored objects unreadable, every verdict would be wrong.
        return report
    manifests = ManifestSet(options.now, options.minor, stored, options.subresource)
    waiting = []
    for found in objects(names, report):
        notes = manifests.add(found.body)
        if notes is None and not found.hides_ours:
            report.skipped += 1
            continue
        result = Result(found.file, label_of(found.body), list(found.repeat_problems()))
        report.results.append(result)
        for note in notes or ():
            if isinstance(note, Question):
                waiting.append((note, result, found.place_of(note.field)))
            else:
                result.problems.append(found.problem(note))
    for question, result, at in waiting:
        result.problems.extend(
            Problem.of(one, result.file, at, result.object) for one in question.answer()
        )
    for result in report.results:
        kept = (problem for problem in result.problems if problem.code not in options.ignore)
        result.problems[:] = sorted(kept, key=lambda problem: (problem.line, problem.column))
    return report


def _read_stored(name: str, report: Report) -> Stored:
    reading, stored = Report(), Stored()
    for found in objects([name], reading):
        try:
            if is_ours(found.body):
                stored.add(from_dict(found.body))
        except DecodeError as refusal:
            first = refusal.errors[0]
            cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
            reading.add_unreadable(
                found.file, UnreadableError(cause, first.fix, found.place_of(first.field))
            )
    report.results += reading.results
    return stored
