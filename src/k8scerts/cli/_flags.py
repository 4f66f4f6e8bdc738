"""The commands and their flags."""

import argparse
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any, NoReturn, TypeVar

from k8scerts import __version__
from k8scerts._common.text import quote
from k8scerts._common.time import parse_time
from k8scerts.apiserver import Duty
from k8scerts.cli._settings import CONFIG_FILES, Selection
from k8scerts.cli.output._formats import FORMATS
from k8scerts.cli.output._terminal import inert
from k8scerts.errors import ArgumentError
from k8scerts.models import SignerName
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    DEFAULT_RELEASE,
    NEWEST,
    OLDEST,
    label_problem,
    subdomain_problem,
)

T = TypeVar("T")


class _Parser(argparse.ArgumentParser):
    """A parser whose error messages are safe to print."""

    def error(self, message: str) -> NoReturn:
        super().error(inert(message))  # It may quote the name of a file.


def _moment(text: str) -> datetime:
    """Read a time, or a date, which stands for its midnight in UTC."""
    moment = parse_time(text) or parse_time(f"{text}T00:00:00Z")
    if not moment or not 1970 <= moment.year < 9000:
        raise argparse.ArgumentTypeError(f"{quote(text)} is not a time like 2026-01-02T15:04:05Z")
    return moment


def _checked(read: Callable[[str], T]) -> Callable[[str], T]:
    """Return a `type` for argparse that prints the message of the reader's `ArgumentError`."""

    def checked(text: str) -> T:
        try:
            return read(text)
        except ArgumentError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _selections(text: str) -> list[Selection]:
    """Read `CODE[:OBJECT],...`."""
    return [Selection.parse(part) for part in text.split(",")]


def _pair(text: str) -> tuple[str, str]:
    """Read `NAME=VALUE`."""
    key, equals, value = text.partition("=")
    if not equals:
        raise ArgumentError(f"{quote(text)} is not NAME=VALUE")
    return key.strip(), value.strip()


def _account(text: str) -> tuple[str, str]:
    """Read the `NAMESPACE/NAME` of a service account."""
    namespace, _, name = text.partition("/")
    if label_problem(namespace) or subdomain_problem(name):
        raise ArgumentError(f"it takes NAMESPACE/NAME, not {quote(text)}")
    return namespace, name


def _gates(text: str) -> list[tuple[str, bool]]:
    """Read `GATE=BOOL,...`."""
    pairs = [_pair(part) for part in text.split(",") if part.strip()]
    for name, value in pairs:
        if value.lower() not in ("true", "false"):
            raise ArgumentError(f"{quote(name)} must be true or false")
    return [(name, value.lower() == "true") for name, value in pairs]


def _command(
    commands: Any, name: str, purpose: str, exit_codes: str, formats: list[str]
) -> argparse.ArgumentParser:
    """Add a command with the flags that all have. The first format is its default."""
    epilog = f"Exit code: {exit_codes}, 2 for a wrong call or unreadable input."
    command: argparse.ArgumentParser = commands.add_parser(
        name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
    )
    command.add_argument("-o", "--output", choices=formats, default=formats[0])
    command.add_argument("--now", type=_moment, metavar="TIME", help="judge dates at this time")
    return command


def _add_release(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-k",
        "--kubernetes-version",
        type=_checked(lambda text: Release(text).version),
        metavar="RELEASE",
        help=f"the cluster's release: 1.{OLDEST} to 1.{NEWEST}; the default is {DEFAULT_RELEASE}",
    )
    parser.add_argument(
        "--feature-gates",
        action="extend",
        default=[],
        type=_checked(_gates),
        metavar="GATE=BOOL",
        help="the cluster's gates",
    )


