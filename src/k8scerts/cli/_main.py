"""Arguments in, exit code out."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NoReturn

from k8scerts import __version__
from k8scerts._text import quote, suggestion
from k8scerts._time import parse_time
from k8scerts.cli import _validate
from k8scerts.cli.output import _terminal
from k8scerts.cli.output._formats import FORMATS, to_json
from k8scerts.errors import ArgumentError
from k8scerts.lint import Code
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, NEWEST, OLDEST

_EXIT_CODES = {
    "validate": "0 if clean, 1 if an object is invalid",
    "inspect": "0 if all was shown, valid or not, 1 if an object cannot be decoded",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(_terminal.inert(message))  # It may quote the name of a file.


def _release(text: str) -> int:
    try:
        return Release(text).minor
    except ArgumentError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _moment(text: str) -> datetime:
    moment = parse_time(text) or parse_time(f"{text}T00:00:00Z")
    if not moment or not 1970 <= moment.year < 9000:
        raise argparse.ArgumentTypeError(f"{quote(text)} is not a time like 2026-01-02T15:04:05Z")
    return moment


def _codes(text: str) -> list[str]:
    codes = [code.strip() for code in text.split(",")]
    for code in codes:
        if code not in list(Code):
            fix = suggestion(code, Code)
            raise argparse.ArgumentTypeError(f"{quote(code)} is not the code of a warning; {fix}")
    return codes


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="k8scerts",
        description="Check and read Kubernetes certificate objects, with no cluster.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"k8scerts {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, formats: list[str]) -> argparse.ArgumentParser:
        epilog = f"Exit code: {_EXIT_CODES[name]}, 2 for a wrong call or unreadable input."
        sub = commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
        )
        sub.add_argument("files", nargs="+", metavar="FILE", help="YAML or JSON, a folder, or -")
        sub.add_argument("-o", "--output", choices=["text", *formats], default="text")
        sub.add_argument("--now", type=_moment, metavar="TIME", help="judge dates at this time")
        return sub

    validate = command(
        "validate", "report what the server would refuse, and what will not work", list(FORMATS)
    )
    validate.add_argument(
        "-k",
        "--kubernetes-version",
        type=_release,
        default=DEFAULT_RELEASE.minor,
        metavar="RELEASE",
        help=f"versions and fields must exist in it: 1.{OLDEST} to 1.{NEWEST} (the default)",
    )
    validate.add_argument("--old", metavar="FILE", help="check an update of these stored objects")
    validate.add_argument("--subresource", choices=["status", "approval"], help="with --old")
    validate.add_argument("--strict", action="store_true", help="fail on warnings too")
    validate.add_argument(
        "--ignore", type=_codes, action="extend", default=[], metavar="CODE", help="drop a warning"
    )
    command("inspect", "show what an approver needs to see", ["json"])
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    if argv is None:  # The process is ours: spare it collecting what the imports made.
        gc.freeze()
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "validate":
        if arguments.old == "":
            parser.error("--old is empty; is the variable that fills it set?")
        if arguments.subresource and not arguments.old:
            parser.error("--subresource needs --old")
        if arguments.old == "-" and "-" in arguments.files:
            parser.error("standard input can be read only once")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    run = _run_validate if arguments.command == "validate" else _run_inspect
    try:
        code = run(arguments, arguments.now or datetime.now(UTC))
        sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            sys.stderr.write(f"k8scerts: cannot write the report: {error.strerror}\n")
        # Or Python would try the flush again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def _run_validate(arguments: argparse.Namespace, now: datetime) -> int:
    options = _validate.Options(
        now=now,
        minor=arguments.kubernetes_version,
        strict=arguments.strict,
        ignore=frozenset(arguments.ignore),
        old=arguments.old,
        subresource=arguments.subresource,
    )
    report = _validate.run(arguments.files, options)
    if arguments.output == "text":
        _terminal.write_text(report, sys.stdout, sys.stderr)
    else:
        sys.stdout.write(FORMATS[arguments.output](report))
    return report.exit_code()


def _run_inspect(arguments: argparse.Namespace, now: datetime) -> int:
    from k8scerts.cli import _inspect  # It loads the signers, which validate need not wait for.

    described, report = _inspect.run(arguments.files, now)
    for problem in report.problems:
        _terminal.write_problem(problem, sys.stderr)
    if arguments.output == "json":
        sys.stdout.write(to_json({"objects": described}))
    elif described:
        _inspect.write_text(described, sys.stdout)
    else:
        sys.stdout.write(_terminal.summary(report) + "\n")
    return report.exit_code()
