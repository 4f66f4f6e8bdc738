"""`k8scerts inspect`: what an approver, or someone with a certificate in hand, needs to see."""

import argparse
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import IO, Any

from k8scerts import policy
from k8scerts._documents import LimitError, UnreadableError
from k8scerts._manifests import label_of
from k8scerts._text import excerpt
from k8scerts.cli._describe_files import Context, file_facts
from k8scerts.cli._describe_objects import manifest_facts
from k8scerts.cli.input._key_material import key_material, read_small_file
from k8scerts.cli.input._objects import manifests_in, shown_name
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import Concern, concern_of
from k8scerts.cli.input._search import MANIFEST_SUFFIXES, File, find_files
from k8scerts.cli.output._facts import Facts, write_facts, write_table
from k8scerts.cli.output._formats import to_json
from k8scerts.cli.output._report import Report, Result, SkipKind
from k8scerts.cli.output._terminal import summary, write_problem
from k8scerts.errors import ArgumentError, DecodeError, PkiError
from k8scerts.pki import Certificate, load_certificates
from k8scerts.policy import PolicyDocument

_KEY_MATERIAL = (".cer", ".crt", ".csr", ".der", ".p12", ".p7b", ".pem", ".pfx", "kubeconfig")
_LONGEST_VALUE = 2000
_MOST_OBJECTS = 100_000


def run(flags: argparse.Namespace, now: datetime) -> int:
    if [*flags.files, flags.policy, flags.ca].count(STDIN) > 1:
        raise ArgumentError("standard input can be read only once")
    context = Context(
        now,
        None if flags.policy is None else _policy(flags.policy),
        () if flags.ca is None else _anchors(flags.ca),
    )
    report, described = Report(), list[Facts]()
    for file in find_files(flags.files, suffixes=MANIFEST_SUFFIXES + _KEY_MATERIAL):
        report.files += 1
        try:
            with opened(file.name) as stream:
                for facts in _facts_in(file, stream, context, report):
                    report.checked += 1
                    if report.checked > _MOST_OBJECTS:
                        raise LimitError(
                            f"it has over {_MOST_OBJECTS:,} objects to show", "select fewer"
                        )
                    if not flags.pending or facts.get("state") == "Pending":
                        described.append(_redacted(facts))
        except UnreadableError as error:
            report.add_unreadable(shown_name(file.name), error)

    for problem in report.problems:
        write_problem(problem, sys.stderr)
    if flags.output == "json":
        sys.stdout.write(to_json({"objects": described}))
    elif flags.output == "table":
        write_table(described, sys.stdout)
    elif described:
        write_facts(described, sys.stdout)
    else:
        sys.stdout.write(
            "No request is pending.\n"
            if report.checked and flags.pending
            else summary(report) + "\n"
        )
    return report.exit_code()


def _facts_in(file: File, stream: IO[bytes], context: Context, report: Report) -> Iterator[Facts]:
    name = shown_name(file.name)
    if (data := key_material(stream)) is not None:
        facts = file_facts(data, context)
        for fault in facts["faults"]:
            report.add_unreadable(
                name, UnreadableError(fault, "copy it again from the original file")
            )
        yield {"file": name, "line": 1, "object": "file"} | facts
        return
    must_be_readable = file.is_named or concern_of(stream) is Concern.OURS
    for found in manifests_in(file.name, stream):
        if isinstance(found, UnreadableError):
            if must_be_readable:
                report.add_unreadable(name, found)
            continue
        result = Result(name, label_of(found.body), list(found.repeat_problems()))
        try:
            shown = manifest_facts(found.body, context)
        except DecodeError as refusal:
            report.checked += 1
            report.results.append(
                result._replace(problems=[*result.problems, *map(found.problem, refusal.errors)])
            )
            continue
        if shown is not None or found.hides_ours:
            report.results.append(result)
            yield {"file": name, "line": found.position[0], "object": result.object} | (shown or {})
        else:
            report.skip(SkipKind.OTHER, name, "")


def _policy(name: str) -> PolicyDocument:
    try:
        return policy.from_yaml(read_small_file(name))
    except DecodeError as error:
        raise ArgumentError(f"--policy: {name}: {error.errors[0]}") from None


def _anchors(name: str) -> tuple[Certificate, ...]:
    try:
        return load_certificates(read_small_file(name))
    except PkiError as error:
        raise ArgumentError(f"--ca: {name}: {error}") from None


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {_redacted(key): _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_redacted, value))
    return excerpt(str(value), _LONGEST_VALUE) if isinstance(value, str) else value