def _add_settings(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `validate` and `inspect` share."""
    _add_release(parser)
    parser.add_argument(
        "--ignore",
        action="extend",
        default=[],
        type=_checked(_selections),
        metavar="CODE[:OBJECT]",
        help="drop a warning, on all objects or on one such as Pod/web",
    )
    config = parser.add_mutually_exclusive_group()
    config.add_argument(
        "--config", metavar="FILE", help=f"in place of the nearest {' or '.join(CONFIG_FILES)}"
    )
    config.add_argument("--no-config", action="store_true", help="read no settings file")


def _add_validate(commands: Any) -> None:
    purpose = "report what the server would refuse, and what will not work"
    command = _command(
        commands, "validate", purpose, "0 if clean, 1 if an object is invalid", ["text", *FORMATS]
    )
    command.add_argument("files", nargs="+", metavar="FILE", help="YAML or JSON, a folder, or -")
    _add_settings(command)
    command.add_argument(
        "--fatal",
        action="extend",
        default=[],
        type=_checked(_selections),
        metavar="CODE[:OBJECT]",
        help="make a warning an error",
    )
    command.add_argument(
        "--exclude", action="append", default=[], metavar="PATTERN", help="skip a name or a glob"
    )
    command.add_argument("--old", metavar="FILE", help="check an update of these stored objects")
    command.add_argument("--subresource", choices=["status", "approval"], help="with --old")
    command.add_argument(
        "--stdin-name", metavar="PATH", help="the file that - stands for, or the chart's folder"
    )
    add_switch = partial(command.add_argument, action="store_true")
    add_switch("--strict", help="fail on warnings too")
    add_switch("--fail-if-empty", help="fail when nothing was checked")
    add_switch("--skip-unrelated", help="treat named files as a folder search would")
    add_switch("-v", "--verbose", help="say what was skipped, and why")


def _add_inspect(commands: Any) -> None:
    exit_codes = "0 if all was shown, valid or not, 1 if an object cannot be decoded"
    command = _command(
        commands,
        "inspect",
        "say whether it will work, and show what is in it",
        exit_codes,
        ["text", "json", "table"],
    )
    kinds = "manifests, a request, certificates, a TLS Secret, a kubeconfig, a folder, or -"
    command.add_argument("files", nargs="+", metavar="FILE", help=kinds)
    command.add_argument(
        "--pending", action="store_true", help="show only the requests that are pending"
    )
    command.add_argument(
        "--problems", action="store_true", help="show only the bad verdicts, without the facts"
    )
    command.add_argument(
        "--policy", metavar="FILE", help="show what this policy document would decide"
    )
    command.add_argument("--ca", metavar="FILE", help="verify each certificate against this CA")
    command.add_argument("--strict", action="store_true", help="exit with 1 on a bad verdict")
    _add_settings(command)
    # The settings need these, though only `validate` has flags for them.
    command.set_defaults(exclude=[], fatal=[], fail_if_empty=False)

    asked = command.add_argument_group(
        "with --policy, for a request that does not say these itself"
    )
    who = asked.add_mutually_exclusive_group()
    who.add_argument("--user", metavar="NAME", help="who asks")
    who.add_argument("--service-account", type=_checked(_account), metavar="NAMESPACE/NAME")
    asked.add_argument("--group", action="append", default=[], help="of the user; repeat it")
    asked.add_argument("--usage", action="append", help="repeat it")
    asked.add_argument("--expiration-seconds", type=int, default=600, metavar="SECONDS")
    asked.add_argument("--signer", default="example.com/signer")


def _add_create(commands: Any) -> None:
    purpose = "print a manifest for `kubectl apply -f -`"
    create = commands.add_parser("create", help=purpose, description=purpose, allow_abbrev=False)
    kinds = create.add_subparsers(dest="kind", required=True)
    add_kind = partial(
        _command,
        kinds,
        exit_codes="0 if it was printed, 1 if it would be invalid",
        formats=["yaml", "json"],
    )

    csr = add_kind("csr", "a CertificateSigningRequest from a request file")
    csr.add_argument("file", metavar="FILE", help="a PKCS#10 request in PEM or DER, or -")
    csr.add_argument("--name", default="", help="the default is made from the common name")
    csr.add_argument(
        "--signer",
        default=SignerName.KUBE_APISERVER_CLIENT.value,
        help="the default is %(default)s",
    )
    csr.add_argument("--usage", action="append", help="repeat it; a built-in signer needs none")
    csr.add_argument("--expiration-seconds", type=int, metavar="SECONDS")

    bundle = add_kind("bundle", "a ClusterTrustBundle from CA files")
    bundle.add_argument(
        "files", nargs="+", metavar="FILE", help="CA certificates in any usual form, or -"
    )
    bundle.add_argument(
        "--name", default="roots", help="it gets the signer's prefix; the default is roots"
    )
    bundle.add_argument("--signer", default="", help="the signer that it belongs to")
    bundle.add_argument(
        "--label", type=_checked(_pair), action="append", default=[], metavar="KEY=VALUE"
    )
    _add_release(bundle)

    role = add_kind("role", "the least ClusterRole for a duty and a signer")
    role.add_argument("duty", choices=[duty.value for duty in Duty])
    role.add_argument("--signer", required=True)
    role.add_argument("--name")
    role.add_argument(
        "--service-account",
        action="append",
        default=[],
        type=_checked(_account),
        metavar="NAMESPACE/NAME",
        help="bind it too",
    )


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="k8scerts",
        description="Check, read and make Kubernetes certificate objects, with no cluster.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"k8scerts {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_validate(commands)
    _add_inspect(commands)
    _add_create(commands)
    return parser
