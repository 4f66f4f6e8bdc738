"""Lines for people. Whatever came from a manifest is made inert before any colour is added."""

import os
from typing import TextIO

from k8scerts._common.text import count, printable
from k8scerts.cli.output._report import UNREADABLE, Problem, Report, SkipKind

_PLURALS = {SkipKind.OTHER: "of other kinds", SkipKind.PATCH: "patches"}
_STYLES = {"error": "1;31", "warning": "1;33", "bold": "1", "faint": "2"}


def inert(text: str) -> str:
    """CI runners obey `##[...]` and `##vso[...]` anywhere in a line, and `::` at its start."""
    text = printable(text).replace("##", r"#\x23")
    return text.replace("::", r"\x3a:", 1) if text.lstrip().startswith("::") else text


def paint(text: str, style: str, stream: TextIO) -> str:
    wanted = stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if wanted else text


def headline(problem: Problem) -> str:
    label = f"{problem.object} (from {problem.source})" if problem.source else problem.object
    return ": ".join(filter(None, [label, problem.field, problem.cause]))


def write_problem(problem: Problem, stream: TextIO) -> None:
    place = paint(inert(f"{problem.file}:{problem.line}:{problem.column}:"), "bold", stream)
    severity = paint(f"{problem.severity}:", problem.severity, stream)
    code = f" [{problem.code}]" if problem.code.islower() else ""
    stream.write(f"{place} {severity} {inert(headline(problem))}{code}\n")
    stream.write(f"    {paint('fix:', 'faint', stream)} {inert(problem.fix)}\n")


def skips(report: Report) -> str:
    return ", ".join(
        f"{number} {_PLURALS.get(kind, kind + 's') if number > 1 else kind}"
        for kind, number in report.skipped.items()
    )


def summary(report: Report) -> str:
    totals = report.totals()
    files = count(totals["files"], "file")
    skipped = f" ({skips(report)} skipped)" if totals["skipped"] else ""
    unreadable = f", {totals['unreadable']} unreadable" if totals["unreadable"] else ""
    if not totals["checked"]:
        return f"Nothing to check: no certificate object or volume in {files}{skipped}{unreadable}."
    faults = f"{count(totals['errors'], 'error')}, {count(totals['warnings'], 'warning')}"
    return (
        f"Checked {count(totals['checked'], 'object')} in {files}{skipped}: {faults}{unreadable}."
    )


def write_notes(report: Report, stream: TextIO) -> None:
    """What is neither a problem nor a count. It stays out of the formats for machines."""
    stream.writelines(f"{inert(line)}\n" for line in report.skip_lines)
    if report.skipped[SkipKind.TEMPLATE]:
        stream.write("hint: to check a chart, run `helm template CHART | k8scerts validate -`\n")
    if report.fail_if_empty and not report.checked:
        stream.write("error: nothing was checked, and --fail-if-empty is set\n")


def write_text(report: Report, out: TextIO, err: TextIO) -> None:
    for problem in report.problems:
        write_problem(problem, err if problem.code == UNREADABLE else out)
    write_notes(report, out)
    out.write(summary(report) + "\n")
