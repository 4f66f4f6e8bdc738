"""Failing a request by hand."""

from datetime import datetime
from typing import cast

from k8scerts._common.arguments import expect
from k8scerts._common.text import quote
from k8scerts._common.time import utc
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.models._internal import RequestT, expect_model
from k8scerts.policy import Refusal
from k8scerts.signing._csr import failed_csr
from k8scerts.signing._outcomes import FAILURE_REASON, Failed
from k8scerts.signing._pod import failed_pod


def fail(
    request: RequestT, *, now: datetime, reason: str = FAILURE_REASON, message: str = ""
) -> Failed[RequestT]:
    """Fail a request that your signer will never sign, with a reason of your own.

    This is final. A kubelet does not ask again, so the pod must be deleted. For a fault that may
    pass, write nothing, and try again later.

    Args:
        request: A CSR or a pod request, as stored by the server.
        now: The time of the decision.
        reason: The condition's reason, as one CamelCase word.
        message: The condition's message, for people. It is cut at 32 KiB.

    Returns:
        `Failed`, which you send to the `status` subresource.

    Raises:
        ArgumentError: The request is already issued, denied or failed. Or the reason is not one
            CamelCase word.

    Examples:
        >>> from k8scerts import testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> failed = fail(testing.make_pcr(), now=now, reason="NoRole", message="shop has no role")
        >>> failed.request.state
        'Failed'
    """
    if not isinstance(expect_model(request), CertificateSigningRequest | PodCertificateRequest):
        raise ArgumentError(f"a {request.kind} is not a request")
    if request.state not in ("Pending", "Approved"):
        name = quote(request.metadata.name)
        raise ArgumentError(f"{name} is already {request.state}, which is final")
    refusal = Refusal(expect(str, message, "message"), code=reason)
    if isinstance(request, PodCertificateRequest):
        return cast(Failed[RequestT], failed_pod(request, refusal, utc(now)))
    return cast(Failed[RequestT], failed_csr(request, refusal, utc(now)))
