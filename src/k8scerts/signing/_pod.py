"""The way of a PodCertificateRequest through a signer.

Upstream: `ValidatePodCertificateRequestStatusUpdate` in
pkg/apis/certificates/validation/validation.go (Kubernetes) judges the status that is made here.
"""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any, Self

import attrs

from k8scerts._common.text import clip, listing
from k8scerts._common.time import shifted, whole_seconds
from k8scerts.errors import PkiError, SigningError
from k8scerts.models import ConditionType, PCRCondition, PCRStatus
from k8scerts.models import PodCertificateRequest as PCR  # noqa: N817
from k8scerts.models._internal import AnyKeyType, with_status
from k8scerts.pki._internal import pem
from k8scerts.policy import Abstention, PodPolicy, Refusal
from k8scerts.policy._internal import answer_of
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._lifetimes import (
    PodValidity,
    Validity,
    ordered_validity,
    pod_validity,
    with_refresh,
)
from k8scerts.signing._outcomes import FAILURE_REASON, Denied, Failed, Issued, NotIssued, Skipped
from k8scerts.signing._plan import Plan
from k8scerts.signing._profiles import Profile
from k8scerts.validation._internal import (
    ANY_GATE,
    LONGEST_MESSAGE,
    MOST_CHAIN_BYTES,
    SHORTEST_POD_LIFE,
    leaf_name_errors,
    namespace_errors,
    pod_spec_errors,
    pod_status_errors,
)

TOO_SHORT_FOR_PODS = "max_lifetime is under an hour, the least that a pod may be issued"


def plan_pod(
    pcr: PCR,
    now: datetime,
    *,
    policy: PodPolicy,
    ca: CertificateAuthority,
    profile: Profile,
    max_lifetime: timedelta,
    key_types: Collection[AnyKeyType],
    annotations: Collection[str],
    refresh_fraction: float,
) -> Plan[PCR] | NotIssued[PCR]:
    """Return the plan of the pod's certificate, or the outcome if it gets none.

    A pod request has no approver, so it is the signer that denies one. A request becomes Failed if
    it is invalid, or if the policy's answer cannot be issued.
    """
    if skipped := _skipped(pcr):
        return skipped
    if max_lifetime < SHORTEST_POD_LIFE:
        raise SigningError(TOO_SHORT_FOR_PODS)
    if refusal := _unsupported(pcr, key_types, annotations):
        return _denied(pcr, refusal, now)
    # A policy builds names from the pod's identity, so it must never see an invalid one.
    errors = [*namespace_errors(pcr.metadata), *pod_spec_errors(pcr, ANY_GATE)]
    if errors:
        return failed_pod(pcr, Refusal(map(str, errors), code="InvalidRequest"), now)

    answer = answer_of(policy, policy.decide_pod(pcr))
    if isinstance(answer, Abstention):
        return Skipped(pcr, "PolicyAbstained", answer.reason)
    if isinstance(answer, Refusal):
        return _denied(pcr, answer, now)
    if errors := list(leaf_name_errors(answer.alternative_names)):
        return failed_pod(pcr, Refusal(error.cause for error in errors), now)
    content = profile.content(answer, pcr.key, now)
    if isinstance(content, Refusal):
        return failed_pod(pcr, content, now)

    validity = pod_validity(
        now=now,
        max_expiration_seconds=pcr.spec.max_expiration_seconds,
        lifetime=min(answer.lifetime or max_lifetime, max_lifetime),
        ca_not_before=ca.not_before,
        ca_not_after=ca.not_after,
        refresh_fraction=refresh_fraction,
    )
    return _PodPlan(ca, pcr, answer, content, validity, now, refresh_fraction)


def _skipped(pcr: PCR) -> Skipped[PCR] | None:
    """Return `Skipped` if the request is already decided, or if its key cannot be seen."""
    if pcr.decision:
        return Skipped(pcr, "AlreadyDecided", f"it is already {pcr.state}")
    if not (pcr.spec.stub_pkcs10_request or pcr.spec.pkix_public_key):
        # It must not fail, because a signer that reads another API version can still sign it.
        message = "it shows no key; one with pkixPublicKey must be read as v1beta1"
        return Skipped(pcr, "KeyNotVisible", message)
    return None


