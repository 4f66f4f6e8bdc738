"""What the command has to report, and where in the input each thing is."""

from typing import Literal, NamedTuple

from k8scerts._text import excerpt
from k8scerts.cli.input._errors import Position, UnreadableError
from k8scerts.errors import FieldError
from k8scerts.lint._internal import Note

UNREADABLE = "Unreadable"


class Problem(NamedTuple):
    file: str
    line: int
    column: int
    severity: Literal["error", "warning"]
    code: str  # Kubernetes' error type, a warning's code, or UNREADABLE
    object: str
    field: str
    cause: str
    fix: str

    @classmethod
    def of(cls, note: Note, file: str, at: Position, label: str) -> "Problem":
        words = label, excerpt(note.field, 400), note.cause, note.fix
        if isinstance(note, FieldError):
            return cls(file, *at, "error", note.type.value, *words)
        return cls(file, *at, "warning", note.code.value, *words)

    @classmethod
    def unreadable(cls, file: str, error: UnreadableError) -> "Problem":
        return cls(file, *error.position, "error", UNREADABLE, "", "", error.cause, error.fix)


class Result(NamedTuple):
    """One object that was checked; or, with no `object`, something that could not be read."""

    file: str
    object: str
    problems: list[Problem]


class Report:
    def __init__(self, *, strict: bool = False) -> None:
        self.strict = strict
        self.results: list[Result] = []
        self.files = 0
        self.skipped = 0

    def add_unreadable(self, file: str, error: UnreadableError) -> None:
        self.results.append(Result(file, "", [Problem.unreadable(file, error)]))

    @property
    def problems(self) -> list[Problem]:
        return [problem for result in self.results for problem in result.problems]

    def fails(self, problem: Problem) -> bool:
        return self.strict or problem.severity == "error"

    def totals(self) -> dict[str, int]:
        kinds = [p.code if p.code == UNREADABLE else p.severity for p in self.problems]
        return {
            "files": self.files,
            "checked": sum(bool(result.object) for result in self.results),
            "skipped": self.skipped,
            "errors": kinds.count("error"),
            "warnings": kinds.count("warning"),
            "unreadable": kinds.count(UNREADABLE),
        }

    def exit_code(self) -> int:
        return 2 if self.totals()["unreadable"] else int(any(map(self.fails, self.problems)))
