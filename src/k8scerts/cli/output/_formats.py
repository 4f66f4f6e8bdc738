"""Reports for machines: JSON, GitHub annotations, SARIF 2.1.0 and JUnit XML."""

import json
import os
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote as percent_encode

from k8scerts import __version__
from k8scerts._common.text import printable
from k8scerts.cli.output._report import UNREADABLE, Diagnostic, Report, Result
from k8scerts.cli.output._terminal import headline, inert, place, summary

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_SARIF_SCHEMA = "https://json.schemastore.org/sarif-2.1.0.json"
_JUNIT_COUNTED_TAGS = {"tests": "testcase", "failures": "failure", "errors": "error"}


def to_json(value: Any) -> str:
    """Return JSON in ASCII, with nothing that a CI runner would take for a command."""
    return json.dumps(value, indent=2).replace("##", "#\\u0023") + "\n"


def _message(diagnostic: Diagnostic) -> str:
    return f"{headline(diagnostic)}; {diagnostic.fix}"


def _json(report: Report) -> str:
    problems = []
    for diagnostic in report.diagnostics:
        fields = diagnostic._asdict()
        if not diagnostic.source:
            del fields["source"]
        problems.append(fields)
    return to_json({"problems": problems, "summary": report.totals()})


def _github(report: Report) -> str:
    annotations = [_annotation(diagnostic.in_a_file()) for diagnostic in report.diagnostics]
    return "".join(f"{line}\n" for line in (*annotations, summary(report)))


def _annotation(diagnostic: Diagnostic) -> str:
    """Return a workflow command of GitHub Actions. A colon or a comma would end a parameter."""
    file = _escape_for_github(diagnostic.file).replace(":", "%3A").replace(",", "%2C")
    where = f"file={file},line={diagnostic.line},col={diagnostic.column}"
    message = _escape_for_github(_message(diagnostic))
    return f"::{diagnostic.severity} {where},title={diagnostic.code}::{message}"


def _escape_for_github(text: str) -> str:
    return inert(text).replace("%", "%25")


def _sarif(report: Report) -> str:
    diagnostics = [diagnostic.in_a_file() for diagnostic in report.diagnostics]
    codes = sorted({diagnostic.code for diagnostic in diagnostics})
    rules = [{"id": code} for code in codes]
    run = {
        "tool": {"driver": {"name": "k8scerts", "version": __version__, "rules": rules}},
        "invocations": [{"executionSuccessful": report.exit_code() != 2}],
        "columnKind": "unicodeCodePoints",
        "results": [_sarif_result(diagnostic) for diagnostic in diagnostics],
    }
    return to_json({"$schema": _SARIF_SCHEMA, "version": "2.1.0", "runs": [run]})


def _sarif_result(diagnostic: Diagnostic) -> dict[str, Any]:
    # Viewers would turn [text](url) into a link.
    text = printable(_message(diagnostic)).replace("](", "]\\(")
    location = {
        "artifactLocation": {"uri": _uri(diagnostic.file)},
        "region": {"startLine": diagnostic.line, "startColumn": diagnostic.column},
    }
    return {
        "ruleId": diagnostic.code,
        "level": diagnostic.severity,
        "message": {"text": text},
        "locations": [{"physicalLocation": location}],
    }


def _uri(file: str) -> str:
    path = Path(file)
    if path.is_absolute():
        return path.as_uri()
    return percent_encode(os.fsencode(path.as_posix()))


def _junit(report: Report) -> str:
    """Return XML with a suite for each file, and a case for each object."""
    # Few runs need XML, so the others do not wait for this import.
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    root = Element("testsuites", name="k8scerts")
    for file, results in groupby(report.results, key=lambda result: inert(result.file)):
        suite = SubElement(root, "testsuite", name=file, skipped="0", time="0")
        for result in results:
            name = inert(result.label) or file
            case = SubElement(suite, "testcase", name=name, classname=file, time="0")
            _add_junit_outcome(case, result, report)
        _add_junit_counts(suite)
    _add_junit_counts(root)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root).decode()}\n'


def _add_junit_outcome(case: "Element", result: Result, report: Report) -> None:
    """Add a result's diagnostics to its case: as a failure, or as output if none of them fails."""
    from xml.etree.ElementTree import SubElement

    if not result.diagnostics:
        return
    failing = [diagnostic for diagnostic in result.diagnostics if report.fails(diagnostic)]
    if failing:
        first = failing[0]
        tag = "error" if first.code == UNREADABLE else "failure"
        outcome = SubElement(case, tag, message=inert(headline(first)), type=first.code)
    else:
        outcome = SubElement(case, "system-out")
    outcome.text = "\n".join(
        inert(f"{place(diagnostic)} {diagnostic.severity}: {_message(diagnostic)}")
        for diagnostic in result.diagnostics
    )


def _add_junit_counts(parent: "Element") -> None:
    for attribute, tag in _JUNIT_COUNTED_TAGS.items():
        parent.set(attribute, str(len(parent.findall(f".//{tag}"))))


FORMATS: dict[str, Callable[[Report], str]] = {
    "json": _json,
    "github": _github,
    "sarif": _sarif,
    "junit": _junit,
}
