"""kube-controller-manager's approver of kubelet client certificates. It never denies.

Upstream: `recognizers` and `sarApprover.handle` in
pkg/controller/certificates/approver/sarapprove.go (Kubernetes).
"""

from collections.abc import Mapping
from datetime import datetime

from k8scerts._common.text import quote
from k8scerts.apiserver import AccessReview
from k8scerts.approval._decisions import Approved, Ignored, approve, not_ours
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import CertificateSigningRequest, SignerName
from k8scerts.models._internal import broken_rules


def kubelet_client_reviews(csr: CertificateSigningRequest) -> tuple[AccessReview, ...]:
    """Return the access reviews whose answers `decide_kubelet_client` needs, in order.

    They ask whether the requester may create the subresource `nodeclient`. For a node that renews
    its own certificate, `selfnodeclient` comes first. One yes is enough.

    Returns:
        An empty tuple unless the CSR is an undecided request for a kubelet's client certificate.
    """
    if _unrecognised(csr):
        return ()
    subresources = ["nodeclient"]
    if csr.spec.username == csr.subject.common_name:
        subresources.insert(0, "selfnodeclient")
    return tuple(
        AccessReview(user=csr.requester, verb="create", resource=csr.plural, subresource=name)
        for name in subresources
    )


def decide_kubelet_client(
    csr: CertificateSigningRequest, *, answers: Mapping[AccessReview, bool], now: datetime
) -> Approved | Ignored:
    """Decide as the built-in approver of kubelet client certificates does.

    Args:
        csr: The request.
        answers: For each of `kubelet_client_reviews(csr)`, True if the server allowed it. A
            missing answer counts as False.
        now: The time of the decision.

    Returns:
        `Approved` or `Ignored`. Like Kubernetes, it never denies.

    Raises:
        ArgumentError: An answer is not a `bool`. Pass `Access.allowed`, not the `Access`.

    Examples:
        >>> from k8scerts import apiserver, approval, kubelet, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> request = kubelet.client_request("node-1", kubelet.generate_key())
        >>> csr = apiserver.create(request, user=testing.node_user("node-1"), now=now)
        >>> renewal, first_time = approval.kubelet_client_reviews(csr)
        >>> print(renewal)
        create certificatesigningrequests/selfnodeclient
        >>> answers = {renewal: True, first_time: False}
        >>> approval.decide_kubelet_client(csr, answers=answers, now=now).reason
        'AutoApproved'
    """
    if not _maps_to_booleans(answers):
        raise ArgumentError("answers must map each review to True or False")
    if ignored := _unrecognised(csr):
        return ignored
    reviews = kubelet_client_reviews(csr)
    requester = quote(csr.spec.username)
    for review in reviews:
        if answers.get(review):
            return approve(csr, now=now, reason="AutoApproved", message=f"{requester} may {review}")
    refused = " or ".join(str(review) for review in reviews)
    return Ignored(csr, "NotAuthorized", f"{requester} may not {refused}")


def _maps_to_booleans(answers: object) -> bool:
    if not isinstance(answers, Mapping):
        return False
    return all(isinstance(answer, bool) for answer in answers.values())


def _unrecognised(csr: CertificateSigningRequest) -> Ignored | None:
    """Return `Ignored` unless the CSR is an undecided request for a kubelet client certificate."""
    if ignored := not_ours(csr, SignerName.KUBELET_CLIENT):
        return ignored
    try:
        reasons = list(broken_rules(SignerName.KUBELET_CLIENT, csr.pkcs10, csr.spec.usages))
    except PkiError as error:
        reasons = [f"the request cannot be read: {error}"]
    if reasons:
        return Ignored(csr, "NotAKubeletRequest", "; ".join(reasons))
    return None
