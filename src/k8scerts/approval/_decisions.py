"""The three answers of an approver, and approving or denying by hand.

Upstream: `not_ours` skips what `sarApprover.handle` does, in
pkg/controller/certificates/approver/sarapprove.go (Kubernetes).
"""

from datetime import datetime
from typing import ClassVar

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.text import clip, quote
from k8scerts.apiserver import Outcome
from k8scerts.errors import ApprovalError, ArgumentError
from k8scerts.models import CertificateSigningRequest, ConditionType, Subresource
from k8scerts.models._internal import expect_model, with_condition
from k8scerts.validation._internal import LONGEST_MESSAGE


@attrs.frozen
class _Decision(Outcome[CertificateSigningRequest]):
    subresource: ClassVar[Subresource] = "approval"


@attrs.frozen
class Approved(_Decision):
    """An approver's answer that the request is approved. `changed` is false if it already was."""


@attrs.frozen
class Denied(_Decision):
    """An approver's answer that the request is denied. `changed` is false if it already was."""


@attrs.frozen
class Ignored(_Decision):
    """An approver's answer that it leaves the request as it is.

    There is nothing to write, so `changed` is false. `reason` and `message` say why, for your log.
    """

    changed: bool = attrs.field(default=False, kw_only=True)


def approve(
    csr: CertificateSigningRequest, *, now: datetime, reason: str = "Approved", message: str = ""
) -> Approved:
    """Approve a request by hand. Nothing about the request or the requester is checked.

    Args:
        csr: The request.
        now: The time of the decision.
        reason: The condition's reason, as one word for programs.
        message: The condition's message, for people.

    Returns:
        `Approved`. If its `changed` is true, send it to the `approval` subresource. A request that
        is already approved keeps its reason and message.

    Raises:
        ApprovalError: The request is already denied.

    Examples:
        >>> from k8scerts import approval, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> approved = approval.approve(testing.make_csr(), now=now, message="checked by phone")
        >>> approved.request.state, approved.changed
        ('Approved', True)
        >>> approval.approve(approved.request, now=now).changed
        False
    """
    _refuse_reversal(csr, ConditionType.DENIED)
    if stored := csr.condition(ConditionType.APPROVED):
        return Approved(csr, stored.reason, stored.message, changed=False)
    approved = with_condition(csr, ConditionType.APPROVED, reason, message, now)
    return Approved(approved, reason, message)


def deny(
    csr: CertificateSigningRequest, *, now: datetime, reason: str = "Denied", message: str = ""
) -> Denied:
    """Deny a request by hand.

    Args:
        csr: The request.
        now: The time of the decision.
        reason: The condition's reason, as one word for programs.
        message: The condition's message, for people. It is cut at 32 KiB, so that the object can
            be stored.

    Returns:
        `Denied`. If its `changed` is true, send it to the `approval` subresource. A request that is
        already denied keeps its reason and message.

    Raises:
        ApprovalError: The request is already approved.

    Examples:
        >>> from k8scerts import approval, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> denied = approval.deny(testing.make_csr(name="alice"), now=now, reason="UnknownUser")
        >>> denied.request.state
        'Denied'
        >>> approval.approve(denied.request, now=now)
        Traceback (most recent call last):
            ...
        k8scerts.errors.ApprovalError: "alice" is already Denied, which is final; make a new request
    """
    _refuse_reversal(csr, ConditionType.APPROVED)
    if stored := csr.condition(ConditionType.DENIED):
        return Denied(csr, stored.reason, stored.message, changed=False)
    message = clip(expect(str, message, "message"), LONGEST_MESSAGE)
    denied = with_condition(csr, ConditionType.DENIED, reason, message, now)
    return Denied(denied, reason, message)


def _refuse_reversal(csr: CertificateSigningRequest, opposite: ConditionType) -> None:
    """Raise `ApprovalError` if the request already has the opposite decision."""
    if _expect_csr(csr).condition(opposite):
        name = quote(csr.metadata.name)
        raise ApprovalError(f"{name} is already {opposite}, which is final; make a new request")


def _expect_csr(csr: CertificateSigningRequest) -> CertificateSigningRequest:
    if not isinstance(expect_model(csr), CertificateSigningRequest):
        raise ArgumentError(f"only a CertificateSigningRequest is approved, not a {csr.kind}")
    return csr


def not_ours(csr: CertificateSigningRequest, signer_name: str) -> Ignored | None:
    """Return `Ignored` if the request is another signer's or is already decided, and else None.

    As for the built-in approver, a request that is only Failed still has to be decided.
    """
    if _expect_csr(csr).spec.signer_name != signer_name:
        return Ignored(csr, "OtherSigner", f"it is for {quote(csr.spec.signer_name)}")
    decided = csr.condition(ConditionType.APPROVED) or csr.condition(ConditionType.DENIED)
    if decided or csr.status.certificate:
        return Ignored(csr, "AlreadyDecided", f"it is already {csr.state}")
    return None
