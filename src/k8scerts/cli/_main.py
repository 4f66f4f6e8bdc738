"""Arguments in, exit code out."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from k8scerts.cli._flags import make_parser
from k8scerts.cli.output._terminal import inert
from k8scerts.errors import ArgumentError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own, and give its exit code.

    It writes to `sys.stdout` and `sys.stderr`, and leaves them as they were.
    """
    parser = make_parser()
    flags = parser.parse_args(argv)
    # `inspect` and `create` load the signers, which `validate` need not wait for.
    command = importlib.import_module(f"k8scerts.cli._{flags.command}")
    try:
        with _escaping(sys.stdout), _escaping(sys.stderr):
            code: int = command.run(flags, flags.now or datetime.now(UTC))
            sys.stdout.flush()
    except ArgumentError as error:
        parser.exit(2, f"k8scerts {flags.command}: error: {inert(str(error))}\n")
    except BrokenPipeError:
        return 2
    except FileNotFoundError:  # A missing input is reported in its place, so it is not that.
        sys.stderr.write("k8scerts: the current folder no longer exists\n")
        return 2
    except OSError as error:
        sys.stderr.write(f"k8scerts: cannot write the report: {error.strerror}\n")
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def program() -> int:
    """Run `main` in a process that ends with it."""
    gc.freeze()  # Spare it collecting what the imports made.
    code = main()
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return code


@contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """For a while, have a stream escape the characters that its encoding lacks."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(errors=before)
