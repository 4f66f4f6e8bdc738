"""The way of a CertificateSigningRequest through a signer.

Upstream: `signer.handle` in pkg/controller/certificates/signer/signer.go (Kubernetes).
"""

from collections.abc import Collection
from datetime import datetime, timedelta

import attrs

from k8scerts._common.text import clip
from k8scerts.models import CertificateSigningRequest as CSR  # noqa: N817
from k8scerts.models import ConditionType
from k8scerts.models._internal import AnyKeyType, key_type_of, with_condition, with_status
from k8scerts.pki import KeyAlgorithm
from k8scerts.policy import Abstention, CSRPolicy, Refusal
from k8scerts.policy._internal import answer_of, invalid_csr
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._lifetimes import Validity, csr_validity
from k8scerts.signing._outcomes import FAILURE_REASON, Failed, Issued, NotIssued, Skipped
from k8scerts.signing._plan import Plan
from k8scerts.signing._profiles import Profile
from k8scerts.validation._internal import LONGEST_MESSAGE


def plan_csr(
    csr: CSR,
    now: datetime,
    *,
    policy: CSRPolicy,
    ca: CertificateAuthority,
    profile: Profile,
    max_lifetime: timedelta,
    key_types: Collection[AnyKeyType],
) -> Plan[CSR] | NotIssued[CSR]:
    """Return the plan of the CSR's certificate, or the outcome if it gets none.

    A CSR that is refused becomes Failed, because only an approver may deny one.
    """
    if skipped := _skipped(csr):
        return skipped
    if refusal := invalid_csr(csr) or unsupported_key(csr, key_types):
        return failed_csr(csr, refusal, now)

    answer = answer_of(policy, policy.decide_csr(csr))
    if isinstance(answer, Abstention):
        return Skipped(csr, "PolicyAbstained", answer.reason)
    if isinstance(answer, Refusal):
        return failed_csr(csr, answer, now)
    content = profile.content(answer, csr.key, now)
    if isinstance(content, Refusal):
        return failed_csr(csr, content, now)

    validity = csr_validity(
        now=now,
        max_lifetime=min(answer.lifetime or max_lifetime, max_lifetime),
        expiration_seconds=csr.spec.expiration_seconds,
        ca_not_after=ca.not_after,
    )
    return _CSRPlan(ca, csr, answer, content, validity, now)


def _skipped(csr: CSR) -> Skipped[CSR] | None:
    """Return `Skipped` unless the CSR is approved and still waits for its certificate."""
    refused = csr.condition(ConditionType.DENIED) or csr.condition(ConditionType.FAILED)
    if refused or csr.status.certificate:
        return Skipped(csr, "AlreadyDecided", f"it is already {csr.state}")
    approval = csr.condition(ConditionType.APPROVED)
    if not approval or approval.status != "True":
        return Skipped(csr, "NotApproved", "it is not approved")
    return None


def unsupported_key(csr: CSR, key_types: Collection[AnyKeyType]) -> Refusal | None:
    """Return a refusal for an ML-DSA key that is not among the signer's key types.

    The signer checks this, because a policy that was written before ML-DSA does not.
    """
    if csr.key.algorithm is KeyAlgorithm.MLDSA and key_type_of(csr.key) not in key_types:
        return Refusal(f"the key is {csr.key}, which is not among this signer's key types")
    return None


def failed_csr(csr: CSR, refusal: Refusal, now: datetime) -> Failed[CSR]:
    """Return the CSR with a Failed condition that gives the refusal's reasons."""
    reason = refusal.code or FAILURE_REASON
    message = str(refusal)
    changed = with_condition(csr, ConditionType.FAILED, reason, clip(message, LONGEST_MESSAGE), now)
    return Failed(changed, reason, message, reasons=refusal.reasons)


class _CSRPlan(Plan[CSR]):
    """The plan for a CSR, whose status takes only the chain."""

    @property
    def request_pem(self) -> str:
        return self.request.pkcs10.pem

    def issued(self, chain: str, validity: Validity, now: datetime) -> Issued[CSR]:
        status = attrs.evolve(self.request.status, certificate=chain.encode())
        return Issued(with_status(self.request, status), "Issued", "")
