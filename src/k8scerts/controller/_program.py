"""Running a controller as a whole program: flags, logging and signals."""

import argparse
import asyncio
import faulthandler
import logging
import signal
import sys
from contextlib import suppress
from datetime import timedelta
from typing import NoReturn

from k8scerts._common.text import printable
from k8scerts.controller._calls import DEADLINE, DaemonThreads
from k8scerts.controller._loop import Loop
from k8scerts.controller._probes import read_address
from k8scerts.controller._protocols import Controller
from k8scerts.errors import ArgumentError

_LAST_SECOND = 9.5  # after the signal
_STANDARD_ERROR = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Print the cause alone. In a pod's log, the usage would bury it."""
        self.exit(2, f"{self.prog}: error: {printable(message)}\n")


def parser(description: str | None = None) -> argparse.ArgumentParser:
    """Return a parser with the flags that `run` reads: `--replica`, `--replicas` and `--listen`.

    Add your own flags to it. It answers a bad flag with one line, and so does its `error` method.

    Examples:
        >>> flags = parser("Sign for the mesh.")
        >>> _ = flags.add_argument("trust_domain")
        >>> flags.parse_args(["corp.example", "--replicas", "2"]).replicas
        2
    """
    flags = _Parser(description=description)
    flags.add_argument("--replica", type=int, default=0, help="which one this is, from 0")
    flags.add_argument("--replicas", type=int, default=1, help="how many share the work")
    flags.add_argument(
        "--listen",
        type=_address,
        default="127.0.0.1:0",
        metavar="HOST:PORT",
        help="for /metrics, /healthz and /readyz; :PORT is every address, and the default is a "
        "free port on loopback",
    )
    return flags


def _address(text: str) -> str:
    try:
        read_address(text)
    except ArgumentError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def run(
    controller: Controller,
    options: argparse.Namespace | None = None,
    *,
    deadline: timedelta = DEADLINE,
) -> None:
    """Run a controller until SIGTERM or Ctrl-C, and log to standard error.

    If someone's code still keeps the process alive ten seconds after the signal, this prints where
    each thread is, and ends the process.

    Args:
        controller: What decides on the requests.
        options: What a `parser()` has parsed. By default, the command line is parsed for you.
        deadline: As for `Loop`.

    Raises:
        SystemExit: A flag is wrong, there is no way to log in, or the port is taken.
    """
    options = options or parser().parse_args()
    if not 0 <= options.replica < options.replicas:
        sys.exit("--replica counts from 0, and must be less than --replicas")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        loop = Loop(
            controller,
            replica=options.replica,
            replicas=options.replicas,
            listen=options.listen,
            deadline=deadline,
        )
        asyncio.run(_run_until_signalled(loop))
    except ArgumentError as error:
        sys.exit(str(error))


async def _run_until_signalled(loop: Loop) -> None:
    # A few `asyncio.to_thread` that hang would fill the usual pool, which also looks up host names.
    asyncio.get_running_loop().set_default_executor(DaemonThreads())
    task, is_stopping = asyncio.current_task(), False
    assert task  # This runs as one.

    def stop(*_: object) -> None:
        nonlocal is_stopping
        if not is_stopping:
            # This timer is in C, so it fires even if a policy blocks the event loop.
            faulthandler.dump_traceback_later(_LAST_SECOND, exit=True, file=_STANDARD_ERROR)
        is_stopping = True
        if not task.done():
            task.get_loop().call_soon_threadsafe(task.cancel)

    # As PID 1, a process gets no signal that it does not handle.
    earlier = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        with suppress(asyncio.CancelledError):
            await loop.run()
    finally:
        # A call that was given up may still hold a thread, for which Python waits at its exit.
        if is_stopping and not loop._calls.has_given_up:
            faulthandler.cancel_dump_traceback_later()
        for number, handler in earlier.items():
            signal.signal(number, handler)
