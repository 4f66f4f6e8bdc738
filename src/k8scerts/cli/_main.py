"""Arguments in, exit code out."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from datetime import UTC, datetime

from k8scerts.cli._flags import make_parser
from k8scerts.cli.output._terminal import inert
from k8scerts.errors import ArgumentError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own, and give its exit code."""
    if argv is None:  # The process is ours: spare it collecting what the imports made.
        gc.freeze()
    parser = make_parser()
    flags = parser.parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # `inspect` and `create` load the signers, which `validate` need not wait for.
    command = importlib.import_module(f"k8scerts.cli._{flags.command}")
    try:
        code: int = command.run(flags, flags.now or datetime.now(UTC))
        sys.stdout.flush()
    except ArgumentError as error:
        parser.exit(2, f"k8scerts {flags.command}: error: {inert(str(error))}\n")
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            sys.stderr.write(f"k8scerts: cannot write the report: {error.strerror}\n")
        # Or Python would try the flush again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 2
    except KeyboardInterrupt:
        return 130
    return code
