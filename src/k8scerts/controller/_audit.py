"""The line that the log has for each decision that the server has stored."""

from typing import Any, NamedTuple

from k8scerts.apiserver import Outcome
from k8scerts.models import CertificateSigningRequest, Request
from k8scerts.models._internal import dig, items_at
from k8scerts.signing import Issued


class AuditLine(NamedTuple):
    """A decision for the log. `word` is its first word, such as `issued`."""

    word: str
    text: str


class Unconfirmed(NamedTuple):
    """A write whose answer never came. If the server has stored it, the request will show that."""

    line: AuditLine
    status: Any

    def is_in(self, body: Any) -> bool:
        """Return whether the request has the certificate and the conditions that were sent."""
        stored = dig(body, "status")
        for field in ("certificate", "certificateChain"):
            if dig(self.status, field):
                return bool(dig(stored, field) == dig(self.status, field))
        return _conditions(self.status) <= _conditions(stored)


def audit_line(outcome: Outcome[Request]) -> AuditLine:
    request, word = outcome.request, type(outcome).__name__.lower()
    if isinstance(request, CertificateSigningRequest):
        requester = request.spec.username
    else:
        requester = f"{request.metadata.namespace}/{request.spec.service_account_name}"
    # `!r` keeps a requester's text from starting a line of its own.
    text = f"{word} request={request.metadata.name!r} requester={requester!r}"
    if isinstance(outcome, Issued):
        leaf = outcome.chain[0]
        text += f" serial={leaf.serial_number:x} expires={leaf.not_after.isoformat()}"
        text += f" subject={str(leaf.subject)!r} names={str(leaf.alternative_names)!r}"
    else:
        text += f" reason={outcome.reason!r} message={outcome.message!r}"
    return AuditLine(word, text)


def _conditions(status: Any) -> set[tuple[Any, ...]]:
    fields = "type", "reason", "message"
    return {
        tuple(dig(condition, field) or "" for field in fields)
        for condition in items_at(status, "conditions")
    }
