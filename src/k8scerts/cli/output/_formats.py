"""Reports for machines: JSON, GitHub annotations, SARIF 2.1.0 and JUnit XML."""

import json
import os
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode

from k8scerts import __version__
from k8scerts._common.text import printable
from k8scerts.cli.output._report import UNREADABLE, Problem, Report
from k8scerts.cli.output._terminal import headline, inert, summary


def to_json(value: Any) -> str:
    """ASCII only, and with nothing that a CI runner would take for a command."""
    return json.dumps(value, indent=2).replace("##", "#\\u0023") + "\n"


def _message(problem: Problem) -> str:
    return f"{headline(problem)}; {problem.fix}"


def _json(report: Report) -> str:
    problems = [
        {key: value for key, value in problem._asdict().items() if value or key != "source"}
        for problem in report.problems
    ]
    return to_json({"problems": problems, "summary": report.totals()})


def _github(report: Report) -> str:
    def data(text: str) -> str:
        return inert(text).replace("%", "%25")

    def parameter(text: str) -> str:
        return data(text).replace(":", "%3A").replace(",", "%2C")

    lines = [
        f"::{p.severity} file={parameter(p.file)},line={p.line},col={p.column},title={p.code}"
        f"::{data(_message(p))}"
        for p in map(Problem.in_a_file, report.problems)
    ]
    return "\n".join([*lines, summary(report), ""])


def _uri(file: str) -> str:
    path = Path(file)
    return path.as_uri() if path.is_absolute() else percent_encode(os.fsencode(path.as_posix()))


def _sarif(report: Report) -> str:
    problems = [problem.in_a_file() for problem in report.problems]
    results = [
        {
            "ruleId": problem.code,
            "level": problem.severity,
            # Viewers would turn [text](url) into a link.
            "message": {"text": printable(_message(problem)).replace("](", "]\\(")},
            "locations": [
                {
                    "physicalLocation": {
                        "artifactLocation": {"uri": _uri(problem.file)},
                        "region": {"startLine": problem.line, "startColumn": problem.column},
                    }
                }
            ],
        }
        for problem in problems
    ]
    rules = [{"id": code} for code in sorted({problem.code for problem in problems})]
    run = {
        "tool": {"driver": {"name": "k8scerts", "version": __version__, "rules": rules}},
        "invocations": [{"executionSuccessful": report.exit_code() != 2}],
        "columnKind": "unicodeCodePoints",
        "results": results,
    }
    schema = "https://json.schemastore.org/sarif-2.1.0.json"
    return to_json({"$schema": schema, "version": "2.1.0", "runs": [run]})


def _junit(report: Report) -> str:
    """A suite for each file, and a case for each object."""
    from xml.etree.ElementTree import Element, SubElement, indent, tostring

    def count(parent: Element) -> None:
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            parent.set(attribute, str(len(parent.findall(f".//{tag}"))))

    root = Element("testsuites", name="k8scerts")
    for file, results in groupby(report.results, key=lambda result: inert(result.file)):
        suite = SubElement(root, "testsuite", name=file, skipped="0", time="0")
        for _, name, problems in results:
            case = SubElement(suite, "testcase", name=inert(name) or file, classname=file, time="0")
            lines = (f"{p.file}:{p.line}:{p.column}: {p.severity}: {_message(p)}" for p in problems)
            text = "\n".join(map(inert, lines))
            if first := next(filter(report.fails, problems), None):
                tag = "error" if first.code == UNREADABLE else "failure"
                SubElement(case, tag, message=inert(headline(first)), type=first.code).text = text
            elif problems:
                SubElement(case, "system-out").text = text
        count(suite)
    count(root)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root).decode()}\n'


FORMATS: dict[str, Callable[[Report], str]] = {
    "json": _json,
    "github": _github,
    "sarif": _sarif,
    "junit": _junit,
}
