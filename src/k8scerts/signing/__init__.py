"""From a request to an issued chain. A policy decides, an authority signs, a signer joins them."""

from k8scerts.policy._allow_list import AllowList
from k8scerts.policy._answers import CSRPolicy, PodPolicy, PolicyDescription, Refusal, Template
from k8scerts.policy._builtin import BuiltinPolicy
from k8scerts.policy._pods import ServiceDNSPolicy, SpiffePolicy
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._external_ca import Order, SigningJob
from k8scerts.signing._lifetimes import PodValidity, Validity, csr_validity, pod_validity
from k8scerts.signing._outcomes import Denied, Failed, Issued, Skipped
from k8scerts.signing._signer import Signer, builtin_signer

__all__ = [
    "AllowList",
    "BuiltinPolicy",
    "CSRPolicy",
    "CertificateAuthority",
    "Denied",
    "Failed",
    "Issued",
    "Order",
    "PodPolicy",
    "PodValidity",
    "PolicyDescription",
    "Refusal",
    "ServiceDNSPolicy",
    "Signer",
    "SigningJob",
    "Skipped",
    "SpiffePolicy",
    "Template",
    "Validity",
    "builtin_signer",
    "csr_validity",
    "pod_validity",
]
