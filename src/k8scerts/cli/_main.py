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
    """Run the `k8scerts` command, and return its exit code.

    It writes to `sys.stdout` and `sys.stderr`, and leaves their settings as they were.

    Args:
        argv: The arguments, without the program's name. The default is those of the process.

    Returns:
        0 for success. 1 if the input fails the check, as each command's `--help` defines it. 2 if
        the input cannot be read or the output cannot be written. 130 after an interrupt.

    Raises:
        SystemExit: With 2 if the arguments or the settings are wrong, and with 0 after `--help`
            or `--version`.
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
    except BrokenPipeError:  # The reader has gone, as `head` does, and needs no message.
        return 2
    except FileNotFoundError:  # It cannot be an input file, which the command reports itself.
        sys.stderr.write("k8scerts: the current folder no longer exists\n")
        return 2
    except OSError as error:
        sys.stderr.write(f"k8scerts: cannot write the report: {error.strerror}\n")
        return 2
    except KeyboardInterrupt:
        return 130
    return code


def program() -> int:
    """Run `main` as the whole work of a process, and return its exit code.

    Unlike `main`, this may change the garbage collector and standard output for good.
    """
    gc.freeze()  # What the imports made is never garbage, so the collector need not visit it.
    code = main()
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return code


@contextmanager
def _escaping(stream: object) -> Iterator[None]:
    """Within the block, make a stream escape the characters that its encoding lacks."""
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(errors=before)
