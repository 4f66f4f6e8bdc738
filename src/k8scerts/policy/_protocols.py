"""What a policy is: an object with one method."""

from typing import Protocol, runtime_checkable

import attrs

from k8scerts._common.text import listing
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.models._internal import USAGES
from k8scerts.policy._answers import Decision, Refusal


# The two have different method names so that a policy which trusts a CSR's names, because someone
# approved them, can never be handed a PodCertificateRequest, which nobody approves.
@runtime_checkable
class CSRPolicy(Protocol):
    """Any object with this method can be the policy of an approver, or of a signer of CSRs."""

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Decision:
        """Called only for a request that parses and is signed by its key."""


@runtime_checkable
class PodPolicy(Protocol):
    """Any object with this method can be the policy of a signer for pods."""

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        """Called only for a valid request whose key type and annotations the signer takes."""


def expect_policy(policy: CSRPolicy | PodPolicy) -> CSRPolicy | PodPolicy:
    if not isinstance(policy, CSRPolicy | PodPolicy) or isinstance(policy, type):
        raise ArgumentError("a policy is an object with a decide_csr or a decide_pod method")
    return policy


def answer_of(policy: object, answer: object) -> Decision:
    """A policy that forgets to return must not pass for one that agreed."""
    if not isinstance(answer, Decision):
        found, wanted = type(answer).__name__, "a Template, a Refusal or an Abstention"
        raise ArgumentError(f"{type(policy).__name__} gave a {found}, not {wanted}")
    return answer


@attrs.frozen(kw_only=True)
class PolicyDescription:
    """The six things that Kubernetes asks every signer to document."""

    trust_distribution: str
    subjects: str
    extensions: str
    usages: str
    lifetime: str
    ca_bit: str = "Never set."


def invalid_csr(csr: CertificateSigningRequest) -> Refusal | None:
    """What a request must pass before any policy sees it.

    The server has checked all this, unless it is an old one or the object never met one.
    """
    try:
        csr.pkcs10.verify()
    except PkiError as fault:
        return Refusal(f"the request cannot be used: {fault}")
    if unknown := [usage for usage in csr.spec.usages if usage not in USAGES]:
        return Refusal(f"Kubernetes knows no usage {listing(unknown)}")
    return None if csr.spec.usages else Refusal("the request names no usage")
