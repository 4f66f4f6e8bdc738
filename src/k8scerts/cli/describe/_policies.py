"""What a policy document would decide. The real approver and signer are asked."""

from enum import Enum, auto

import attrs

from k8scerts import _audit, approval
from k8scerts._common.text import quote
from k8scerts.cli.describe._verdicts import Context
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.models import (
    CertificateSigningRequest,
    CSRSpec,
    CSRStatus,
    PCRStatus,
    PodCertificateRequest,
    Resource,
    Usage,
)
from k8scerts.pki import CertificateRequest
from k8scerts.pki._internal import labelled_names
from k8scerts.policy import PolicyDocument, Template
from k8scerts.signing import Issued, Skipped
from k8scerts.validation import validate_signer_name


class Action(Enum):
    """What a policy would do with a request."""

    APPROVE = auto()
    ISSUE = auto()
    DENY = auto()
    LEAVE_PENDING = auto()
    NEVER_SEE = auto()  # The API server would refuse the request.
    NOT_ASKED = auto()  # Nothing says who the requester is.


_WORDS = {
    Action.APPROVE: "approve it",
    Action.ISSUE: "issue it",
    Action.DENY: "deny it",
    Action.LEAVE_PENDING: "leave it pending",
    Action.NEVER_SEE: "never see it",
    Action.NOT_ASKED: "not be asked",
}
_ACTIONS_BY_STATE = {"Approved": Action.APPROVE, "Denied": Action.DENY}


@attrs.frozen
class Decision:
    """What a policy would do with a request, and why.

    Attributes:
        details: More facts to show, such as the names that it would issue.
    """

    action: Action
    because: str
    details: Facts = attrs.Factory(dict)

    def facts(self) -> Facts:
        return {"would": _WORDS[self.action], "because": self.because} | self.details

    def flaws(self) -> list[Flaw]:
        """Return one flaw if the request would be denied, and otherwise none."""
        if self.action is not Action.DENY:
            return []
        cause = f"the policy would deny it: {self.because}"
        return [Flaw(Code.POLICY_DENIES, cause, "change the request, or the policy")]


_MALFORMED_SIGNER = Decision(Action.NEVER_SEE, "its signer name is malformed")


def decide_resource(resource: Resource, context: Context) -> Decision | None:
    """Return the decision on a request, as if it were still pending.

    Returns:
        None if there is no policy, or if the object is a bundle.
    """
    if not context.policy:
        return None
    if isinstance(resource, CertificateSigningRequest):
        return _decide_csr(resource, context.policy, context)
    if isinstance(resource, PodCertificateRequest):
        return _decide_pcr(resource, context.policy)
    return None


def decide_bare_request(request: CertificateRequest, context: Context) -> Decision | None:
    """Return the decision on a PKCS#10 request, or None if there is no policy.

    The flags give what a CSR around it would say.
    """
    if not context.policy:
        return None
    asked = context.asked
    if not asked.requester:
        because = "a bare request does not say who asks; give --user or --service-account"
        return Decision(Action.NOT_ASKED, because)
    spec = CSRSpec(
        request=request.pem.encode(),
        signer_name=asked.signer,
        usages=tuple(asked.usages or [_likely_usage(request)]),
        expiration_seconds=asked.expiration_seconds,
    )
    decision = _decide_csr(CertificateSigningRequest(spec=spec), context.policy, context)
    assumed = {"usages": list(spec.usages), "expirationSeconds": spec.expiration_seconds}
    return attrs.evolve(decision, details={"ifAskedFor": assumed})


def _likely_usage(request: CertificateRequest) -> Usage:
    names = request.alternative_names
    if names.dns_names or names.ip_addresses:
        return Usage.SERVER_AUTH
    return Usage.CLIENT_AUTH


def _decide_csr(
    csr: CertificateSigningRequest, document: PolicyDocument, context: Context
) -> Decision:
    if validate_signer_name(csr.spec.signer_name):
        return _MALFORMED_SIGNER
    pending = attrs.evolve(csr, status=CSRStatus())
    requester = context.asked.requester
    if requester and not csr.spec.username:
        spec = attrs.evolve(csr.spec, username=requester.username, groups=requester.groups)
        pending = attrs.evolve(pending, spec=spec)
    approver = approval.PolicyApprover(csr.spec.signer_name, document)
    outcome = approver.decide(pending, now=context.now)
    action = _ACTIONS_BY_STATE.get(outcome.request.state, Action.LEAVE_PENDING)
    return Decision(action, outcome.message)


def _decide_pcr(pcr: PodCertificateRequest, document: PolicyDocument) -> Decision:
    if validate_signer_name(pcr.spec.signer_name):
        return _MALFORMED_SIGNER
    outcome = _audit.sign_for_trial(document, attrs.evolve(pcr, status=PCRStatus()))
    if isinstance(outcome, Skipped):
        return Decision(Action.LEAVE_PENDING, outcome.message)
    if not isinstance(outcome, Issued):
        return Decision(Action.DENY, outcome.message)
    template = document.decide_pod(pcr)
    assert isinstance(template, Template)  # The signer has issued it.
    names = {
        "subject": str(template.subject),
        "alternativeNames": labelled_names(template.alternative_names),
    }
    return Decision(Action.ISSUE, f"the rule {quote(template.rule)} allows it", names)
