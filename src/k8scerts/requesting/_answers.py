"""Reading what became of a request.

Upstream: `WaitForCertificate` in staging/src/k8s.io/client-go/util/certificate/csr/csr.go
(Kubernetes).
"""

from enum import StrEnum

import attrs

from k8scerts.errors import PkiError
from k8scerts.models import (
    CertificateSigningRequest,
    ConditionType,
    CSRCondition,
    PCRCondition,
    PodCertificateRequest,
)
from k8scerts.models._internal import expect_model
from k8scerts.pki import Certificate, PrivateKey, PublicKey
from k8scerts.requesting._credential import check_leaf


class AnswerState(StrEnum):
    """The state of a request, as its requester sees it.

    Attributes:
        PENDING: Go on waiting. A CSR that is approved and not yet signed is still pending.
        DENIED: It was refused, by a CSR's approver or a pod's signer.
        FAILED: The signer cannot issue it.
        ISSUED: It has its certificate.
    """

    PENDING = "Pending"
    DENIED = "Denied"
    FAILED = "Failed"
    ISSUED = "Issued"


@attrs.frozen
class Answer:
    """The answer of `read_answer`: what has become of a request.

    Attributes:
        state: Whether the request is pending, refused or issued.
        reason: The reason of the condition that decided it. For an issued CSR, that is the
            approval. It is empty while the request is pending.
        message: The message of the same condition.
        chain: The certificates, leaf first. It is empty unless the request is issued.
    """

    state: AnswerState
    reason: str = ""
    message: str = ""
    chain: tuple[Certificate, ...] = ()


def read_answer(
    request: CertificateSigningRequest | PodCertificateRequest, key: PrivateKey | PublicKey
) -> Answer:
    """Read what has become of a request. The chain is not verified.

    Args:
        request: A CSR or a pod request, as read from the server.
        key: The key that the request was made for, or its public half.

    Returns:
        The state, with the chain if it is issued, or the reason if it is refused.

    Raises:
        PkiError: What was issued cannot be read, or is not for `key`.

    Examples:
        >>> from datetime import datetime
        >>> from k8scerts import approval, requesting, testing
        >>> key = requesting.generate_key()
        >>> csr = testing.make_csr(key=key)
        >>> print(read_answer(csr, key).state)
        Pending
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> print(read_answer(approval.deny(csr, now=now).request, key).state)
        Denied
    """
    condition = _deciding_condition(expect_model(request))
    if not condition:
        return Answer(AnswerState.PENDING)
    if condition.type in (ConditionType.DENIED, ConditionType.FAILED):
        return Answer(AnswerState(condition.type), condition.reason, condition.message)
    chain = request.chain
    if not chain:
        raise PkiError("the request is issued, but holds no certificate")
    check_leaf(chain[0], key)
    return Answer(AnswerState.ISSUED, condition.reason, condition.message, chain)


def _deciding_condition(
    request: CertificateSigningRequest | PodCertificateRequest,
) -> CSRCondition | PCRCondition | None:
    """Return the condition that ends the requester's wait, or None if it must go on waiting."""
    if isinstance(request, PodCertificateRequest):
        return request.decision
    for condition in request.status.conditions:
        if condition.type in (ConditionType.DENIED, ConditionType.FAILED):
            return condition
    if not request.status.certificate:
        return None
    # The server lets a signer write a certificate that nobody approved. It does not count.
    return request.condition(ConditionType.APPROVED)
