"""What a policy document would decide."""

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
    Usage,
)
from k8scerts.models._internal import text_at
from k8scerts.pki import CertificateRequest
from k8scerts.pki._internal import (
    labelled_names,
)
from k8scerts.policy import PolicyDocument, Template
from k8scerts.signing import Issued, Skipped
from k8scerts.validation import validate_signer_name

NOT_ASKED = "not be asked"


def csr_decision(csr: CertificateSigningRequest, context: Context) -> Facts | None:
    """As if it were still pending."""
    if not (document := context.policy):
        return None
    if validate_signer_name(csr.spec.signer_name):
        return {"would": "never see it", "because": "its signer name is malformed"}
    pending = attrs.evolve(csr, status=CSRStatus())
    if (user := context.asked.requester) and not csr.spec.username:
        spec = attrs.evolve(csr.spec, username=user.username, groups=user.groups)
        pending = attrs.evolve(pending, spec=spec)
    decision = approval.PolicyApprover(csr.spec.signer_name, document).decide(
        pending, now=context.now
    )
    verb = {"Approved": "approve it", "Denied": "deny it"}.get(
        decision.request.state, "leave it pending"
    )
    return {"would": verb, "because": decision.message}


def pod_decision(pcr: PodCertificateRequest, document: PolicyDocument) -> Facts:
    """Return what a signer with this policy would do, as if the request were still pending."""
    if validate_signer_name(pcr.spec.signer_name):
        return {"would": "never see it", "because": "its signer name is malformed"}
    outcome = _audit.sign_for_trial(document, attrs.evolve(pcr, status=PCRStatus()))
    if isinstance(outcome, Skipped):
        return {"would": "leave it pending", "because": outcome.message}
    if not isinstance(outcome, Issued):
        return {"would": "deny it", "because": outcome.message}
    template = document.decide_pod(pcr)
    assert isinstance(template, Template)  # The signer has issued it.
    return {
        "would": "issue it",
        "because": f"the rule {quote(template.rule)} allows it",
        "subject": str(template.subject),
        "alternativeNames": labelled_names(template.alternative_names),
    }


def bare_decision(request: CertificateRequest, context: Context) -> Facts | None:
    asked = context.asked
    if context.policy and not asked.requester:
        because = "a bare request does not say who asks; give --user or --service-account"
        return {"would": NOT_ASKED, "because": because}
    names = request.alternative_names
    usual = Usage.SERVER_AUTH if names.dns_names or names.ip_addresses else Usage.CLIENT_AUTH
    spec = CSRSpec(
        request=request.pem.encode(),
        signer_name=asked.signer,
        usages=tuple(asked.usages or [usual]),
        expiration_seconds=asked.expiration_seconds,
    )
    decision = csr_decision(CertificateSigningRequest(spec=spec), context)
    assumed = {"usages": list(spec.usages), "expirationSeconds": spec.expiration_seconds}
    return decision and decision | {"ifAskedFor": assumed}


def denial_flaws(decision: object) -> list[Flaw]:
    if text_at(decision, "would") != "deny it":
        return []
    cause = f"the policy would deny it: {text_at(decision, 'because')}"
    return [Flaw(Code.POLICY_DENIES, cause, "change the request, or the policy")]
