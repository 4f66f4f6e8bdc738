"""Lines for people. Whatever came from a manifest is made inert before any colour is added."""

import os
from typing import TextIO

from k8scerts._common.text import count, printable
from k8scerts.cli.output._report import UNEXPANDED, UNREADABLE, Diagnostic, Report, SkipKind
from k8scerts.lint import Code

# The codes that --ignore takes. Only these are printed after a message.
IGNORABLE_CODES = (*Code, UNEXPANDED)

_IRREGULAR_PLURALS = {SkipKind.OTHER: "of other kinds", SkipKind.PATCH: "patches"}
_STYLES = {"error": "1;31", "warning": "1;33", "bold": "1", "faint": "2"}


def inert(text: str) -> str:
    """Return the text with nothing in it that a terminal or a CI runner would obey.

    CI runners obey `##[...]` and `##vso[...]` anywhere in a line, and `::` at its start.
    """
    text = printable(text).replace("##", r"#\x23")
    if text.lstrip().startswith("::"):
        return text.replace("::", r"\x3a:", 1)
    return text


def paint(text: str, style: str, stream: TextIO) -> str:
    """Return the text in a style, if the stream is a terminal and its user wants colour."""
    if not stream.isatty() or os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return text
    return f"\x1b[{_STYLES[style]}m{text}\x1b[0m"


def headline(diagnostic: Diagnostic) -> str:
    """Return the object, the field and the cause on one line. It is not yet inert."""
    label = diagnostic.object
    if diagnostic.source:
        label += f" (from {diagnostic.source})"
    return ": ".join(part for part in (label, diagnostic.field, diagnostic.cause) if part)


def place(diagnostic: Diagnostic) -> str:
    """Return `FILE:LINE:COLUMN:`, which editors can follow. It is not yet inert."""
    return f"{diagnostic.file}:{diagnostic.line}:{diagnostic.column}:"


def write_diagnostic(diagnostic: Diagnostic, stream: TextIO) -> None:
    """Write one line with the place and the cause, and one with the fix."""
    where = paint(inert(place(diagnostic)), "bold", stream)
    severity = paint(f"{diagnostic.severity}:", diagnostic.severity, stream)
    code = f" [{diagnostic.code}]" if diagnostic.code in IGNORABLE_CODES else ""
    stream.write(f"{where} {severity} {inert(headline(diagnostic))}{code}\n")
    stream.write(f"    {paint('fix:', 'faint', stream)} {inert(diagnostic.fix)}\n")


def skip_counts(report: Report) -> str:
    """Return how much was skipped, such as "2 patches, 1 Helm template"."""
    counts = []
    for kind, number in report.skipped.items():
        plural = _IRREGULAR_PLURALS.get(kind, f"{kind}s")
        counts.append(f"{number} {plural if number > 1 else kind}")
    return ", ".join(counts)


def summary(report: Report) -> str:
    """Return the last line of a report."""
    totals = report.totals()
    files = count(totals["files"], "file")
    skipped = f" ({skip_counts(report)} skipped)" if totals["skipped"] else ""
    unreadable = f", {totals['unreadable']} unreadable" if totals["unreadable"] else ""
    if not totals["checked"]:
        return f"Nothing to check: no certificate object or volume in {files}{skipped}{unreadable}."
    objects = count(totals["checked"], "object")
    errors = count(totals["errors"], "error")
    warnings = count(totals["warnings"], "warning")
    return f"Checked {objects} in {files}{skipped}: {errors}, {warnings}{unreadable}."


def write_notes(report: Report, stream: TextIO) -> None:
    """Write what is neither a diagnostic nor a count. It stays out of the formats for machines."""
    stream.writelines(f"{inert(line)}\n" for line in report.skip_lines)
    if report.skipped[SkipKind.TEMPLATE]:
        stream.write("hint: to check a chart, run `helm template CHART | k8scerts validate -`\n")
    if report.fail_if_empty and not report.checked:
        stream.write("error: nothing was checked, and --fail-if-empty is set\n")


def write_text(report: Report, out: TextIO, err: TextIO) -> None:
    """Write the whole report. Only what is unreadable goes to `err`."""
    for diagnostic in report.diagnostics:
        write_diagnostic(diagnostic, err if diagnostic.code == UNREADABLE else out)
    write_notes(report, out)
    out.write(summary(report) + "\n")
