"""The log of `workload`. It takes no lock, so a log handler may use a context itself."""

import logging
import time

from k8scerts._common.text import count

log = logging.getLogger("k8scerts.workload")

_PERIOD_SECONDS = 60
_MOST_CAUSES = 10


class Throttle:
    """Logs each cause once a minute, and at most ten causes, so that bad peers cannot flood it."""

    def __init__(self) -> None:
        self._period_ends_at = float("-inf")
        self._causes: set[str] = set()
        self._left_out = 0

    def warn(self, cause: str, detail: str = "") -> None:
        """Log the cause, unless it is held back. `detail`, such as an address, may vary."""
        now = time.monotonic()
        if now >= self._period_ends_at:
            self._period_ends_at, self._causes = now + _PERIOD_SECONDS, set()
        if cause in self._causes or len(self._causes) >= _MOST_CAUSES:
            self._left_out += 1
            return
        self._causes.add(cause)
        left_out, self._left_out = self._left_out, 0
        if left_out:
            detail += f" ({count(left_out, 'earlier line')} left out)"
        log.warning("%s%s", cause, detail)