def _unsupported(
    pcr: PCR, key_types: Collection[AnyKeyType], known_annotations: Collection[str]
) -> Refusal | None:
    """Return a refusal if the signer does not take the pod's key type or its annotations."""
    codes, reasons = [], []
    if cause := _key_fault(pcr, key_types):
        fix = f"set the volume's keyType to one of {', '.join(key_types)}"
        codes.append("UnsupportedKeyType")
        reasons.append(f"{cause}: {fix}")

    annotations = pcr.spec.unverified_user_annotations
    unknown = [name for name in annotations if name not in known_annotations]
    if unknown:
        codes.append("InvalidUnverifiedUserAnnotations")
        reasons.append(
            f"this signer does not know the annotations {listing(unknown)} "
            f"(it knows {listing(known_annotations)})"
        )

    if not reasons:
        return None
    return Refusal(reasons, code=codes[0])  # A condition has room for only one code.


def _key_fault(pcr: PCR, key_types: Collection[AnyKeyType]) -> str | None:
    """Return why the signer does not take the pod's key, or None if it does."""
    try:
        if pcr.key_type in key_types:
            return None
        return f"the key is {pcr.key}"
    except PkiError as fault:
        return f"the key cannot be read, as {fault}"


def _denied(pcr: PCR, refusal: Refusal, now: datetime) -> Denied[PCR]:
    """Return the request with a Denied condition that gives the refusal's reasons."""
    reason = refusal.code or "RefusedByPolicy"
    message = str(refusal)
    changed = _decided(pcr, ConditionType.DENIED, reason, message, now)
    return Denied(changed, reason, message, reasons=refusal.reasons)


def failed_pod(pcr: PCR, refusal: Refusal, now: datetime) -> Failed[PCR]:
    """Return the request with a Failed condition that gives the refusal's reasons."""
    reason = refusal.code or FAILURE_REASON
    message = str(refusal)
    changed = _decided(pcr, ConditionType.FAILED, reason, message, now)
    return Failed(changed, reason, message, reasons=refusal.reasons)


def _decided(pcr: PCR, kind: str, reason: str, message: str, now: datetime, **fields: Any) -> PCR:
    """Return the request with a new status: one condition of this kind, and the `fields`."""
    condition = PCRCondition(
        type=str(kind),
        status="True",
        reason=reason,
        message=clip(message, LONGEST_MESSAGE),
        last_transition_time=whole_seconds(now),
    )
    status = PCRStatus(conditions=[condition], unknown_fields=pcr.status.unknown_fields, **fields)
    return with_status(pcr, status)


@attrs.frozen
class _PodPlan(Plan[PCR]):
    """The plan for a pod request, whose status takes the chain and three times."""

    refresh_fraction: float

    @property
    def request_pem(self) -> str:
        return pem.encode(pem.REQUEST, self.request.spec.stub_pkcs10_request)

    def for_outside_ca(self, backdate: timedelta) -> Self:
        validity = ordered_validity(
            self.validity,
            start=whole_seconds(max(shifted(self.now, -backdate), self.ca.not_before)),
            max_expiration_seconds=self.request.spec.max_expiration_seconds,
            ca_not_after=self.ca.not_after,
            refresh_fraction=self.refresh_fraction,
        )
        return attrs.evolve(self, validity=validity)

    def issued(self, chain: str, validity: Validity, now: datetime) -> Issued[PCR]:
        if isinstance(validity, PodValidity):
            times = validity
        else:
            times = with_refresh(validity.not_before, validity.not_after, self.refresh_fraction)
        changed = _decided(
            self.request,
            ConditionType.ISSUED,
            "Issued",
            "",
            now,
            certificate_chain=chain,
            not_before=times.not_before,
            begin_refresh_at=times.begin_refresh_at,
            not_after=times.not_after,
        )
        # A leaf with the times that we planned can break only one of the server's rules: that on
        # the size of the chain. So the slow check of all the rules is seldom needed.
        is_as_planned = validity is self.validity
        if not is_as_planned or len(chain) > MOST_CHAIN_BYTES:
            errors = pod_status_errors(changed, PCRStatus(), now)
            if errors:
                raise SigningError(f"the server would refuse the chain: {errors[0]}")
        return Issued(changed, "Issued", "")
