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
from k8scerts.cli.describe._policies import NOT_ASKED
from k8scerts.cli.describe._verdicts import Asked, Context, Described, verdict
from k8scerts.cli.input._key_material import (
    is_named_like_key_material,
    key_material,
    read_small_file,
)
from k8scerts.cli.input._objects import Found, manifests_in, shown_name
from k8scerts.cli.input._opening import STDIN, opened
from k8scerts.cli.input._scan import Concern, concern_of, mentions
from k8scerts.cli.input._search import Charts, File, find_files, is_manifest
from k8scerts.cli.output._facts import Facts, write_facts, write_table
from k8scerts.cli.output._formats import to_json
from k8scerts.cli.output._report import Report, Result, SkipKind
from k8scerts.cli.output._terminal import inert, skips, summary, write_problem
from k8scerts.errors import ArgumentError, DecodeError, PkiError
from k8scerts.models import UserInfo
from k8scerts.models._internal import AUTHENTICATED_GROUP, label_of, service_account_user, text_at
from k8scerts.pki import Certificate, load_certificates
from k8scerts.policy import PolicyDocument

_KUBECONFIG = re.compile(r"config|.*\.conf(ig)?|.*kubeconfig[^.]*", re.IGNORECASE)
_EMBEDDED = (b"certificate-authority", b"client-certificate", b"tls.crt", b"ca.crt")
_VERDICT_KEYS = ("file", "line", "object", "verdict")
_LONGEST_VALUE = 2000
_MOST_OBJECTS = 100_000


def run(flags: argparse.Namespace, now: datetime) -> int:
    if [*flags.files, flags.policy, flags.ca].count(STDIN) > 1:
        raise ArgumentError("standard input can be read only once")
    settings, context = settings_from(flags), _context(flags, now)
    reader = _Reader(Files(context), Manifests(context, settings.release))
    for file in find_files(flags.files, is_wanted=_is_wanted):
        reader.read(file)
    described = [
        _judged(one, settings)
        for one in reader.found
        if not flags.pending or one.facts.get("state") == "Pending"
    ]
    bad = [facts for facts in described if "verdict" in facts and not facts["verdict"]["ok"]]
    _write(bad if flags.problems else described, reader, flags)
    requests = (request for facts in described for request in facts.get("requests", ()))
    is_unasked = any(text_at(one, "policy", "would") == NOT_ASKED for one in requests)
    return reader.report.exit_code() or int(flags.strict and bool(bad or is_unasked))


def _is_wanted(name: str) -> bool:
    is_kubeconfig = _KUBECONFIG.fullmatch(PurePath(name).name)
    return is_manifest(name) or bool(is_kubeconfig) or is_named_like_key_material(name)


