"""A signer's policy, asked before the approval and not after."""

from datetime import datetime

import attrs

from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny, not_ours
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest
from k8scerts.signing._gates import unsound_csr
from k8scerts.signing._policy import CSRPolicy, Refusal, answer_of
from k8scerts.signing._signer import valid_signer_name


@attrs.frozen
class PolicyApprover:
    """Approves, for one signer, what the policy would sign, and denies what it would refuse.

    An approval covers the request as it stands, not the policy's template. So use a policy that
    refuses what it dislikes, or have the signer apply the same one. No shipped policy looks at who
    asks: with `BuiltinPolicy`, anyone who may create a request gets any identity.
    """

    signer_name: str = attrs.field(converter=valid_signer_name)
    policy: CSRPolicy

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.policy, CSRPolicy):
            raise ArgumentError("an approver's policy needs a decide_csr method")

    def decide(
        self, csr: CertificateSigningRequest, *, now: datetime
    ) -> Approved | Denied | Ignored:
        if ignored := not_ours(csr, self.signer_name):
            return ignored
        answer = answer_of(self.policy, unsound_csr(csr) or self.policy.decide_csr(csr))
        if isinstance(answer, Refusal):
            return deny(csr, now=now, reason=answer.code or "RefusedByPolicy", message=str(answer))
        return approve(csr, now=now, reason="AllowedByPolicy", message="it meets the policy")
