"""`k8scerts validate`: from the manifests found to their errors and warnings, each in its place."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import IO, NamedTuple

import attrs

from k8scerts._common.text import quote
from k8scerts._documents import LimitError, Position, UnreadableError
from k8scerts.cli._settings import Settings, settings_from
from k8scerts.cli.input._objects import Found, manifests_in, shown_name
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import RBAC, Concern, concern_of
from k8scerts.cli.input._search import File, find_files
from k8scerts.cli.input._surroundings import Charts, Kustomizations
from k8scerts.cli.output._formats import FORMATS
from k8scerts.cli.output._report import Diagnostic, Origin, Report, Result, SkipKind
from k8scerts.cli.output._terminal import write_notes, write_text
from k8scerts.errors import ArgumentError, DecodeError, ErrorType
from k8scerts.lint._internal import ManifestSet, Question, Skip, Stored, is_ours
from k8scerts.models import from_dict
from k8scerts.models._internal import MOST_ERRORS, label_of

# Together with the limits on one object, these bound the memory.
_MOST_PROBLEMS = 100_000
_MOST_QUESTIONS = 300_000
_SKIP_KINDS = {Skip.OTHER_KIND: SkipKind.OTHER, Skip.PATCH: SkipKind.PATCH}
_NOTHING_OF_OURS = "it declares nothing that k8scerts checks"
_NAMESPACE_OF_A_SUBJECT = re.compile(r"subjects\[\d+\]\.namespace")


def run(flags: argparse.Namespace, now: datetime) -> int:
    """Check the files, print the report, and return the exit code.

    Raises:
        ArgumentError: The flags or the settings are wrong.
    """
    _check_flags(flags)
    settings = settings_from(flags)
    report = Report(
        strict=settings.strict, fail_if_empty=settings.fail_if_empty, verbose=flags.verbose
    )
    stored = _read_stored(flags.old, report) if flags.old else None
    if not report.results:  # With the stored objects unreadable, every verdict would be wrong.
        files = list(find_files(flags.files, settings.exclude))
        if flags.skip_unrelated:
            files = [file._replace(is_named=file.name == STDIN) for file in files]
        checker = _Checker(
            manifests=ManifestSet(now, settings.release, stored, flags.subresource),
            settings=settings,
            report=report,
            kustomizations=Kustomizations(files),
            lists_clean_objects=flags.output == "junit",
        )
        checker.check(files)
    _write(report, flags)
    return report.exit_code()


def _check_flags(flags: argparse.Namespace) -> None:
    if flags.old == "":
        raise ArgumentError("--old is empty; is the variable that fills it set?")
    if flags.subresource and not flags.old:
        raise ArgumentError("--subresource needs --old")
    if flags.old == STDIN and STDIN in flags.files:
        raise ArgumentError("standard input can be read only once")


def _write(report: Report, flags: argparse.Namespace) -> None:
    if flags.stdin_name:
        if Path(flags.stdin_name).is_dir():
            report.name_chart(flags.stdin_name)
        else:
            report.name_stdin(flags.stdin_name)
    if flags.output == "text":
        write_text(report, sys.stdout, sys.stderr)
    else:
        write_notes(report, sys.stderr)
        sys.stdout.write(FORMATS[flags.output](report))


class _Waiting(NamedTuple):
    """A check that needs the rest of the input, and where its answer belongs."""

    question: Question
    origin: Origin
    position: Position
    result: Result


@attrs.define
class _Checker:
    """One run over some files, which fills `report`.

    Attributes:
        lists_clean_objects: Whether an object with nothing to report gets a result too.
    """

    manifests: ManifestSet
    settings: Settings
    report: Report
    kustomizations: Kustomizations
    lists_clean_objects: bool
    _charts: Charts = attrs.Factory(Charts)
    _other_rbac: list[File] = attrs.Factory(list)
    _waiting: list[_Waiting] = attrs.Factory(list)
    _diagnostic_count: int = 0
    _has_given_up: bool = False

    def check(self, files: Iterable[File]) -> None:
        """Check each file, and then what depends on more than one object."""
        for file in files:
            if self._has_given_up:
                break
            if file.excluded_by:
                why = f"it fits the pattern {file.excluded_by}"
                self.report.skip(SkipKind.EXCLUDED, file.name, why)
            else:
                self.report.files += 1
                self._open(file, self._check_file)
        self._check_other_rbac()
        for question, origin, position, result in self._waiting:
            self._record(
                result, (Diagnostic.of(finding, origin, position) for finding in question.answer())
            )
        for result in self.report.results:
            distinct = dict.fromkeys(result.diagnostics)
            result.diagnostics[:] = sorted(distinct, key=attrgetter("line", "column"))

    def _check_other_rbac(self) -> None:
        """Check the RBAC that does not name our APIs. It matters only beside a role that does."""
        for file in self._other_rbac:
            if self.manifests.grants.has_roles_of_ours:
                self._open(file, partial(self._parse, concern=Concern.OTHER_RBAC))
            else:
                self.report.skip(SkipKind.OTHER, file.name, _NOTHING_OF_OURS)

    def _open(self, file: File, read: Callable[[File, IO[bytes]], None]) -> None:
        """Pass the open file to `read`, and report it if it cannot be read."""
        try:
            with opened(file.name) as stream:
                read(file, stream)
        except UnreadableError as error:
            self.report.add_unreadable(shown_name(file.name), error)

    def _check_file(self, file: File, stream: IO[bytes]) -> None:
        """Parse a file, skip it, or keep it for later."""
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
        name = shown_name(file.name)
        # If only its RBAC concerns us, the other documents of a file need not be parsed.
        needs_every_document = concern is Concern.OURS or self.report.verbose
        wanted = "" if needs_every_document else RBAC
        for found in manifests_in(file.name, stream, wanted):
            if self._has_given_up:
                return
            if isinstance(found, Found):
                self._check_manifest(found, concern)
            else:
                self._note_unreadable(name, found, concern)
            if len(self._waiting) > _MOST_QUESTIONS:
                self._give_up(name, f"over {_MOST_QUESTIONS:,} references between objects")

    def _note_unreadable(self, name: str, error: UnreadableError, concern: Concern) -> None:
        """Report a document that cannot be read. It is an error only in a file of ours."""
        if concern is Concern.OURS:
            result = Result(name, "", [])
            self.report.results.append(result)
            self._record(result, [Diagnostic.unreadable(name, error)])
        elif concern is Concern.OUR_RBAC:
            line, _ = error.position
            why = f"it may be a role for these APIs, but {error.cause}"
            self.report.skip(SkipKind.UNREADABLE_ROLE, f"{name}:{line}", why)
        else:
            self.report.skip(SkipKind.OTHER, name, f"{_NOTHING_OF_OURS}, and {error.cause}")

    def _check_manifest(self, found: Found, concern: Concern) -> None:
        notes = self.manifests.add(found.body)
        if isinstance(notes, Skip):
            if concern is Concern.OTHER_RBAC or not found.hides_ours:
                self._skip_manifest(found, notes)
                return
            notes = []  # Only its repeated keys are to be reported.
        self.report.checked += 1
        origin = found.origin
        result = Result(origin.file, origin.label, [])
        self._record(result, found.repeat_diagnostics())
        self._record(
            result, (found.diagnostic(note) for note in notes if not isinstance(note, Question))
        )
        waiting = [
            _Waiting(note, origin, found.place_of(note.field), result)
            for note in notes
            if isinstance(note, Question) and not self._is_left_to_kustomize(note, found)
        ]
        self._waiting += waiting
        if result.diagnostics or waiting or self.lists_clean_objects:
            self.report.results.append(result)

    def _skip_manifest(self, found: Found, reason: Skip) -> None:
        where = ""
        if self.report.verbose:  # Most objects are skipped, so no label is made in vain.
            line, _ = found.position
            where = f"{found.file}:{line}: {label_of(found.body)}"
        self.report.skip(_SKIP_KINDS[reason], where, reason)

    def _is_left_to_kustomize(self, question: Question, found: Found) -> bool:
        """Return whether it is about a subject's namespace, which kustomize may yet fill in."""
        if not _NAMESPACE_OF_A_SUBJECT.fullmatch(question.field):
            return False
        return self.kustomizations.may_build(found.file)

    def _record(self, result: Result, diagnostics: Iterable[Diagnostic]) -> None:
        """Add diagnostics to a result, as far as the settings and the limits allow."""
        for diagnostic in diagnostics:
            if self.settings.ignores(diagnostic.code, diagnostic.object):
                continue
            if self._has_given_up or len(result.diagnostics) >= MOST_ERRORS:
                return
            if self._diagnostic_count == _MOST_PROBLEMS:
                self._give_up(result.file, f"over {_MOST_PROBLEMS:,} problems")
                return
            if len(result.diagnostics) == MOST_ERRORS - 1:
                diagnostic = _cut_short(diagnostic)
            elif self.settings.is_fatal(diagnostic.code, diagnostic.object):
                diagnostic = diagnostic._replace(severity="error")
            result.diagnostics.append(diagnostic)
            self._diagnostic_count += 1

    def _give_up(self, file: str, excess: str) -> None:
        cause = f"there are {excess}, which is the limit, so the rest is not checked"
        self.report.add_unreadable(file, LimitError(cause, "check fewer objects at once"))
        self._has_given_up = True


def _cut_short(last: Diagnostic) -> Diagnostic:
    """Return the error that takes the place of the last diagnostic that an object may have."""
    return last._replace(
        severity="error",
        code=ErrorType.TOO_LONG.value,
        field="",
        cause=f"it has {MOST_ERRORS:,} or more things to report, so the rest is not checked",
        fix="fix these, and run it again",
    )


def _read_stored(name: str, report: Report) -> Stored:
    """Return the objects of --old. A file that cannot be read is added to the report."""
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
    """Add an object of ours to `stored`. Raise `UnreadableError` if it cannot be decoded."""
    if isinstance(found, UnreadableError):
        raise found
    try:
        if is_ours(found.body):
            stored.add(from_dict(found.body))
    except DecodeError as refusal:
        first = refusal.errors[0]
        cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
        raise UnreadableError(cause, first.fix, found.place_of(first.field)) from None
