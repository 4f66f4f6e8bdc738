"""The final answer to a request that is too large to be put to a policy."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from k8scerts import approval, signing
from k8scerts._common.text import size
from k8scerts.apiserver import Duty, Outcome
from k8scerts.controller._streams import Json
from k8scerts.models import CertificateSigningRequest, Request

LARGEST_REQUEST = 128 * 1024  # One with a thousand names has 40 KiB.
_REASON = "RequestTooLarge"


def size_of(body: Json) -> int:
    """Return the size in JSON of what the requester wrote, which no answer of ours adds to."""
    parts = [body["metadata"] | {"managedFields": None}, body.get("spec")]
    return size(json.dumps(parts, ensure_ascii=False))


def refusal(request: Request, length: int, duties: Sequence[Duty], now: datetime) -> Outcome[Any]:
    """Deny the request if we are its approver, and fail it if we are its signer."""
    message = (
        f"it has {length // 1024} KiB, and this controller takes {LARGEST_REQUEST // 1024} KiB at "
        "most; ask for fewer names, or leave out large annotations"
    )
    if isinstance(request, CertificateSigningRequest) and request.is_pending:
        if Duty.APPROVER in duties:
            return approval.deny(request, now=now, reason=_REASON, message=message)
        return signing.Skipped(request, "NotApproved", "it is not approved")
    return signing.fail(request, now=now, reason=_REASON, message=message)
