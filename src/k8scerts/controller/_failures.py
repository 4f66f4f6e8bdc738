"""Logging failures so that each is seen, and none floods the log."""

import logging
import time
import traceback
from collections.abc import Callable, Hashable

import aiohttp
import attrs

from k8scerts._common.text import count
from k8scerts.controller._errors import LoginError, RefusalError, describe
from k8scerts.controller._log import log
from k8scerts.errors import K8sCertsError

MINUTE, HOUR = 60, 3600
_MOST_REMEMBERED = 1000
_EXPECTED_ERRORS = (K8sCertsError, OSError, RefusalError, aiohttp.ClientError)
_HARMLESS_STATUSES = {
    409: logging.DEBUG,  # Most likely another replica has done the work.
    410: logging.INFO,  # The watch was too old.
}


@attrs.define
class _Seen:
    quiet_until: float
    held_back: int = 0


class FailureLog:
    """Logs each kind of failure once a minute, however many requests it hits.

    Args:
        explain: Logs the line of a 403, once it has found out which right is missing.
    """

    def __init__(self, explain: Callable[[str, RefusalError], object]) -> None:
        self._explain = explain
        self._seen: dict[Hashable, _Seen] = {}

    def report(self, what: str, error: BaseException, request: str = "") -> None:
        """Log a failure, unless one of its kind was logged in the last minute."""
        kind = what, _kind_of(error)
        is_the_first = kind not in self._seen
        held_back = self._take_turn(kind, MINUTE)
        if held_back is None:
            return
        line = f"{request!r} {what}" if request else what
        line += f": {describe(error)}"
        if held_back:
            line += f" (and {count(held_back, 'failure')} like it since the last such line)"

        if not isinstance(error, _EXPECTED_ERRORS):  # It may be a bug, so say where it was.
            log.error("%s", line, exc_info=error if is_the_first else None)
        elif not isinstance(error, RefusalError):
            log.warning("%s", line)
        elif error.status == 403:
            self._explain(line, error)
        else:
            log.log(_HARMLESS_STATUSES.get(error.status, logging.WARNING), "%s", line)

    def warn_hourly(self, line: str, kind: Hashable = None) -> None:
        """Log a warning, unless that line, or one of that kind, was logged in the last hour."""
        if self._take_turn(kind or line, HOUR) is not None:
            log.warning("%s", line)

    def _take_turn(self, kind: Hashable, quiet_seconds: float) -> int | None:
        """Return how many lines of this kind were held back, or None if this one must be too."""
        now, seen = time.monotonic(), self._seen.pop(kind, _Seen(float("-inf")))
        if now < seen.quiet_until:
            self._seen[kind] = _Seen(seen.quiet_until, seen.held_back + 1)
            return None
        if len(self._seen) >= _MOST_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        self._seen[kind] = _Seen(now + quiet_seconds)
        return seen.held_back


def _kind_of(error: BaseException) -> Hashable:
    """Return what failures of one cause share. Their text may have a name or a trace ID in it."""
    if isinstance(error, LoginError):
        return str(error)
    if isinstance(error, RefusalError):
        if error.status != 403:
            return error.status
        last_part = error.path.rpartition("/")[2]
        return error.status, error.verb, last_part if last_part in ("approval", "status") else ""
    places = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return type(error).__name__, type(error.__cause__).__name__, tuple(places[-1:])
