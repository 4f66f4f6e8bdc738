"""The node authorizer: what a node may read and create."""

from collections.abc import Iterable, Iterator

import attrs

from k8scerts._common.arguments import expect_all
from k8scerts._common.text import quote
from k8scerts.apiserver.authorization._access import Access, AccessReview
from k8scerts.models import PodCertificateRequest
from k8scerts.models._internal import (
    GROUP,
    Manifest,
    dig,
    is_mirror_pod,
    items_at,
    manifests,
    mappings,
    namespace_of,
    node_name,
    service_account_of,
    terms_or_none,
    text_at,
)

_READ = ("get", "list", "watch")
_LEASES = "coordination.k8s.io"
# NodeRestriction, where it is on, holds the writes among these to the node's own objects.
_OPEN_TO_ANY_NODE = {
    (GROUP, "certificatesigningrequests"): ("create", *_READ),
    (GROUP, "clustertrustbundles"): _READ,
    (GROUP, "podcertificaterequests"): ("create",),
    ("", "nodes"): ("create", "update", "patch"),
    ("", "nodes/status"): ("update", "patch"),
    ("", "pods"): ("create", "delete"),
    ("", "pods/status"): ("update", "patch"),
    ("", "services"): _READ,
}
# The keys under which a pod's spec names a Secret or a ConfigMap.
_REFERENCES = {
    "secrets": ("secret", "secretRef", "secretKeyRef", "imagePullSecrets"),
    "configmaps": ("configMap", "configMapRef", "configMapKeyRef"),
}


def _requests(values: Iterable[PodCertificateRequest]) -> tuple[PodCertificateRequest, ...]:
    return expect_all(PodCertificateRequest, values, "pod_requests")


@attrs.frozen(kw_only=True)
class NodeAuthorizer:
    """The node authorizer's rules for these APIs and the objects around them.

    It has no opinion on anyone but nodes. A node may get those `pod_requests` that name it, its own
    Node and Lease, its `pods`, and their service accounts, Secrets and ConfigMaps.
    """

    pod_requests: tuple[PodCertificateRequest, ...] = attrs.field(default=(), converter=_requests)
    pods: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)

    def authorize(self, review: AccessReview, /) -> Access:
        """Allow the review if the caller is a node that may do it."""
        if not (node := node_name(review.user)):
            return Access(False)
        if self._allows(node, review):
            return Access(True, f"the node {quote(node)} needs it")
        return Access(False, "a node may create requests, and read only what its own pods need")

    def _allows(self, node: str, review: AccessReview) -> bool:
        verb, resource = review.verb, (review.group, review.path)
        if verb in _OPEN_TO_ANY_NODE.get(resource, ()):
            return True
        if resource == (_LEASES, "leases"):
            is_own = verb == "create" or (
                review.name == node and verb in ("get", "update", "patch", "delete")
            )
            return is_own and review.namespace == "kube-node-lease"
        is_selected_by_node = resource in (("", "pods"), (GROUP, PodCertificateRequest.plural))
        if (
            is_selected_by_node
            and verb in ("list", "watch")
            and ("spec.nodeName", node, False) in terms_or_none(review.field_selector)
        ):
            return True
        may_only_get = review.path in ("serviceaccounts", PodCertificateRequest.plural)
        return verb in (("get",) if may_only_get else _READ) and (
            (*resource, review.namespace, review.name) in self._own_objects(node)
        )

    def _own_objects(self, node: str) -> Iterator[tuple[str, str, str, str]]:
        yield "", "nodes", "", node
        for pcr in (one for one in self.pod_requests if one.spec.node_name == node):
            yield GROUP, pcr.plural, pcr.metadata.namespace, pcr.metadata.name
        for pod in (one for one in self.pods if text_at(one, "spec", "nodeName") == node):
            namespace = namespace_of(pod)
            yield "", "pods", namespace, text_at(pod, "metadata", "name")
            if not is_mirror_pod(pod):
                yield "", "serviceaccounts", namespace, service_account_of(pod)
                yield from (("", plural, namespace, name) for plural, name in _references(pod))


def _references(pod: Manifest) -> Iterator[tuple[str, str]]:
    for _, mapping in mappings(dig(pod, "spec")):
        for plural, keys in _REFERENCES.items():
            for key in mapping.keys() & keys:
                for one in items_at(mapping, key) or [mapping[key]]:
                    if name := text_at(one, "secretName") or text_at(one, "name"):
                        yield plural, name
