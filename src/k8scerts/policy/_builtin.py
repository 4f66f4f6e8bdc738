"""kube-controller-manager's four signers."""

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
    """The rules of one built-in signer. It copies the names that Kubernetes keeps, and no more."""

    signer_name: str = attrs.field(converter=_builtin_name)

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template | Refusal:
        """Apply the signer's rules. It does not look at who asks, so it is no approver."""
        request, usages = expect(CertificateSigningRequest, csr, "csr").pkcs10, csr.spec.usages
        if reasons := broken_rules(self.signer_name, request, usages):
            return Refusal(reasons)
        return Template(
            subject=request.subject, alternative_names=request.alternative_names, usages=usages
        )

    def describe(self) -> PolicyDescription:
        """The policy under the six headings that Kubernetes asks signers to document."""
        rules = RULES[self.signer_name]
        of_node = f"O is {NODES_GROUP} alone, and CN starts with {NODE_PREFIX}"
        kinds = ", ".join(NAME_KINDS[kind] for kind in rules.name_kinds) or "none"
        usages = (
            f"{listing(rules.required_usages)}; may add {listing(rules.optional_usages or ())}."
        )
        return PolicyDescription(
            trust_distribution=_TRUST[self.signer_name],
            subjects=f"{of_node}." if rules.only_nodes else "Any.",
            extensions=f"Alternative names: {kinds}{' (at least one)' * rules.needs_a_name}. "
            "Any other requested extension is dropped.",
            usages=usages if rules.required_usages else "Any.",
            lifetime="spec.expirationSeconds, up to the signer's limit.",
        )
