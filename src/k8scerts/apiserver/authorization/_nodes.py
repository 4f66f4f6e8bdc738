"""The node authorizer: what a node may read and create."""

from collections.abc import Iterable

import attrs

from k8scerts._arguments import expect_all
from k8scerts._manifests import (
    Manifest,
    is_mirror_pod,
    manifests,
    namespace_of,
    service_account_of,
    text_at,
)
from k8scerts._text import quote
from k8scerts.apiserver.authorization._access import Access, AccessReview
from k8scerts.models import PodCertificateRequest
from k8scerts.models._internal import GROUP, node_name, terms_or_none

_OPEN_TO_ANY_NODE = {
    "certificatesigningrequests": ("create", "get", "list", "watch"),
    "clustertrustbundles": ("get", "list", "watch"),
    "podcertificaterequests": ("create",),
}


def _requests(values: Iterable[PodCertificateRequest]) -> tuple[PodCertificateRequest, ...]:
    return expect_all(PodCertificateRequest, values, "pod_requests")


@attrs.frozen(kw_only=True)
class NodeAuthorizer:
    """The node authorizer's rules for these APIs. It has no opinion on anyone but nodes.

    A node may get those `pod_requests` that name it, and the service accounts of its `pods`.
    """

    pod_requests: tuple[PodCertificateRequest, ...] = attrs.field(default=(), converter=_requests)
    pods: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)

    def authorize(self, review: AccessReview, /) -> Access:
        """Allow the review if the caller is a node that may do it."""
        if not (node := node_name(review.user)):
            return Access(False)
        if not review.subresource and self._allows(node, review):
            return Access(True, f"the node {quote(node)} needs it")
        return Access(False, "a node may create requests, and read only what its own pods need")

    def _allows(self, node: str, review: AccessReview) -> bool:
        target = node, review.namespace, review.name
        if (review.group, review.resource, review.verb) == ("", "serviceaccounts", "get"):
            return target in (
                (text_at(pod, "spec", "nodeName"), namespace_of(pod), service_account_of(pod))
                for pod in self.pods
                if not is_mirror_pod(pod)
            )
        if review.group != GROUP:
            return False
        if review.resource == PodCertificateRequest.plural and review.verb == "get":
            return target in (
                (pcr.spec.node_name, pcr.metadata.namespace, pcr.metadata.name)
                for pcr in self.pod_requests
            )
        if review.resource == PodCertificateRequest.plural and review.verb in ("list", "watch"):
            return ("spec.nodeName", node, False) in terms_or_none(review.field_selector)
        return review.verb in _OPEN_TO_ANY_NODE.get(review.resource, ())
