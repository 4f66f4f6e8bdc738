"""The four answers of a signer, and the status that each one writes."""

from collections.abc import Iterable
from datetime import datetime
from typing import ClassVar, cast

import attrs

from k8scerts._text import clip
from k8scerts._time import whole_seconds
from k8scerts.apiserver._outcome import Outcome, RequestT_co
from k8scerts.models import (
    CertificateSigningRequest,
    ConditionType,
    PCRCondition,
    PCRStatus,
    PodCertificateRequest,
)
from k8scerts.models._csr import with_condition
from k8scerts.models._kinds import Request, RequestT
from k8scerts.pki import Certificate
from k8scerts.pki import _pem as pem
from k8scerts.policy._answers import Refusal
from k8scerts.signing._lifetimes import PodValidity, Validity
from k8scerts.validation._pcr_status import LONGEST_MESSAGE


@attrs.frozen
class Issued(Outcome[RequestT_co]):
    subresource: ClassVar[str] = "status"

    @property
    def chain(self) -> tuple[Certificate, ...]:
        """The leaf, then the intermediates."""
        return self.request.chain


@attrs.frozen
class _Refused(Outcome[RequestT_co]):
    subresource: ClassVar[str] = "status"

    reasons: tuple[str, ...] = attrs.field(default=(), kw_only=True)


@attrs.frozen
class Denied(_Refused[RequestT_co]):
    """The signer will not give this pod a certificate. The kubelet does not ask again."""


@attrs.frozen
class Failed(_Refused[RequestT_co]):
    """A CSR breaks the signer's rules, or a request can never be signed. It is final."""


@attrs.frozen
class Skipped(Outcome[RequestT_co]):
    """Not this signer's to act on, or not now. There is nothing to write."""

    subresource: ClassVar[str] = "status"

    changed: bool = attrs.field(default=False, kw_only=True)


def issued(
    request: RequestT, chain: Iterable[bytes], validity: Validity, now: datetime
) -> Issued[RequestT]:
    text = "".join([pem.encode(pem.CERTIFICATE, der) for der in chain])
    signed: Request
    if isinstance(request, CertificateSigningRequest):
        signed = attrs.evolve(
            request, status=attrs.evolve(request.status, certificate=text.encode())
        )
    else:
        assert isinstance(request, PodCertificateRequest)
        assert isinstance(validity, PodValidity)
        status = PCRStatus(
            conditions=[_pod_condition(ConditionType.ISSUED, "Issued", "", now)],
            certificate_chain=text,
            not_before=validity.not_before,
            begin_refresh_at=validity.begin_refresh_at,
            not_after=validity.not_after,
            unknown_fields=request.status.unknown_fields,
        )
        signed = attrs.evolve(request, status=status)
    return Issued(cast(RequestT, signed), "Issued", "")


def failed(request: RequestT, refusal: Refusal, now: datetime) -> Failed[RequestT]:
    code = refusal.code or "SignerValidationFailure"
    changed = _refused(request, ConditionType.FAILED, code, refusal, now)
    return Failed(changed, code, str(refusal), reasons=refusal.reasons)


def denied(request: RequestT, refusal: Refusal, now: datetime) -> Denied[RequestT]:
    code = refusal.code or "RefusedByPolicy"
    changed = _refused(request, ConditionType.DENIED, code, refusal, now)
    return Denied(changed, code, str(refusal), reasons=refusal.reasons)


def _refused(request: RequestT, kind: str, code: str, refusal: Refusal, now: datetime) -> RequestT:
    message = clip(str(refusal), LONGEST_MESSAGE)
    if isinstance(request, CertificateSigningRequest):
        return cast(RequestT, with_condition(request, kind, code, message, now))
    assert isinstance(request, PodCertificateRequest)
    status = PCRStatus(
        conditions=[_pod_condition(kind, code, message, now)],
        unknown_fields=request.status.unknown_fields,
    )
    return cast(RequestT, attrs.evolve(request, status=status))


def _pod_condition(kind: str, reason: str, message: str, now: datetime) -> PCRCondition:
    return PCRCondition(
        type=str(kind),
        status="True",
        reason=reason,
        message=message,
        last_transition_time=whole_seconds(now),
    )
