"""kube-controller-manager's four signers, as a policy. Their rules are in `models`."""

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.text import listing, quote, suggestion
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, SignerName
from k8scerts.models._internal import NAME_KINDS, NODE_PREFIX, NODES_GROUP, RULES, broken_rules
from k8scerts.policy._answers import Refusal, Template
from k8scerts.policy._protocols import PolicyDescription

_AS_CLIENT = "kube-apiserver honours it as a client certificate. The CA is not distributed."
_TRUST: dict[str, str] = {
    SignerName.KUBE_APISERVER_CLIENT: _AS_CLIENT,
    SignerName.KUBELET_CLIENT: _AS_CLIENT,
    SignerName.KUBELET_SERVING: "kube-apiserver trusts it of kubelets. The CA is not distributed.",
    SignerName.LEGACY_UNKNOWN: "None: nothing is promised to trust it.",
}


def _builtin_name(name: str) -> str:
    if expect(str, name, "signer_name") not in RULES:
        raise ArgumentError(f"{quote(name)} is not a built-in signer; {suggestion(name, RULES)}")
    return name


@attrs.frozen
class BuiltinPolicy:
    """The rules of one of kube-controller-manager's signers, as a policy for CSRs.

    The certificate gets the subject and the alternative names that the request asks for. The
    policy does not look at who asks, so give it to a signer and never to an approver.

    Args:
        signer_name: Such as `kubernetes.io/kubelet-serving`.

    Raises:
        ArgumentError: That is not a built-in signer.
    """

    signer_name: str = attrs.field(converter=_builtin_name)

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template | Refusal:
        """Return a template with what the request asks for, or every rule that it breaks."""
        request = expect(CertificateSigningRequest, csr, "csr").pkcs10
        usages = csr.spec.usages
        if reasons := broken_rules(self.signer_name, request, usages):
            return Refusal(reasons)
        return Template(
            subject=request.subject, alternative_names=request.alternative_names, usages=usages
        )

    def describe(self) -> PolicyDescription:
        """Return the policy in words, under the six headings that Kubernetes asks for."""
        rules = RULES[self.signer_name]
        subjects = usages = "Any."
        if rules.only_nodes:
            subjects = f"O is {NODES_GROUP} alone, and CN starts with {NODE_PREFIX}."
        if rules.required_usages:
            optional = listing(rules.optional_usages or ())
            usages = f"{listing(rules.required_usages)}; may add {optional}."
        kinds = ", ".join(NAME_KINDS[kind] for kind in rules.name_kinds) or "none"
        if rules.needs_a_name:
            kinds += " (at least one)"
        return PolicyDescription(
            trust_distribution=_TRUST[self.signer_name],
            subjects=subjects,
            extensions=f"Alternative names: {kinds}. Any other requested extension is dropped.",
            usages=usages,
            lifetime="spec.expirationSeconds, up to the signer's limit.",
        )
