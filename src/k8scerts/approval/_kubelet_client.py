"""kube-controller-manager's approver. It asks RBAC, and never denies."""

from collections.abc import Mapping
from datetime import datetime

from k8scerts._common.text import quote
from k8scerts.apiserver import AccessReview
from k8scerts.approval._decisions import Approved, Ignored, approve, not_ours
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import CertificateSigningRequest, SignerName
from k8scerts.models._internal import broken_rules


def kubelet_client_reviews(csr: CertificateSigningRequest) -> tuple[AccessReview, ...]:
    """The questions to ask about the requester, in order. There are none for any other request."""
    if _unrecognised(csr):
        return ()
    renewing = csr.spec.username == csr.subject.common_name
    return tuple(
        AccessReview(user=csr.requester, verb="create", resource=csr.plural, subresource=name)
        for name in (["selfnodeclient", "nodeclient"] if renewing else ["nodeclient"])
    )


def decide_kubelet_client(
    csr: CertificateSigningRequest, *, answers: Mapping[AccessReview, bool], now: datetime
) -> Approved | Ignored:
    """Decide as the built-in approver of kubelet client certificates does.

    Args:
        csr: The request.
        answers: For each of `kubelet_client_reviews(csr)`, True if the server allowed it.
        now: The time of the decision.

    Returns:
        `Approved` or `Ignored`. Like Kubernetes, it never denies.
    """
    if not isinstance(answers, Mapping) or not all(type(a) is bool for a in answers.values()):
        raise ArgumentError("answers must map each review to True or False")
    if ignored := _unrecognised(csr):
        return ignored
    reviews = kubelet_client_reviews(csr)
    who = quote(csr.spec.username)
    for review in reviews:
        if answers.get(review):
            return approve(csr, now=now, reason="AutoApproved", message=f"{who} may {review}")
    return Ignored(csr, "NotAuthorized", f"{who} may not {' or '.join(map(str, reviews))}")


def _unrecognised(csr: CertificateSigningRequest) -> Ignored | None:
    if ignored := not_ours(csr, SignerName.KUBELET_CLIENT):
        return ignored
    try:
        reasons = list(broken_rules(SignerName.KUBELET_CLIENT, csr.pkcs10, csr.spec.usages))
    except PkiError as fault:
        reasons = [f"the request cannot be read: {fault}"]
    return Ignored(csr, "NotAKubeletRequest", "; ".join(reasons)) if reasons else None
