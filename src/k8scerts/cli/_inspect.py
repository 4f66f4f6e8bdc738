"""`k8scerts inspect`: whether something will work, why not, and what is in it."""

import argparse
import re
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import PurePath
from typing import IO, Any

import attrs

from k8scerts import policy
from k8scerts._common.text import count, excerpt
from k8scerts._documents import LimitError, UnreadableError
from k8scerts.cli._settings import Settings, settings_from
from k8scerts.cli.describe._files import Files
from k8scerts.cli.describe._manifests import Manifests
from k8scerts.cli.describe._material import read_material
from k8scerts.cli.describe._verdicts import Asked, Case, Context, Described, verdict
from k8scerts.cli.input._key_material import (
    is_named_like_key_material,
    key_material,
    read_small_file,
)
from k8scerts.cli.input._objects import Found, manifests_in, shown_name
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import Concern, concern_of, mentions
from k8scerts.cli.input._search import File, find_files, is_manifest
from k8scerts.cli.input._surroundings import Charts
from k8scerts.cli.output._facts import Facts, has_bad_verdict, is_request, write_facts, write_table
from k8scerts.cli.output._formats import to_json
from k8scerts.cli.output._report import LONGEST_FIELD, Report, Result, SkipKind
from k8scerts.cli.output._terminal import inert, skip_counts, summary, write_diagnostic
from k8scerts.errors import ArgumentError, DecodeError, PkiError
from k8scerts.lint import Finding
from k8scerts.models import UserInfo
from k8scerts.models._internal import AUTHENTICATED_GROUP, label_of, service_account_user
from k8scerts.pki import Certificate, load_certificates
from k8scerts.policy import PolicyDocument

_KUBECONFIG_NAME = re.compile(r"config|.*\.conf(ig)?|.*kubeconfig[^.]*", re.IGNORECASE)
_CERTIFICATE_FIELDS = (b"certificate-authority", b"client-certificate", b"tls.crt", b"ca.crt")
_VERDICT_KEYS = ("file", "line", "object", "verdict")
_LONGEST_VALUE = 2000
_MOST_OBJECTS = 100_000


def run(flags: argparse.Namespace, now: datetime) -> int:
    """Read the files, print a verdict and the facts for each object, and return the exit code.

    Raises:
        ArgumentError: The flags or the settings are wrong.
    """
    if [*flags.files, flags.policy, flags.ca].count(STDIN) > 1:
        raise ArgumentError("standard input can be read only once")
    settings = settings_from(flags)
    context = _context(flags, now)
    reader = _Reader(Files(context), Manifests(context, settings.release))
    for file in find_files(flags.files, is_wanted=_is_wanted):
        reader.read(file)

    selected = reader.described
    if flags.pending:
        selected = [described for described in selected if described.is_pending]
    objects, bad_objects = [], []
    incomplete = 0  # the verdicts that have no problem only as far as they could be checked
    for described in selected:
        case = described.make_case()
        facts = _judged(described, case, settings)
        objects.append(facts)
        if has_bad_verdict(facts):
            bad_objects.append(facts)
        elif case and case.unchecked:
            incomplete += 1
    if flags.problems and incomplete:
        reader.passed_over.append(
            f"{count(incomplete, 'object')} could not be fully checked; "
            "without --problems, a note on each says why"
        )
    _write(bad_objects if flags.problems else objects, reader, flags)

    if exit_code := reader.report.exit_code():
        return exit_code
    lacks_requester = any(described.lacks_requester for described in selected)
    if flags.strict and (bad_objects or lacks_requester):
        return 1
    return 0


def _is_wanted(name: str) -> bool:
    """Return whether a file in a folder is worth reading, by its name."""
    is_kubeconfig = _KUBECONFIG_NAME.fullmatch(PurePath(name).name) is not None
    return is_manifest(name) or is_kubeconfig or is_named_like_key_material(name)


@attrs.define
class _Reader:
    """Reads files, and keeps a description of each thing in them.

    Attributes:
        report: What could not be read or decoded, and the counts.
        passed_over: A line for each thing that is not shown, and that the user may expect.
    """

    files: Files
    manifests: Manifests
    report: Report = attrs.Factory(Report)
    charts: Charts = attrs.Factory(Charts)
    described: list[Described] = attrs.Factory(list)
    passed_over: list[str] = attrs.Factory(list)

    def read(self, file: File) -> None:
        self.report.files += 1
        try:
            with opened(file.name) as stream:
                for described in self._describe_file(file, stream):
                    self._keep(described)
        except UnreadableError as error:
            self.report.add_unreadable(shown_name(file.name), error)

    def _keep(self, described: Described) -> None:
        if len(self.described) == _MOST_OBJECTS:
            cause = f"there are over {_MOST_OBJECTS:,} objects, so the rest is not shown"
            raise LimitError(cause, "select fewer")
        self.report.checked += 1
        self.described.append(described)

    def _describe_file(self, file: File, stream: IO[bytes]) -> Iterator[Described]:
        name = shown_name(file.name)
        data = key_material(stream)
        if data is not None:
            yield self._describe_key_material(name, data)
        elif self.charts.is_template(file.name, stream):
            self.report.skip(SkipKind.TEMPLATE, name, "")
        else:
            yield from self._describe_manifests(file, stream)

    def _describe_key_material(self, name: str, data: bytes) -> Described:
        material = read_material(name, data)
        for problem in material.damage:
            self.report.add_unreadable(name, UnreadableError(problem.cause, problem.fix))
        return _placed(self.files.add(material), name, 1, "file")

    def _describe_manifests(self, file: File, stream: IO[bytes]) -> Iterator[Described]:
        name = shown_name(file.name)
        must_be_readable = file.is_named or concern_of(stream) is Concern.OURS
        results_before = len(self.report.results)
        for found in manifests_in(file.name, stream):
            if isinstance(found, Found):
                if described := self._describe_manifest(found):
                    yield described
            elif must_be_readable:
                self.report.add_unreadable(name, found)
            elif mentions(stream, _CERTIFICATE_FIELDS):
                line, _ = found.position
                self.passed_over.append(f"{name}:{line}: skipped: {found.cause}")
                return
        has_results = len(self.report.results) > results_before
        if not has_results and is_named_like_key_material(file.name):
            self.passed_over.append(f"{name}: skipped: it holds no certificate, request or key")

    def _describe_manifest(self, found: Found) -> Described | None:
        """Return the description of a manifest, or None if it is skipped or cannot be decoded."""
        result = Result(found.file, label_of(found.body), list(found.repeat_diagnostics()))
        try:
            described = self.manifests.add(found.body)
        except DecodeError as refusal:
            self.report.checked += 1
            result.diagnostics.extend(found.diagnostic(error) for error in refusal.errors)
            self.report.results.append(result)
            return None
        if described is None:
            if not (found.hides_ours or found.hides_a_secret):
                self.report.skip(SkipKind.OTHER, found.file, "")
                return None
            # Only its repeated keys are to be reported.
            described = Described(facts={}, make_case=lambda: None)
        self.report.results.append(result)
        line, _ = found.position
        return _placed(described, found.file, line, result.label)


