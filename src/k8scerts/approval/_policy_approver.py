"""A signer's policy, asked before the approval and not after."""

import warnings
from datetime import datetime, timedelta

import attrs

from k8scerts._arguments import positive, type_checked
from k8scerts._builtin_signers import DEFAULT_DURATION, RULES
from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny, not_ours
from k8scerts.approval._template_check import beyond_template
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest
from k8scerts.policy import BuiltinPolicy, CSRPolicy, Refusal
from k8scerts.policy._internal import answer_of, invalid_csr
from k8scerts.validation._internal import valid_signer_name


@attrs.frozen(field_transformer=type_checked)
class PolicyApprover:
    """Turns a CSR policy, such as `AllowList`, into an approver for one signer.

    A built-in signer issues what the request asks for, and never sees the policy's template. So
    for those signers, a request is denied if its certificate would have a subject attribute, a
    name, a usage or a lifetime beyond the template.

    Args:
        signer_name: Requests for other signers are ignored.
        policy: An object with a `decide_csr` method.
        signer_duration: What the signer issues when a request has no `expirationSeconds`, and
            the most that it issues. For the built-in signers it is `--cluster-signing-duration`.
        enforce_template: Apply the same check for a signer that is not built in. Turn it on
            unless that signer runs the same policy.
    """

    signer_name: str = attrs.field(converter=valid_signer_name)
    policy: CSRPolicy
    signer_duration: timedelta = attrs.field(
        default=DEFAULT_DURATION, converter=positive, kw_only=True
    )
    enforce_template: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.policy, CSRPolicy) or isinstance(self.policy, type):
            raise ArgumentError("an approver's policy is an object with a decide_csr method")
        if type(self.policy) is BuiltinPolicy:
            warnings.warn(
                "as an approver, BuiltinPolicy gives any identity to anyone who may create a "
                "request; use a policy that looks at the requester",
                stacklevel=3,
            )

    def decide(
        self, csr: CertificateSigningRequest, *, now: datetime
    ) -> Approved | Denied | Ignored:
        """Decide on one request. Who asks is checked only if the policy checks it.

        Returns:
            `Approved` or `Denied`, which you send to the `approval` subresource; or `Ignored`
            for a request that is another signer's or is already decided.
        """
        if ignored := not_ours(csr, self.signer_name):
            return ignored
        answer = answer_of(self.policy, invalid_csr(csr) or self.policy.decide_csr(csr))
        if isinstance(answer, Refusal):
            return deny(csr, now=now, reason=answer.code or "RefusedByPolicy", message=str(answer))

        message = "the policy allows it"
        if self.enforce_template or self.signer_name in RULES:
            if excess := "; ".join(beyond_template(csr, answer, self.signer_duration)):
                return deny(csr, now=now, reason="RefusedByPolicy", message=excess)
            message += ", and it asks for nothing beyond the policy's template"
        return approve(csr, now=now, reason="AllowedByPolicy", message=message)
