"""What the command has to report, and where in the input each thing is."""

import posixpath
from collections import Counter
from enum import StrEnum
from typing import Literal, NamedTuple, Self

import attrs

from k8scerts._common.text import excerpt
from k8scerts._documents import Position, UnreadableError
from k8scerts.errors import FieldError
from k8scerts.lint import Finding
from k8scerts.lint._internal import Note, UnexpandedVariableError

UNNAMED = "<stdin>"
UNREADABLE = "Unreadable"
UNEXPANDED = "unexpanded-variable"
LONGEST_FIELD = 400


class Origin(NamedTuple):
    """Where an object came from.

    Attributes:
        label: The object's label, such as `Pod/shop/web`.
        source: The template that Helm says it came from, if any.
    """

    file: str
    label: str
    source: str = ""


class Diagnostic(NamedTuple):
    """An error or a warning, with its place in a file.

    The JSON report prints these fields, with these names and in this order.

    Attributes:
        code: Kubernetes' error type, a warning's code, `UNEXPANDED` or `UNREADABLE`.
        object: The object's label. It is empty for something that could not be read.
        source: The template that Helm says the object came from, if any.
    """

    file: str
    line: int
    column: int
    severity: Literal["error", "warning"]
    code: str
    object: str
    field: str
    cause: str
    fix: str
    source: str = ""

    @classmethod
    def of(cls, note: Note, origin: Origin, position: Position) -> Self:
        """Return the diagnostic for an error or a warning about an object."""
        severity: Literal["error", "warning"]
        if isinstance(note, Finding):
            severity, code = "warning", note.code.value
        else:
            severity, code = "error", code_of_error(note)
        line, column = position
        return cls(
            file=origin.file,
            line=line,
            column=column,
            severity=severity,
            code=code,
            object=origin.label,
            field=excerpt(note.field, LONGEST_FIELD),
            cause=note.cause,
            fix=note.fix,
            source=origin.source,
        )

    @classmethod
    def unreadable(cls, file: str, error: UnreadableError) -> Self:
        """Return the diagnostic for a file, or a document in it, that could not be read."""
        line, column = error.position
        return cls(
            file=file,
            line=line,
            column=column,
            severity="error",
            code=UNREADABLE,
            object="",
            field="",
            cause=error.cause,
            fix=error.fix,
        )

    def in_a_file(self) -> Self:
        """Return it as an annotation needs it: piped Helm output points to its template's top."""
        if self.file == UNNAMED and self.source:
            return self._replace(file=self.source, line=1, column=1)
        return self


def code_of_error(error: FieldError) -> str:
    """Return the code under which an error is reported."""
    if isinstance(error, UnexpandedVariableError):
        return UNEXPANDED
    return error.type.value


class Result(NamedTuple):
    """One object that was checked; or, with no `label`, something that could not be read."""

    file: str
    label: str
    diagnostics: list[Diagnostic]


class SkipKind(StrEnum):
    """Why something was not checked, as the summary counts it."""

    OTHER = "of other kinds"
    PATCH = "patch"
    TEMPLATE = "Helm template"
    EXCLUDED = "excluded path"
    UNREADABLE_ROLE = "unreadable role"


@attrs.define(kw_only=True)
class Report:
    """All that one run has found so far.

    Attributes:
        files: How many files were opened.
        checked: How many objects were checked.
        skip_lines: What was skipped, and why. It is filled only if `verbose` is set.
    """

    strict: bool = False
    fail_if_empty: bool = False
    verbose: bool = False
    results: list[Result] = attrs.Factory(list)
    files: int = 0
    checked: int = 0
    skipped: Counter[SkipKind] = attrs.Factory(Counter)
    skip_lines: list[str] = attrs.Factory(list)

    def add_unreadable(self, file: str, error: UnreadableError) -> None:
        self.results.append(Result(file, "", [Diagnostic.unreadable(file, error)]))

    def skip(self, kind: SkipKind, where: str, why: str) -> None:
        self.skipped[kind] += 1
        if self.verbose:
            self.skip_lines.append(f"{where}: skipped: {why}")

    def name_stdin(self, path: str) -> None:
        """Report what came from standard input as if it came from this file."""
        for index, result in enumerate(self.results):
            if result.file == UNNAMED:
                renamed = [diagnostic._replace(file=path) for diagnostic in result.diagnostics]
                self.results[index] = Result(path, result.label, renamed)

    def name_chart(self, folder: str) -> None:
        """Give the templates of piped Helm output their paths in the folder of their chart."""
        for result in self.results:
            if result.file == UNNAMED:
                result.diagnostics[:] = [
                    diagnostic._replace(source=_path_in_chart(diagnostic.source, folder))
                    for diagnostic in result.diagnostics
                ]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics of all results, in order."""
        return [diagnostic for result in self.results for diagnostic in result.diagnostics]

    def fails(self, diagnostic: Diagnostic) -> bool:
        """Return whether a diagnostic makes the run fail."""
        return self.strict or diagnostic.severity == "error"

    def totals(self) -> dict[str, int]:
        """Return the counts of the summary. What is unreadable does not count as an error too."""
        diagnostics = self.diagnostics
        severities = Counter(
            diagnostic.severity for diagnostic in diagnostics if diagnostic.code != UNREADABLE
        )
        return {
            "files": self.files,
            "checked": self.checked,
            "skipped": self.skipped.total(),
            "errors": severities["error"],
            "warnings": severities["warning"],
            "unreadable": len(diagnostics) - severities.total(),
        }

    def exit_code(self) -> int:
        """Return 2 if some input was unreadable, 1 if the check failed, and 0 otherwise."""
        if self.totals()["unreadable"]:
            return 2
        if self.fail_if_empty and not self.checked:
            return 1
        if any(self.fails(diagnostic) for diagnostic in self.diagnostics):
            return 1
        return 0


def _path_in_chart(source: str, folder: str) -> str:
    """Return the path of a template. Helm writes the chart's name where its folder would be."""
    _chart_name, _, template = source.partition("/")
    return posixpath.join(folder, template) if template else ""
