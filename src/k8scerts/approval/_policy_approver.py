"""A signer's policy, asked before the approval and not after."""

import warnings
from datetime import datetime, timedelta
from functools import partial

import attrs

from k8scerts._common.arguments import positive, type_checked
from k8scerts._common.text import quote
from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny, not_ours
from k8scerts.approval._template_check import beyond_template
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest
from k8scerts.models._internal import DEFAULT_DURATION, RULES
from k8scerts.policy import Abstention, BuiltinPolicy, CSRPolicy, Refusal, Template
from k8scerts.policy._internal import invalid_csr, refusal_by, reviewed_decision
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
            unless that signer runs the same policy. For a policy document it is always on.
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
            for a request that is another signer's, that is already decided, or on which the
            policy abstains.
        """
        if ignored := not_ours(csr, self.signer_name):
            return ignored
        answer = invalid_csr(csr) or reviewed_decision(self.policy, csr, partial(self._review, csr))
        if isinstance(answer, Abstention):
            return Ignored(csr, "PolicyAbstained", answer.reason)
        if isinstance(answer, Refusal):
            return deny(csr, now=now, reason=answer.code or "RefusedByPolicy", message=str(answer))
        message = (
            f"the rule {quote(answer.rule)} allows it" if answer.rule else "the policy allows it"
        )
        if self._enforces(answer):
            message += ", and it asks for nothing beyond that"
        return approve(csr, now=now, reason="AllowedByPolicy", message=message)

    def _enforces(self, template: Template) -> bool:
        return self.enforce_template or self.signer_name in RULES or bool(template.rule)

    def _review(self, csr: CertificateSigningRequest, template: Template) -> Template | Refusal:
        excess = (
            list(beyond_template(csr, template, self.signer_duration))
            if self._enforces(template)
            else []
        )
        return refusal_by(template.rule, excess) if excess else template
