"""The three answers of an approver."""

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
    """The request is approved. `changed` is false if it already was."""


@attrs.frozen
class Denied(_Decision):
    """The request is denied. `changed` is false if it already was."""


@attrs.frozen
class Ignored(_Decision):
    """Not this approver's to decide, so it stays pending. There is nothing to write."""

    changed: bool = attrs.field(default=False, kw_only=True)


def approve(
    csr: CertificateSigningRequest, *, now: datetime, reason: str = "Approved", message: str = ""
) -> Approved:
    """Approve a request by hand. Nothing about the request or the requester is checked.

    Returns:
        `Approved`, which you send to the `approval` subresource if it has `changed`.

    Raises:
        ApprovalError: The request is denied.
    """
    _refuse_reversal(csr, ConditionType.DENIED)
    if stored := csr.condition(ConditionType.APPROVED):
        return Approved(csr, stored.reason, stored.message, changed=False)
    return Approved(
        with_condition(csr, ConditionType.APPROVED, reason, message, now), reason, message
    )


def deny(
    csr: CertificateSigningRequest, *, now: datetime, reason: str = "Denied", message: str = ""
) -> Denied:
    """Deny a request by hand. A message is cut at 32 KiB, so that the object can be stored.

    Returns:
        `Denied`, which you send to the `approval` subresource if it has `changed`.

    Raises:
        ApprovalError: The request is approved.
    """
    _refuse_reversal(csr, ConditionType.APPROVED)
    if stored := csr.condition(ConditionType.DENIED):
        return Denied(csr, stored.reason, stored.message, changed=False)
    message = clip(expect(str, message, "message"), LONGEST_MESSAGE)
    return Denied(with_condition(csr, ConditionType.DENIED, reason, message, now), reason, message)


def _refuse_reversal(csr: CertificateSigningRequest, opposite: ConditionType) -> None:
    if _only_csr(csr).condition(opposite):
        name = quote(csr.metadata.name)
        raise ApprovalError(f"{name} is already {opposite}, which is final; make a new request")


def _only_csr(csr: CertificateSigningRequest) -> CertificateSigningRequest:
    if not isinstance(expect_model(csr), CertificateSigningRequest):
        raise ArgumentError(f"only a CertificateSigningRequest is approved, not a {csr.kind}")
    return csr


def not_ours(csr: CertificateSigningRequest, signer_name: str) -> Ignored | None:
    """Like the built-in approver, this does not pass over a request that is only Failed."""
    if _only_csr(csr).spec.signer_name != signer_name:
        return Ignored(csr, "OtherSigner", f"it is for {quote(csr.spec.signer_name)}")
    decided = csr.condition(ConditionType.APPROVED) or csr.condition(ConditionType.DENIED)
    if decided or csr.status.certificate:
        return Ignored(csr, "AlreadyDecided", f"it is already {csr.state}")
    return None
