"""`k8scerts validate`: from the manifests found to their errors and warnings, each in its place."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from typing import IO, Any

import attrs

from k8scerts._common.text import quote
from k8scerts._documents import LimitError, Position, UnreadableError
from k8scerts.cli._settings import Settings, settings_from
from k8scerts.cli.input._objects import Found, manifests_in, shown_name
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import RBAC, Concern, concern_of
from k8scerts.cli.input._search import Charts, File, Kustomizations, find_files
from k8scerts.cli.output._formats import FORMATS
from k8scerts.cli.output._report import Origin, Problem, Report, Result, SkipKind
from k8scerts.cli.output._terminal import write_notes, write_text
from k8scerts.errors import ArgumentError, DecodeError, ErrorType
from k8scerts.lint._internal import ManifestSet, Question, Skip, Stored, is_ours
from k8scerts.models import from_dict
from k8scerts.models._internal import MOST_FAULTS, label_of

# Together with the limits on one object, these bound the memory.
_MOST_PROBLEMS = 100_000
_MOST_QUESTIONS = 300_000
_CUT_SHORT: dict[str, Any] = {
    "code": ErrorType.TOO_LONG.value,
    "field": "",
    "cause": f"it has {MOST_FAULTS:,} or more things to report, so the rest is not checked",
    "fix": "fix these, and run it again",
}
_SKIP_KINDS = {Skip.OTHER_KIND: SkipKind.OTHER, Skip.PATCH: SkipKind.PATCH}
_NOTHING_OF_OURS = "it declares nothing that k8scerts checks"


def run(flags: argparse.Namespace, now: datetime) -> int:
    if flags.old == "":
        raise ArgumentError("--old is empty; is the variable that fills it set?")
    if flags.subresource and not flags.old:
        raise ArgumentError("--subresource needs --old")
    if flags.old == STDIN and STDIN in flags.files:
        raise ArgumentError("standard input can be read only once")
    settings = settings_from(flags)
    report = Report(
        strict=settings.strict, fail_if_empty=settings.fail_if_empty, verbose=flags.verbose
    )
    stored = _read_stored(flags.old, report) if flags.old else None
    if not report.results:  # With the stored objects unreadable, every verdict would be wrong.
        manifests = ManifestSet(now, settings.release, stored, flags.subresource)
        files = list(find_files(flags.files, settings.exclude))
        if flags.skip_unrelated:
            files = [file._replace(is_named=file.name == STDIN) for file in files]
        run = _Run(manifests, settings, report, Kustomizations(files), flags.output == "junit")
        run.check(files)

    if flags.stdin_name:
        report.name_stdin(flags.stdin_name, is_chart=Path(flags.stdin_name).is_dir())
    if flags.output == "text":
        write_text(report, sys.stdout, sys.stderr)
    else:
        write_notes(report, sys.stderr)
        sys.stdout.write(FORMATS[flags.output](report))
    return report.exit_code()


@attrs.define
class _Run:
    manifests: ManifestSet
    settings: Settings
    report: Report
    kustomizations: Kustomizations
    lists_clean_objects: bool
    _charts: Charts = attrs.Factory(Charts)
    _other_rbac: list[File] = attrs.Factory(list)
    _waiting: list[tuple[Question, Origin, Position, Result]] = attrs.Factory(list)
    _problem_count: int = 0
    _is_full: bool = False

    def check(self, files: Iterable[File]) -> None:
        for file in takewhile(lambda _: not self._is_full, files):
            if file.excluded_by:
                self.report.skip(
                    SkipKind.EXCLUDED, file.name, f"it fits the pattern {file.excluded_by}"
                )
            else:
                self.report.files += 1
                self._open(file, self._check_file)
        for file in self._other_rbac:
            if self.manifests.grants.has_roles_of_ours:
                self._open(file, partial(self._parse, concern=Concern.OTHER_RBAC))
            else:
                self.report.skip(SkipKind.OTHER, file.name, _NOTHING_OF_OURS)
        for question, origin, at, result in self._waiting:
            self._record(result, (Problem.of(one, origin, at) for one in question.answer()))
        for result in self.report.results:
            result.problems[:] = sorted(
                dict.fromkeys(result.problems), key=attrgetter("line", "column")
            )

    def _open(self, file: File, read: Callable[[File, IO[bytes]], None]) -> None:
        try:
            with opened(file.name) as stream:
                read(file, stream)
        except UnreadableError as error:
            self.report.add_unreadable(shown_name(file.name), error)

    def _check_file(self, file: File, stream: IO[bytes]) -> None:
        concern = Concern.OURS if file.is_named else concern_of(stream)
        if self._charts.is_template(file.name, stream):
            self.report.skip(SkipKind.TEMPLATE, file.name, "it is a Helm template")
        elif concern is Concern.NONE:
            self.report.skip(SkipKind.OTHER, file.name, _NOTHING_OF_OURS)
        elif concern is Concern.OTHER_RBAC:
            self._other_rbac.append(file)
        elif file.name != STDIN and self.kustomizations.lists_as_patch(file.name):
            self.report.skip(SkipKind.PATCH, file.name, "a kustomization lists it as a patch")
        else:
            self._parse(file, stream, concern)

    def _parse(self, file: File, stream: IO[bytes], concern: Concern) -> None:
        must_be_readable, name = concern is Concern.OURS, shown_name(file.name)
        wanted = "" if must_be_readable or self.report.verbose else RBAC
        for found in manifests_in(file.name, stream, wanted):
            if self._is_full:
                return
            if isinstance(found, Found):
                self._check_manifest(found, concern)
            elif must_be_readable:
                self.report.results.append(result := Result(name, "", []))
                self._record(result, [Problem.unreadable(name, found)])
            elif concern is Concern.OUR_RBAC:
                why = f"it may be a role for these APIs, but {found.cause}"
                self.report.skip(SkipKind.UNREADABLE_ROLE, f"{name}:{found.position[0]}", why)
            else:
                self.report.skip(SkipKind.OTHER, name, f"{_NOTHING_OF_OURS}, and {found.cause}")
            if len(self._waiting) > _MOST_QUESTIONS:
                self._give_up(name, f"over {_MOST_QUESTIONS:,} references between objects")

    def _give_up(self, file: str, excess: str) -> None:
        cause = f"there are {excess}, which is the limit, so the rest is not checked"
        self.report.add_unreadable(file, LimitError(cause, "check fewer objects at once"))
        self._is_full = True

    def _check_manifest(self, found: Found, concern: Concern) -> None:
        notes = self.manifests.add(found.body)
        if isinstance(notes, Skip):
            if concern is Concern.OTHER_RBAC or not found.hides_ours:
                where = (
                    f"{found.file}:{found.position[0]}: {label_of(found.body)}"
                    if self.report.verbose
                    else ""
                )
                self.report.skip(_SKIP_KINDS[notes], where, notes)
                return
            notes = []
        self.report.checked += 1
        origin = found.origin
        result = Result(origin.file, origin.label, [])
        self._record(result, found.repeat_problems())
        self._record(result, (found.problem(one) for one in notes if not isinstance(one, Question)))
        questions = [
            one
            for one in notes
            if isinstance(one, Question) and not self._is_left_to_kustomize(one, found)
        ]
        self._waiting += [(one, origin, found.place_of(one.field), result) for one in questions]
        if result.problems or questions or self.lists_clean_objects:
            self.report.results.append(result)

    def _is_left_to_kustomize(self, question: Question, found: Found) -> bool:
        """It fills in the namespace of a binding's service accounts."""
        is_namespace = re.fullmatch(r"subjects\[\d+\]\.namespace", question.field)
        return bool(is_namespace) and self.kustomizations.may_build(found.file)

    def _record(self, result: Result, problems: Iterable[Problem]) -> None:
        for problem in (one for one in problems if not self.settings.ignores(one.code, one.object)):
            if self._is_full or len(result.problems) >= MOST_FAULTS:
                return
            if self._problem_count == _MOST_PROBLEMS:
                self._give_up(result.file, f"over {_MOST_PROBLEMS:,} problems")
                return
            if len(result.problems) == MOST_FAULTS - 1:
                problem = problem._replace(severity="error", **_CUT_SHORT)
            elif any(one.has(problem.code, problem.object) for one in self.settings.fatal):
                problem = problem._replace(severity="error")
            result.problems.append(problem)
            self._problem_count += 1


def _read_stored(name: str, report: Report) -> Stored:
    stored = Stored()
    for file in find_files([name]):
        try:
            with opened(file.name) as stream:
                if file.is_named or concern_of(stream) is Concern.OURS:
                    for found in manifests_in(file.name, stream):
                        _store(found, stored)
        except UnreadableError as error:
            report.add_unreadable(shown_name(file.name), error)
    return stored


def _store(found: Found | UnreadableError, stored: Stored) -> None:
    if isinstance(found, UnreadableError):
        raise found
    try:
        if is_ours(found.body):
            stored.add(from_dict(found.body))
    except DecodeError as refusal:
        first = refusal.errors[0]
        cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
        raise UnreadableError(cause, first.fix, found.place_of(first.field)) from None