@attrs.define
class _Reader:
    files: Files
    manifests: Manifests
    report: Report = attrs.Factory(Report)
    charts: Charts = attrs.Factory(Charts)
    found: list[Described] = attrs.Factory(list)
    passed_over: list[str] = attrs.Factory(list)

    def read(self, file: File) -> None:
        self.report.files += 1
        try:
            with opened(file.name) as stream:
                for described in self._described_in(file, stream):
                    if len(self.found) == _MOST_OBJECTS:
                        cause = (
                            f"there are over {_MOST_OBJECTS:,} objects, so the rest is not shown"
                        )
                        raise LimitError(cause, "select fewer")
                    self.report.checked += 1
                    self.found.append(described)
        except UnreadableError as error:
            self.report.add_unreadable(shown_name(file.name), error)

    def _described_in(self, file: File, stream: IO[bytes]) -> Iterator[Described]:
        name = shown_name(file.name)
        if (data := key_material(stream)) is not None:
            material = read_material(name, data)
            for fault in material.faults:
                error = UnreadableError(fault, "copy it again from the original file")
                self.report.add_unreadable(name, error)
            yield _placed(self.files.add(material), name, 1, "file")
            return
        if self.charts.is_template(file.name, stream):
            self.report.skip(SkipKind.TEMPLATE, name, "")
            return
        must_be_readable = file.is_named or concern_of(stream) is Concern.OURS
        before = len(self.found), len(self.report.results)
        for found in manifests_in(file.name, stream):
            if isinstance(found, Found):
                yield from self._described(found)
            elif must_be_readable:
                self.report.add_unreadable(name, found)
            elif mentions(stream, _EMBEDDED):
                self.passed_over.append(f"{name}:{found.position[0]}: skipped: {found.cause}")
                return
        is_fruitless = before == (len(self.found), len(self.report.results))
        if is_fruitless and is_named_like_key_material(file.name):
            self.passed_over.append(f"{name}: skipped: it holds no certificate, request or key")

    def _described(self, found: Found) -> Iterator[Described]:
        result = Result(found.file, label_of(found.body), list(found.repeat_problems()))
        try:
            described = self.manifests.add(found.body)
        except DecodeError as refusal:
            self.report.checked += 1
            result.problems.extend(map(found.problem, refusal.errors))
            self.report.results.append(result)
            return
        if described or found.hides_ours or found.hides_a_secret:
            self.report.results.append(result)
            described = described or Described({}, lambda: None)
            yield _placed(described, found.file, found.position[0], result.object)
        else:
            self.report.skip(SkipKind.OTHER, found.file, "")


def _placed(described: Described, file: str, line: int, label: str) -> Described:
    return described._replace(facts={"file": file, "line": line, "object": label} | described.facts)


def _judged(described: Described, settings: Settings) -> Facts:
    facts = described.facts
    # Messages quote with care already, and a file's name is no secret.
    shown: Facts = _redacted(facts) | {"file": facts["file"]}

    def is_ignored(code: str) -> bool:
        return settings.ignores(code, facts["object"])

    if case := described.case():
        shown["verdict"] = verdict(case, is_ignored)
        if case.warnings is not None:
            shown["warnings"] = [
                {"code": one.code.value, "field": excerpt(one.field, 400), "detail": one.detail}
                for one in case.warnings
                if not is_ignored(one.code)
            ]
    return shown


def _write(described: list[Facts], reader: _Reader, flags: argparse.Namespace) -> None:
    report, notes = reader.report, reader.passed_over
    for problem in report.problems:
        write_problem(problem, sys.stderr)
    if described and report.skipped:
        notes.append(f"skipped: {skips(report)}")
    if flags.problems and flags.output != "table":
        described = [{key: facts[key] for key in _VERDICT_KEYS} for facts in described]
    if flags.output == "json":
        sys.stdout.write(to_json({"objects": described}))
    elif flags.output == "table":
        write_table(described, sys.stdout)
        if others := sum("state" not in facts for facts in described):
            notes.append(f"the table has only requests; without it, you see {others} more")
    elif described:
        write_facts(described, sys.stdout)
    elif report.checked and flags.problems:
        sys.stdout.write(f"No verdict on {count(report.checked, 'object')} has a problem.\n")
    elif report.checked and flags.pending:
        sys.stdout.write("No request is pending.\n")
    else:
        sys.stdout.write(summary(report) + "\n")
    sys.stderr.writelines(f"{inert(note)}\n" for note in notes)


def _context(flags: argparse.Namespace, now: datetime) -> Context:
    if flags.group and not flags.user:
        raise ArgumentError("--group needs --user")
    if (flags.user or flags.service_account or flags.usage) and flags.policy is None:
        raise ArgumentError("a requester and usages are only for --policy")
    requester = None
    if flags.user:
        requester = UserInfo(username=flags.user, groups=[*flags.group, AUTHENTICATED_GROUP])
    elif flags.service_account:
        requester = service_account_user(*flags.service_account)
    return Context(
        now,
        None if flags.policy is None else _policy(flags.policy),
        () if flags.ca is None else _anchors(flags.ca),
        Asked(requester, flags.signer, flags.usage, flags.expiration_seconds),
    )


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