def _placed(described: Described, file: str, line: int, label: str) -> Described:
    """Return the description with its place in the input as its first facts."""
    return described._replace(facts={"file": file, "line": line, "object": label} | described.facts)


def _judged(described: Described, case: Case | None, settings: Settings) -> Facts:
    """Return the facts that are safe to print, with the verdict if there is one."""
    label = described.facts["object"]

    def is_ignored(code: str) -> bool:
        return settings.ignores(code, label)

    shown: Facts = _redacted(described.facts)
    # What follows is not redacted: a file's name is no secret, and messages quote with care.
    shown["file"] = described.facts["file"]
    if case is None:
        return shown
    shown["verdict"] = verdict(case, is_ignored)
    if case.warnings is not None:
        shown["warnings"] = [
            _warning_facts(warning) for warning in case.warnings if not is_ignored(warning.code)
        ]
    return shown


def _warning_facts(warning: Finding) -> Facts:
    return {
        "code": warning.code.value,
        "field": excerpt(warning.field, LONGEST_FIELD),
        "detail": warning.detail,
    }


def _redacted(value: Any) -> Any:
    """Return a copy in which long texts are cut short, and any that may be a key is hidden."""
    if isinstance(value, dict):
        return {_redacted(key): _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_redacted(item) for item in value]
    if isinstance(value, str):
        return excerpt(str(value), _LONGEST_VALUE)
    return value


def _write(objects: list[Facts], reader: _Reader, flags: argparse.Namespace) -> None:
    """Write the objects to standard output, and what was not shown to standard error."""
    report = reader.report
    for diagnostic in report.diagnostics:
        write_diagnostic(diagnostic, sys.stderr)
    notes = list(reader.passed_over)
    if objects and report.skipped:
        notes.append(f"skipped: {skip_counts(report)}")
    if flags.problems and flags.output != "table":
        objects = [{key: facts[key] for key in _VERDICT_KEYS} for facts in objects]

    if flags.output == "json":
        sys.stdout.write(to_json({"objects": objects}))
    elif flags.output == "table":
        write_table(objects, sys.stdout)
        left_out = [facts for facts in objects if not is_request(facts)]
        if left_out:
            notes.append(f"the table has only requests; without it, you see {len(left_out)} more")
    elif objects:
        write_facts(objects, sys.stdout)
    else:
        sys.stdout.write(_why_nothing_is_shown(report, flags) + "\n")
    sys.stderr.writelines(f"{inert(note)}\n" for note in notes)


def _why_nothing_is_shown(report: Report, flags: argparse.Namespace) -> str:
    if report.exit_code():
        return summary(report)
    if report.checked and flags.problems:
        return f"No verdict on {count(report.checked, 'object')} has a problem."
    if report.checked and flags.pending:
        return "No request is pending."
    return summary(report)


def _context(flags: argparse.Namespace, now: datetime) -> Context:
    """Return what the flags add to every verdict. This reads the files of --policy and --ca."""
    if flags.group and not flags.user:
        raise ArgumentError("--group needs --user")
    if (flags.user or flags.service_account or flags.usage) and flags.policy is None:
        raise ArgumentError("a requester and usages are only for --policy")
    asked = Asked(
        requester=_requester(flags),
        signer=flags.signer,
        usages=flags.usage,
        expiration_seconds=flags.expiration_seconds,
    )
    return Context(now, _read_policy(flags.policy), _read_anchors(flags.ca), asked)


def _requester(flags: argparse.Namespace) -> UserInfo | None:
    if flags.user:
        return UserInfo(username=flags.user, groups=[*flags.group, AUTHENTICATED_GROUP])
    if flags.service_account:
        namespace, name = flags.service_account
        return service_account_user(namespace, name)
    return None


def _read_policy(name: str | None) -> PolicyDocument | None:
    if name is None:
        return None
    try:
        return policy.from_yaml(read_small_file(name))
    except DecodeError as error:
        raise ArgumentError(f"--policy: {name}: {error.errors[0]}") from None


def _read_anchors(name: str | None) -> tuple[Certificate, ...]:
    if name is None:
        return ()
    try:
        return load_certificates(read_small_file(name))
    except PkiError as error:
        raise ArgumentError(f"--ca: {name}: {error}") from None
