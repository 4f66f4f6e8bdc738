"""What `inspect` found, as indented text or as a table."""

from collections.abc import Iterator
from typing import Any, TextIO

from k8scerts._common.text import excerpt
from k8scerts.cli.output._terminal import inert, paint

# What is known of something, just as the JSON output has it.
Facts = dict[str, Any]

_COLUMNS = ("NAME", "AGE", "REQUESTER", "SUBJECT", "STATE", "WARNINGS", "POD", "SIGNER")
_SHOWN_APART = ("file", "line", "object", "verdict", "warnings")
_WIDEST_CELL = 60


def is_request(facts: Facts) -> bool:
    """Return whether the facts are those of a CSR or a PCR. Nothing else has a state."""
    return "state" in facts


def has_bad_verdict(facts: Facts) -> bool:
    return "verdict" in facts and not facts["verdict"]["ok"]


def write_facts(objects: list[Facts], out: TextIO) -> None:
    """Write a heading for each object, then its verdict, and then its other facts."""
    for facts in sorted(objects, key=_rank):
        heading = inert(f"{facts['file']}:{facts['line']}: {facts['object']}")
        lines: list[str] = []
        if "verdict" in facts:
            lines += _verdict_lines(facts["verdict"])
        lines += _lines({key: value for key, value in facts.items() if key not in _SHOWN_APART})
        body = "".join(f"  {inert(line)}\n" for line in lines)
        out.write(f"{paint(heading, 'bold', out)}\n{body}\n")


def _rank(facts: Facts) -> int:
    """Return a sort key that puts bad verdicts first, and what has no verdict last."""
    if has_bad_verdict(facts):
        return 0
    return 1 if "verdict" in facts else 2


def _verdict_lines(verdict: Facts) -> Iterator[str]:
    yield f"verdict: {verdict['summary']}"
    for problem in verdict["problems"]:
        field = f"{problem['field']}: " if problem["field"] else ""
        yield f"  cause: {field}{problem['cause']} [{problem['code']}]"
        yield f"    fix: {problem['fix']}"
    for note in verdict["notes"]:
        yield f"  note: {note}"


def _lines(facts: Facts) -> Iterator[str]:
    """Yield the facts as lines that look like YAML. Empty values are left out."""
    for key, value in facts.items():
        if isinstance(value, dict):
            yield from _section(key, list(_lines(value)))
        elif isinstance(value, list):
            yield from _section(key, [line for item in value for line in _item_lines(item)])
        elif isinstance(value, bool):
            yield f"{key}: {str(value).lower()}"
        elif value not in (None, ""):
            yield f"{key}: {value}"


def _section(key: str, lines: list[str]) -> Iterator[str]:
    """Yield a key with some lines indented below it, or nothing if there are none."""
    if lines:
        yield f"{key}:"
        for line in lines:
            yield f"  {line}"
    elif key == "labelSelector":
        yield f"{key}: {{}}"  # An empty selector picks every bundle, and an absent one picks none.


def _item_lines(item: Any) -> Iterator[str]:
    """Yield the lines of one item of a list, with a dash before the first."""
    lines = _lines(item) if isinstance(item, dict) else [str(item)]
    for index, line in enumerate(lines):
        yield f"- {line}" if index == 0 else f"  {line}"


def write_table(objects: list[Facts], out: TextIO) -> None:
    """Write one line for each request. Other objects are left out."""
    rows = [_COLUMNS, *(_row(facts) for facts in objects if is_request(facts))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        out.write("  ".join(cells).rstrip() + "\n")


def _row(facts: Facts) -> tuple[str, ...]:
    if "pod" in facts:
        pod = facts["pod"]["name"]
        requester = facts["node"]["name"]
        subject = f"{facts['namespace']}/{facts['serviceAccount']['name']}"
    else:
        pod = ""
        requester = facts["requester"]["username"]
        subject = facts.get("subject") or ", ".join(facts.get("alternativeNames", ()))
    _kind, _, name = facts["object"].partition("/")
    distinct_codes = dict.fromkeys(warning["code"] for warning in facts["warnings"])
    cells = (
        excerpt(name, _WIDEST_CELL),
        facts["age"],
        excerpt(requester, _WIDEST_CELL),
        subject,  # It is never cut short: what matters most could stand at its end.
        facts["state"],
        ",".join(distinct_codes),
        pod,
        facts["signer"],
    )
    return tuple(inert(cell or "-") for cell in cells)
