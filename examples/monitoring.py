"""The log, the metrics and the health endpoints of the controllers."""

import collections
import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from http.server import ThreadingHTTPServer

from prometheus_client import Counter, Gauge, MetricsHandler

from k8scerts import CertificateSigningRequest, Resource, apiserver, signing

log = logging.getLogger("controller")

DECISIONS = Counter("k8scerts_decisions", "Decisions that the server has stored.", ["outcome"])
ERRORS = Counter("k8scerts_errors", "Failures, by status code or exception.", ["cause"])
WAITING = Gauge("k8scerts_requests_waiting", "Requests in the work queue.")
OLDEST = Gauge("k8scerts_oldest_pending_seconds", "The age of the oldest request with no answer.")
CA_EXPIRY = Gauge("k8scerts_ca_expiry_timestamp_seconds", "When the CA that signs now ends.")
PROBLEMS = Gauge("k8scerts_rotation_problems", "What the rotation cannot repair.", ["code"])

_last_warned: dict[str, datetime] = {}
_problem_codes: set[str] = set()  # A problem that has gone must show as 0.


def record(outcome: apiserver.Outcome) -> None:
    """Write the audit line of a decision. `!r` keeps a requester's text on its own line."""
    request, word = outcome.request, type(outcome).__name__.lower()
    if isinstance(request, CertificateSigningRequest):
        requester = request.spec.username
    else:
        requester = f"{request.metadata.namespace}/{request.spec.service_account_name}"
    line = f"{word} request={request.metadata.name!r} requester={requester!r}"
    if isinstance(outcome, signing.Issued):
        leaf = outcome.chain[0]
        line += f" serial={leaf.serial_number:x} expires={leaf.not_after.isoformat()}"
        line += f" subject={str(leaf.subject)!r} names={str(leaf.alternative_names)!r}"
    else:
        line += f" reason={outcome.reason!r} message={outcome.message!r}"
    log.info("%s", line)
    DECISIONS.labels(word).inc()


def record_pending(outcome: apiserver.Outcome) -> None:
    log.info("%r stays pending: %s", outcome.request.metadata.name, outcome.message)


def longest_wait(waiting: Iterable[Resource], now: datetime) -> float:
    oldest = min((one.metadata.creation_timestamp or now for one in waiting), default=now)
    return max((now - oldest).total_seconds(), 0)


def report_rotation(plan: signing.Rotation, now: datetime) -> None:
    CA_EXPIRY.set(plan.ca.not_after.timestamp() if plan.ca else 0)
    counts = collections.Counter(problem.code for problem in plan.problems)
    _problem_codes.update(counts)
    for code in _problem_codes:
        PROBLEMS.labels(code).set(counts[code])
    for problem in plan.problems:
        warn_hourly(f"{problem} [{problem.code}]", now)


def warn_hourly(message: str, now: datetime) -> None:
    last = _last_warned.get(message)
    if not last or (now - last).total_seconds() >= 3600:
        _last_warned[message] = now
        log.warning("%s", message)


def listen(address: str, checks: Mapping[str, Callable[[], bool]]) -> None:
    """Serve /metrics, and each check at its own path."""

    class Handler(MetricsHandler):
        timeout = 10

        def do_GET(self) -> None:  # noqa: N802
            if self.path.partition("?")[0] == "/metrics":
                super().do_GET()
            else:
                check = checks.get(self.path)
                self.send_response(404 if not check else 200 if check() else 503)
                self.end_headers()

    host, _, port = address.rpartition(":")
    server = ThreadingHTTPServer((host, int(port)), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    log.info("metrics and health are at http://%s:%d", *server.server_address)
