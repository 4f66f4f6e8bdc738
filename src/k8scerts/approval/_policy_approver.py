"""An approver that asks a CSR policy, so that a request is judged before it is approved."""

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
    """An approver for one signer that decides by a CSR policy, such as `AllowList`.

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

    Raises:
        ArgumentError: The signer name is not valid, or the policy has no `decide_csr` method.

    Examples:
        >>> from k8scerts import approval, policy, testing
        >>> from k8scerts.pki import Name
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> allowed = policy.AllowList(
        ...     subjects=[Name(common_name="web-*")], usages=["digital signature", "client auth"]
        ... )
        >>> approver = approval.PolicyApprover("example.com/mesh", allowed)
        >>> csr = testing.make_csr("web-0", signer_name="example.com/mesh")
        >>> approver.decide(csr, now=now).request.state
        'Approved'
        >>> csr = testing.make_csr("admin", signer_name="example.com/mesh")
        >>> approver.decide(csr, now=now).request.state
        'Denied'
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
        review = partial(self._review, csr)
        answer = invalid_csr(csr) or reviewed_decision(self.policy, csr, review)
        if isinstance(answer, Abstention):
            return Ignored(csr, "PolicyAbstained", answer.reason)
        if isinstance(answer, Refusal):
            return deny(csr, now=now, reason=answer.code or "RefusedByPolicy", message=str(answer))

        if answer.rule:
            message = f"the rule {quote(answer.rule)} allows it"
        else:
            message = "the policy allows it"
        if self._enforces(answer):
            message += ", and it asks for nothing beyond that"
        return approve(csr, now=now, reason="AllowedByPolicy", message=message)

    def _enforces(self, template: Template) -> bool:
        """Return whether a request must stay inside this template."""
        is_built_in = self.signer_name in RULES
        is_from_a_document = bool(template.rule)
        return self.enforce_template or is_built_in or is_from_a_document

    def _review(self, csr: CertificateSigningRequest, template: Template) -> Template | Refusal:
        """Return the template, or a refusal if it is enforced and the request goes beyond it."""
        if not self._enforces(template):
            return template
        if excess := list(beyond_template(csr, template, self.signer_duration)):
            return refusal_by(template.rule, excess)
        return template
