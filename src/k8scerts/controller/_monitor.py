"""What a controller tells its operator: the log and the metrics."""

import collections
import math
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Metric
from prometheus_client.core import GaugeMetricFamily

from k8scerts._common.text import printable
from k8scerts.apiserver import Outcome
from k8scerts.controller._audit import AuditLine
from k8scerts.controller._errors import NotYetError, OutsideError, RefusalError
from k8scerts.controller._failures import HOUR, FailureLog
from k8scerts.controller._log import log
from k8scerts.models import Request
from k8scerts.signing import RotationStep

_LONGEST_REASON = 1000
# The words of these come from the error of a store or a server, and may differ each time.
_PROBLEMS_WITH_CHANGING_WORDS = ("unreadable-store", "unreadable-bundles")


class Monitor:
    """The log and the metrics of one controller. A process may have several."""

    def __init__(self, failures: FailureLog) -> None:
        self._failures = failures
        self.warn_hourly = failures.warn_hourly
        self._registry = registry = CollectorRegistry()
        self._decisions = Counter(
            "k8scerts_decisions",
            "Decisions that the server has stored.",
            ["outcome"],
            registry=registry,
        )
        self._errors = Counter(
            "k8scerts_errors",
            "Failures, by status code or exception.",
            ["cause"],
            registry=registry,
        )
        self._problems = Gauge(
            "k8scerts_rotation_problems",
            "What the rotation cannot repair.",
            ["code"],
            registry=registry,
        )
        self._gauges: list[tuple[str, str, Callable[[], float | None]]] = []
        self._ca_expiry: float | None = None
        self.add_gauge(
            "k8scerts_ca_expiry_timestamp_seconds",
            "When the CA that signs now ends.",
            lambda: self._ca_expiry,
        )
        self._wasted_at: collections.deque[float] = collections.deque()
        self.add_gauge(
            "k8scerts_wasted_certificates",
            "Certificates that an outside CA has made in the last hour, and that nobody got.",
            self._recent_waste,
        )
        self.last_issued_at = -math.inf  # when the server last stored a certificate of ours
        self._problem_codes: set[str] = set()
        self._status: Sequence[str] = ()

    def add_gauge(self, name: str, meaning: str, read: Callable[[], float | None]) -> None:
        """Add a metric that is absent while `read` returns None, for 0 would be a claim."""
        self._gauges.append((name, meaning, read))

    def collect(self) -> Iterator[Metric]:
        """Yield our metrics, and those that the program has registered with prometheus_client."""
        ours = list(self._registry.collect())
        for name, meaning, read in self._gauges:
            if (value := read()) is not None:
                ours.append(GaugeMetricFamily(name, meaning, value))
        families = {family.name: family for family in prometheus_client.REGISTRY.collect()}
        for family in ours:
            # A controller of the user's own may report its CA or its rotation by itself.
            is_in_use = any(sample.value for sample in family.samples)
            if is_in_use or family.name not in families:
                families[family.name] = family
        yield from families.values()

    def record(self, line: AuditLine) -> None:
        """Log and count a decision that the server has stored."""
        log.info("%s", line.text)
        self._decisions.labels(line.word).inc()
        if line.word == "issued":
            self.last_issued_at = time.monotonic()

    def record_waste(self, request: Request, serial: int | None, cause: str) -> None:
        """Log a certificate that an outside CA has made, and that nobody gets."""
        shown = "unknown" if serial is None else f"{serial:x}"
        log.error("wasted request=%r serial=%s: %s", request.metadata.name, shown, cause)
        self._wasted_at.append(time.monotonic())

    def _recent_waste(self) -> int | None:
        while self._wasted_at and self._wasted_at[0] < time.monotonic() - HOUR:
            self._wasted_at.popleft()
        return len(self._wasted_at) or None

    def record_pending(self, outcome: Outcome[Request]) -> None:
        reason = printable(outcome.message[:_LONGEST_REASON])
        log.info("%r stays pending: %s", outcome.request.metadata.name, reason)

    def record_ca(self, not_after: datetime | None) -> None:
        """Note when the CA that signs ends. The metric is 0 while none signs."""
        self._ca_expiry = not_after.timestamp() if not_after else 0

    def record_rotation(self, step: RotationStep) -> None:
        self.record_ca(step.ca.not_after if step.ca else None)
        for line in step.status:
            if line not in self._status:
                log.info("%s", line)
        self._status = step.status

        counts = collections.Counter(problem.code for problem in step.problems)
        self._problem_codes.update(counts)
        for code in self._problem_codes:  # A problem that has gone must show as 0.
            self._problems.labels(code).set(counts[code])
        for problem in step.problems:
            kind = problem.code if problem.code in _PROBLEMS_WITH_CHANGING_WORDS else None
            self.warn_hourly(f"{problem} [{problem.code}]", kind)

    def report(self, what: str, error: BaseException, request: str = "") -> None:
        """Count a failure, and log it unless one of its kind was logged in the last minute."""
        if isinstance(error, NotYetError):
            return
        cause = (error.__cause__ or error) if isinstance(error, OutsideError) else error
        label = cause.status if isinstance(cause, RefusalError) else type(cause).__name__
        self._errors.labels("TimeoutError" if isinstance(cause, TimeoutError) else label).inc()
        self._failures.report(what, error, request)
