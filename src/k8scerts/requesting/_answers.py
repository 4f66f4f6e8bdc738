"""Reading what became of a request."""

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
    """How far a request has come."""

    PENDING = "Pending"
    DENIED = "Denied"
    FAILED = "Failed"
    ISSUED = "Issued"


@attrs.frozen
class Answer:
    """What has become of a request. `chain` is empty unless the state is Issued."""

    state: AnswerState
    reason: str = ""
    message: str = ""
    chain: tuple[Certificate, ...] = ()


def read_answer(
    request: CertificateSigningRequest | PodCertificateRequest, key: PrivateKey | PublicKey
) -> Answer:
    """Read what has become of a request. The chain is not verified.

    Returns:
        The state, with the chain if it is issued, or the reason if it is refused.

    Raises:
        PkiError: What was issued cannot be read, or is not for `key`.
    """
    if not (condition := _deciding_condition(expect_model(request))):
        return Answer(AnswerState.PENDING)
    if condition.type in (ConditionType.DENIED, ConditionType.FAILED):
        return Answer(AnswerState(condition.type), condition.reason, condition.message)
    if not (chain := request.chain):
        raise PkiError("the request is issued, but holds no certificate")
    check_leaf(chain[0], key)
    return Answer(AnswerState.ISSUED, condition.reason, condition.message, chain)


def _deciding_condition(
    request: CertificateSigningRequest | PodCertificateRequest,
) -> CSRCondition | PCRCondition | None:
    if isinstance(request, PodCertificateRequest):
        return request.decision
    refusals = (ConditionType.DENIED, ConditionType.FAILED)
    refusal = next((one for one in request.status.conditions if one.type in refusals), None)
    # The server lets a signer write a certificate that nobody approved. It does not count.
    approval = request.condition(ConditionType.APPROVED) if request.status.certificate else None
    return refusal or approval
