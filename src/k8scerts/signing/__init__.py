"""Signers and CAs: from a request to an issued chain.

A policy decides what a request gets, a `CertificateAuthority` signs, and a `Signer` joins the two.
`Rotator` says when to make, publish and replace a CA. The basic names of `policy` can be imported
from here too.
"""

from k8scerts.policy import (
    AllowList,
    BuiltinPolicy,
    CSRPolicy,
    PodPolicy,
    PolicyDescription,
    Refusal,
    ServiceDNSPolicy,
    SpiffePolicy,
    Template,
)
from k8scerts.signing._authority import AuthorityJob, CertificateAuthority
from k8scerts.signing._external_ca import Order
from k8scerts.signing._external_key import SigningJob
from k8scerts.signing._failing import fail
from k8scerts.signing._lifetimes import PodValidity, Validity, csr_validity, pod_validity
from k8scerts.signing._outcomes import Denied, Failed, Issued, Skipped
from k8scerts.signing._signer import Signer, builtin_signer
from k8scerts.signing.rotation._plan import Rotation, plan_rotation
from k8scerts.signing.rotation._problems import RotationProblem
from k8scerts.signing.rotation._rotator import Rotator
from k8scerts.signing.rotation._step import RotationStep
from k8scerts.signing.rotation._store import AddCA, RemoveCA

__all__ = [
    "AddCA",
    "AllowList",
    "AuthorityJob",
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
    "RemoveCA",
    "Rotation",
    "RotationProblem",
    "RotationStep",
    "Rotator",
    "ServiceDNSPolicy",
    "Signer",
    "SigningJob",
    "Skipped",
    "SpiffePolicy",
    "Template",
    "Validity",
    "builtin_signer",
    "csr_validity",
    "fail",
    "plan_rotation",
    "pod_validity",
]
