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
        """Return a `Template` to allow the request, a `Refusal`, or an `Abstention`.

        It is called only for a request that parses and is signed by its own key. The names in the
        request are whatever the requester wrote. The server has verified only `csr.requester`.
        """


@runtime_checkable
class PodPolicy(Protocol):
    """Any object with this method can be the policy of a signer for pods."""

    def decide_pod(self, pcr: PodCertificateRequest, /) -> Decision:
        """Return a `Template` to allow the request, a `Refusal`, or an `Abstention`.

        It is called only for a valid request whose key type and annotations the signer takes. If a
        node made the request, NodeRestriction has checked the pod, its service account and its
        node. Nobody checks the annotations.
        """


def expect_policy(policy: CSRPolicy | PodPolicy) -> CSRPolicy | PodPolicy:
    if not isinstance(policy, CSRPolicy | PodPolicy) or isinstance(policy, type):
        raise ArgumentError("a policy is an object with a decide_csr or a decide_pod method")
    return policy


def answer_of(policy: object, answer: object) -> Decision:
    """Return the policy's answer if it is one. A forgotten `return` must not pass for a yes."""
    if not isinstance(answer, Decision):
        raise ArgumentError(
            f"{type(policy).__name__} gave a {type(answer).__name__}, "
            "not a Template, a Refusal or an Abstention"
        )
    return answer


@attrs.frozen(kw_only=True)
class PolicyDescription:
    """The six things that Kubernetes asks every signer to document, each as a sentence.

    Attributes:
        trust_distribution: How peers get the CA.
        subjects: Which subjects are allowed.
        extensions: Which alternative names and other extensions are allowed.
        usages: Which key usages and purposes are allowed.
        lifetime: What sets the life of a certificate.
        ca_bit: Whether a certificate may be a CA.
    """

    trust_distribution: str
    subjects: str
    extensions: str
    usages: str
    lifetime: str
    ca_bit: str = "Never set."


def invalid_csr(csr: CertificateSigningRequest) -> Refusal | None:
    """Return the refusal of a request that no policy should see, or None if it is sound.

    A server checks all this too. But it may be an old server, or the object may never have met one.
    """
    try:
        csr.pkcs10.verify()
    except PkiError as error:
        return Refusal(f"the request cannot be used: {error}")
    if unknown := [usage for usage in csr.spec.usages if usage not in USAGES]:
        return Refusal(f"Kubernetes knows no usage {listing(unknown)}")
    if not csr.spec.usages:
        return Refusal("the request names no usage")
    return None
