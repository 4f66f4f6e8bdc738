"""What the command has to report, and where in the input each thing is."""

import posixpath
from collections import Counter
from enum import StrEnum
from typing import Literal, NamedTuple

import attrs

from k8scerts._common.text import excerpt
from k8scerts._documents import Position, UnreadableError
from k8scerts.lint import Finding
from k8scerts.lint._internal import Note, UnexpandedVariableError

UNNAMED = "<stdin>"
UNREADABLE = "Unreadable"
UNEXPANDED = "unexpanded-variable"


class Origin(NamedTuple):
    file: str
    label: str  # of the object; empty for something that could not be read
    source: str = ""


class Problem(NamedTuple):
    file: str
    line: int
    column: int
    severity: Literal["error", "warning"]
    code: str  # Kubernetes' error type, a warning's code, UNEXPANDED or UNREADABLE
    object: str
    field: str
    cause: str
    fix: str
    source: str = ""

    @classmethod
    def of(cls, note: Note, origin: Origin, at: Position) -> "Problem":
        words = origin.label, excerpt(note.field, 400), note.cause, note.fix, origin.source
        if isinstance(note, Finding):
            return cls(origin.file, *at, "warning", note.code.value, *words)
        code = UNEXPANDED if isinstance(note, UnexpandedVariableError) else note.type.value
        return cls(origin.file, *at, "error", code, *words)

    @classmethod
    def unreadable(cls, file: str, error: UnreadableError) -> "Problem":
        return cls(file, *error.position, "error", UNREADABLE, "", "", error.cause, error.fix)

    def in_a_file(self) -> "Problem":
        """Move a problem of piped Helm output to the top of its template, for an annotation."""
        if self.file == UNNAMED and self.source:
            return self._replace(file=self.source, line=1, column=1)
        return self


class Result(NamedTuple):
    """One object that was checked; or, with no `object`, something that could not be read."""

    file: str
    object: str
    problems: list[Problem]


class SkipKind(StrEnum):
    """Why something was not checked, as the summary counts it."""

    OTHER = "of other kinds"
    PATCH = "patch"
    TEMPLATE = "Helm template"
    EXCLUDED = "excluded path"
    UNREADABLE_ROLE = "unreadable role"


@attrs.define(kw_only=True)
class Report:
    strict: bool = False
    fail_if_empty: bool = False
    verbose: bool = False
    results: list[Result] = attrs.Factory(list)
    files: int = 0
    checked: int = 0
    skipped: Counter[SkipKind] = attrs.Factory(Counter)
    skip_lines: list[str] = attrs.Factory(list)

    def add_unreadable(self, file: str, error: UnreadableError) -> None:
        self.results.append(Result(file, "", [Problem.unreadable(file, error)]))

    def skip(self, kind: SkipKind, where: str, why: str) -> None:
        self.skipped[kind] += 1
        if self.verbose:
            self.skip_lines.append(f"{where}: skipped: {why}")

    def name_stdin(self, path: str, *, is_chart: bool) -> None:
        """Say which file standard input is, or in which folder the templates of its chart are."""

        def renamed(problem: Problem) -> Problem:
            if not is_chart:
                return problem._replace(file=path)
            in_chart = problem.source.partition("/")[2]  # Helm begins with the chart's name.
            return problem._replace(source=in_chart and posixpath.join(path, in_chart))

        for index, (file, label, problems) in enumerate(self.results):
            if file == UNNAMED:
                named = file if is_chart else path
                self.results[index] = Result(named, label, list(map(renamed, problems)))

    @property
    def problems(self) -> list[Problem]:
        return [problem for result in self.results for problem in result.problems]

    def fails(self, problem: Problem) -> bool:
        return self.strict or problem.severity == "error"

    def totals(self) -> dict[str, int]:
        kinds = [p.code if p.code == UNREADABLE else p.severity for p in self.problems]
        return {
            "files": self.files,
            "checked": self.checked,
            "skipped": self.skipped.total(),
            "errors": kinds.count("error"),
            "warnings": kinds.count("warning"),
            "unreadable": kinds.count(UNREADABLE),
        }

    def exit_code(self) -> int:
        is_empty = self.fail_if_empty and not self.checked
        return (
            2
            if self.totals()["unreadable"]
            else int(is_empty or any(map(self.fails, self.problems)))
        )
