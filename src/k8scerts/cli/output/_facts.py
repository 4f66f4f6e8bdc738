"""What `inspect` found, as indented text or as a table."""

from collections.abc import Iterator
from typing import Any, TextIO

from k8scerts._common.text import excerpt
from k8scerts.cli.output._terminal import inert, paint

Facts = dict[str, Any]

_COLUMNS = ("NAME", "AGE", "REQUESTER", "SUBJECT", "STATE", "WARNINGS", "POD", "SIGNER")
_SHOWN_APART = ("file", "line", "object", "verdict", "warnings")
_WIDEST_CELL = 60


def write_facts(described: list[Facts], out: TextIO) -> None:
    """What has a bad verdict comes first, and what has none comes last."""
    for facts in sorted(described, key=lambda one: int(one.get("verdict", {}).get("ok", 2))):
        heading = inert(f"{facts['file']}:{facts['line']}: {facts['object']}")
        rest = {key: value for key, value in facts.items() if key not in _SHOWN_APART}
        verdict = _verdict_lines(facts["verdict"]) if "verdict" in facts else ()
        lines = (f"  {inert(line)}\n" for line in (*verdict, *_lines(rest)))
        out.write(f"{paint(heading, 'bold', out)}\n{''.join(lines)}\n")


def _verdict_lines(verdict: Facts) -> Iterator[str]:
    yield f"verdict: {verdict['summary']}"
    for problem in verdict["problems"]:
        place = problem["field"] and f"{problem['field']}: "
        yield f"  cause: {place}{problem['cause']} [{problem['code']}]"
        yield f"    fix: {problem['fix']}"
    yield from (f"  note: {note}" for note in verdict["notes"])


def _lines(facts: Facts) -> Iterator[str]:
    """Empty values are left out, and each item of a list has a line to itself."""
    for key, value in facts.items():
        if isinstance(value, dict):
            inner = list(_lines(value))
        elif isinstance(value, list):
            inner = [line for item in value for line in _item(item)]
        else:
            if value not in (None, ""):
                yield f"{key}: {str(value).lower() if isinstance(value, bool) else value}"
            continue
        if inner:
            yield f"{key}:"
            yield from (f"  {line}" for line in inner)
        elif key == "labelSelector":
            yield f"{key}: {{}}"  # Empty and absent mean opposite things.


def _item(item: Any) -> Iterator[str]:
    lines = _lines(item) if isinstance(item, dict) else [str(item)]
    for index, line in enumerate(lines):
        yield ("  " if index else "- ") + line


def write_table(described: list[Facts], out: TextIO) -> None:
    """One line for each request."""
    rows = [_COLUMNS, *(_row(facts) for facts in described if "state" in facts)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    out.writelines("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def _row(facts: Facts) -> tuple[str, ...]:
    if "pod" in facts:
        requester = facts["node"]["name"]
        subject = f"{facts['namespace']}/{facts['serviceAccount']['name']}"
    else:
        requester = facts["requester"]["username"]
        subject = facts.get("subject") or ", ".join(facts.get("alternativeNames", ()))
    name = facts["object"].partition("/")[2]
    cells = [excerpt(cell or "-", _WIDEST_CELL) for cell in (name, facts["age"], requester)]
    # The subject is never cut short: what matters most could stand at its end.
    codes = ",".join(dict.fromkeys(warning["code"] for warning in facts["warnings"]))
    pod, signer = facts.get("pod", {}).get("name"), facts["signer"]
    return tuple(
        inert(cell or "-") for cell in (*cells, subject, facts["state"], codes, pod, signer)
    )
