"""The log of `workload`. It takes no lock, so a log handler may use a context itself."""

import logging
import time

from k8scerts._common.text import count

log = logging.getLogger("k8scerts.workload")

_PERIOD_SECONDS = 60
_MOST_CAUSES = 10


class Throttle:
    """A limit on warnings, so that bad peers cannot flood the log.

    In each minute it logs at most ten causes, and each of them once.
    """

    def __init__(self) -> None:
        self._period_ends_at = float("-inf")
        self._causes: set[str] = set()
        self._left_out = 0

    def warn(self, cause: str, detail: str = "") -> None:
        """Log the cause, unless the limit holds it back.

        `detail`, such as an address, is added to the line. It does not make the cause a new one.
        """
        now = time.monotonic()
        if now >= self._period_ends_at:
            self._period_ends_at = now + _PERIOD_SECONDS
            self._causes = set()
        if cause in self._causes or len(self._causes) >= _MOST_CAUSES:
            self._left_out += 1
            return
        self._causes.add(cause)
        left_out, self._left_out = self._left_out, 0
        if left_out:
            detail += f" ({count(left_out, 'earlier line')} left out)"
        log.warning("%s%s", cause, detail)
