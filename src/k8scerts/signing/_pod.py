"""The way of a PodCertificateRequest through a signer."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any, Self

import attrs

from k8scerts._common.text import clip, listing
from k8scerts._common.time import shifted, whole_seconds
from k8scerts.errors import PkiError, SigningError
from k8scerts.models import ConditionType, PCRCondition, PCRStatus
from k8scerts.models import PodCertificateRequest as PCR  # noqa: N817
from k8scerts.models._internal import AnyKeyType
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
    """Skip, check, decide, and fit the lifetime. Nobody approves a PCR, so the signer denies."""
    if skipped := _skipped(pcr):
        return skipped
    if max_lifetime < SHORTEST_POD_LIFE:
        raise SigningError(TOO_SHORT_FOR_PODS)
    if refusal := _unsupported(pcr, key_types, annotations):
        return _denied(pcr, refusal, now)
    # So that a policy can build names from the identity with no fear of what is in it.
    if errors := [*namespace_errors(pcr.metadata), *pod_spec_errors(pcr, ANY_GATE)]:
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
    if pcr.decision:
        return Skipped(pcr, "AlreadyDecided", f"it is already {pcr.state}")
    if not (pcr.spec.stub_pkcs10_request or pcr.spec.pkix_public_key):
        # Failing it would doom a pod that a signer reading another version can serve.
        message = "it shows no key; one with pkixPublicKey must be read as v1beta1"
        return Skipped(pcr, "KeyNotVisible", message)
    return None


def _unsupported(
    pcr: PCR, key_types: Collection[AnyKeyType], known_annotations: Collection[str]
) -> Refusal | None:
    reasons = {}
    try:
        key = None if pcr.key_type in key_types else f"the key is {pcr.key}"
    except PkiError as fault:
        key = f"the key cannot be read, as {fault}"
    if key:
        fix = f"set the volume's keyType to one of {', '.join(key_types)}"
        reasons["UnsupportedKeyType"] = f"{key}: {fix}"
    annotations = pcr.spec.unverified_user_annotations
    if unknown := [name for name in annotations if name not in known_annotations]:
        reasons["InvalidUnverifiedUserAnnotations"] = (
            f"this signer does not know the annotations {listing(unknown)} "
            f"(it knows {listing(known_annotations)})"
        )
    return Refusal(reasons.values(), code=next(iter(reasons))) if reasons else None


def _denied(pcr: PCR, refusal: Refusal, now: datetime) -> Denied[PCR]:
    reason, message = refusal.code or "RefusedByPolicy", str(refusal)
    changed = _decided(pcr, ConditionType.DENIED, reason, message, now)
    return Denied(changed, reason, message, reasons=refusal.reasons)


def failed_pod(pcr: PCR, refusal: Refusal, now: datetime) -> Failed[PCR]:
    reason, message = refusal.code or FAILURE_REASON, str(refusal)
    changed = _decided(pcr, ConditionType.FAILED, reason, message, now)
    return Failed(changed, reason, message, reasons=refusal.reasons)


def _decided(pcr: PCR, kind: str, reason: str, message: str, now: datetime, **fields: Any) -> PCR:
    condition = PCRCondition(
        type=str(kind),
        status="True",
        reason=reason,
        message=clip(message, LONGEST_MESSAGE),
        last_transition_time=whole_seconds(now),
    )
    status = PCRStatus(conditions=[condition], unknown_fields=pcr.status.unknown_fields, **fields)
    return attrs.evolve(pcr, status=status)


@attrs.frozen
class _PodPlan(Plan[PCR]):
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
        is_as_planned = validity is self.validity
        times = (
            validity
            if isinstance(validity, PodValidity)
            else with_refresh(validity.not_before, validity.not_after, self.refresh_fraction)
        )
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
        # A leaf that we planned meets every rule of the server's but perhaps that on its size.
        if (not is_as_planned or len(chain) > MOST_CHAIN_BYTES) and (
            errors := pod_status_errors(changed, PCRStatus(), now)
        ):
            raise SigningError(f"the server would refuse the chain: {errors[0]}")
        return Issued(changed, "Issued", "")
