"""What a controller tells its operator: the log and the metrics."""

import collections
import logging
import time
from collections.abc import Iterator, Sequence
from datetime import datetime

import aiohttp
import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Metric

from k8scerts._common.text import printable
from k8scerts.apiserver import Outcome
from k8scerts.controller._api import RefusalError
from k8scerts.controller._protocols import Controller
from k8scerts.errors import K8sCertsError, SigningError
from k8scerts.models import CertificateSigningRequest, Request
from k8scerts.signing import Issued, RotationStep

log = logging.getLogger("k8scerts.controller")

MINUTE, HOUR = 60, 3600
_MOST_REMEMBERED_LINES = 1000
_EXPECTED_ERRORS = (K8sCertsError, OSError, RefusalError, aiohttp.ClientError)
_HARMLESS_STATUSES = {
    409: logging.DEBUG,  # Most likely another replica has done the work.
    410: logging.INFO,  # The watch was too old.
}


class NotYetError(SigningError):
    """The controller waits, as it should, and has said so. This is neither logged nor counted."""


class Monitor:
    """The log and the metrics of one controller. A process may have several."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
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
        self.waiting = Gauge(
            "k8scerts_requests_waiting", "Requests in the work queue.", registry=registry
        )
        self.oldest_wait = Gauge(
            "k8scerts_oldest_pending_seconds",
            "The age of the oldest request with no answer.",
            registry=registry,
        )
        self._ca_expiry = Gauge(
            "k8scerts_ca_expiry_timestamp_seconds",
            "When the CA that signs now ends.",
            registry=registry,
        )
        self._quiet_until: dict[str, float] = {}  # by line of the log
        self._problem_codes: set[str] = set()
        self._status: Sequence[str] = ()

    def collect(self) -> Iterator[Metric]:
        """Yield our metrics, and those that the program has registered with prometheus_client."""
        families = {family.name: family for family in prometheus_client.REGISTRY.collect()}
        for family in self._registry.collect():
            # A controller of the user's own may report its CA or its rotation by itself.
            is_in_use = any(sample.value for sample in family.samples)
            if is_in_use or family.name not in families:
                families[family.name] = family
        yield from families.values()

    def record(self, outcome: Outcome[Request]) -> None:
        """Write the audit line of a decision that the server has stored."""
        request, word = outcome.request, type(outcome).__name__.lower()
        if isinstance(request, CertificateSigningRequest):
            requester = request.spec.username
        else:
            requester = f"{request.metadata.namespace}/{request.spec.service_account_name}"
        # `!r` keeps a requester's text from starting a line of its own.
        line = f"{word} request={request.metadata.name!r} requester={requester!r}"
        if isinstance(outcome, Issued):
            leaf = outcome.chain[0]
            line += f" serial={leaf.serial_number:x} expires={leaf.not_after.isoformat()}"
            line += f" subject={str(leaf.subject)!r} names={str(leaf.alternative_names)!r}"
        else:
            line += f" reason={outcome.reason!r} message={outcome.message!r}"
        log.info("%s", line)
        self._decisions.labels(word).inc()

    def record_pending(self, outcome: Outcome[Request]) -> None:
        log.info("%r stays pending: %s", outcome.request.metadata.name, printable(outcome.message))

    def record_ca(self, not_after: datetime | None) -> None:
        """Note when the CA that signs ends. The metric is 0 while none signs."""
        self._ca_expiry.set(not_after.timestamp() if not_after else 0)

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
            self.warn_hourly(f"{problem} [{problem.code}]")

    def warn_hourly(self, line: str) -> None:
        if self._is_news(line, HOUR):
            log.warning("%s", line)

    def _count(self, error: BaseException) -> None:
        cause = error.status if isinstance(error, RefusalError) else type(error).__name__
        self._errors.labels(cause).inc()

    def report(self, what: str, error: BaseException) -> None:
        """Count a failure, and log it unless the same line was logged in the last minute."""
        if isinstance(error, NotYetError):
            return
        self._count(error)
        is_expected = isinstance(error, _EXPECTED_ERRORS)
        cause = printable(str(error)) if is_expected else ""
        line = f"{what}: {cause or repr(error)}"
        if not self._is_news(line, MINUTE):
            return
        if not is_expected:
            log.error("%s", line, exc_info=error)
        elif not isinstance(error, RefusalError):
            log.warning("%s", line)
        elif error.status == 403:
            log.error("%s; it needs the roles %s", line, self._roles())
        else:
            log.log(_HARMLESS_STATUSES.get(error.status, logging.WARNING), "%s", line)

    def _roles(self) -> str:
        name, duties = self._controller.signer_name, self._controller.duties
        return " and ".join(f"`k8scerts create role {duty} --signer {name}`" for duty in duties)

    def _is_news(self, line: str, quiet_seconds: float) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get(line, now):
            return False
        if len(self._quiet_until) >= _MOST_REMEMBERED_LINES:
            self._quiet_until.clear()
        self._quiet_until[line] = now + quiet_seconds
        return True
