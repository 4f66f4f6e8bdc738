"""The node authorizer: what a node may read and create.

Upstream: `Authorize`, `authorizeNode`, `authorizePod`, `authorizeLease` and
`authorizePodCertificateRequest` in plugin/pkg/auth/authorizer/node/node_authorizer.go (Kubernetes),
and `AddPod` in graph.go there. `NodeRules` in
plugin/pkg/auth/authorizer/rbac/bootstrappolicy/policy.go.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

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
_LEASES = ("coordination.k8s.io", "leases")
# What a node may list and watch, if it selects its own name in `spec.nodeName`.
_SELECTED_BY_NODE = (("", "pods"), (GROUP, PodCertificateRequest.plural))
# The verbs that every node has, by API group and resource. It is NodeRestriction, if it is on, that
# limits these writes to the node's own objects.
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


class _ObjectKey(NamedTuple):
    group: str
    resource: str
    namespace: str
    name: str


def _requests(values: Iterable[PodCertificateRequest]) -> tuple[PodCertificateRequest, ...]:
    return expect_all(PodCertificateRequest, values, "pod_requests")


@attrs.frozen(kw_only=True)
class NodeAuthorizer:
    """An authorizer with Kubernetes' rules for nodes, for these APIs and the objects around them.

    Any node may create both kinds of request, and read CSRs and ClusterTrustBundles. It may also
    get its own Node and Lease, its own pods and their requests, and the service accounts, Secrets
    and ConfigMaps of those pods.

    It allows nothing to a user who is not a node, so combine it with `RBAC` in a `UnionAuthorizer`.
    It does not look at feature gates.

    Attributes:
        pod_requests: The cluster's PodCertificateRequests. A node may get those that name it.
        pods: The manifests of the cluster's Pods.
    """

    pod_requests: tuple[PodCertificateRequest, ...] = attrs.field(default=(), converter=_requests)
    pods: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)

    def authorize(self, review: AccessReview, /) -> Access:
        """Return a yes if the user is a node, and that node may do it."""
        node = node_name(review.user)
        if not node:
            return Access(False)
        if self._allows(node, review):
            return Access(True, f"the node {quote(node)} needs it")
        return Access(False, "a node may create requests, and read only what its own pods need")

    def _allows(self, node: str, review: AccessReview) -> bool:
        resource = (review.group, review.path)
        if review.verb in _OPEN_TO_ANY_NODE.get(resource, ()):
            return True
        if resource == _LEASES:
            return _allows_lease(node, review)
        if resource in _SELECTED_BY_NODE and _lists_only_its_own(node, review):
            return True

        may_only_get = review.path in ("serviceaccounts", PodCertificateRequest.plural)
        verbs = ("get",) if may_only_get else _READ
        wanted = _ObjectKey(review.group, review.path, review.namespace, review.name)
        return review.verb in verbs and wanted in self._own_objects(node)

    def _own_objects(self, node: str) -> Iterator[_ObjectKey]:
        """Yield the objects that the node may read by name."""
        yield _ObjectKey("", "nodes", "", node)
        for pcr in self.pod_requests:
            if pcr.spec.node_name == node:
                yield _ObjectKey(GROUP, pcr.plural, pcr.metadata.namespace, pcr.metadata.name)
        for pod in self.pods:
            if text_at(pod, "spec", "nodeName") != node:
                continue
            namespace = namespace_of(pod)
            yield _ObjectKey("", "pods", namespace, text_at(pod, "metadata", "name"))
            if is_mirror_pod(pod):  # A node makes these itself, so what they name gives no right.
                continue
            yield _ObjectKey("", "serviceaccounts", namespace, service_account_of(pod))
            for plural, name in _references(pod):
                yield _ObjectKey("", plural, namespace, name)


def _allows_lease(node: str, review: AccessReview) -> bool:
    """Return whether the review is for something that a node does with its own Lease."""
    if review.namespace != "kube-node-lease":
        return False
    if review.verb == "create":  # The review of a create has no name to compare.
        return True
    return review.name == node and review.verb in ("get", "update", "patch", "delete")


def _lists_only_its_own(node: str, review: AccessReview) -> bool:
    """Return whether the review is for a list or a watch that selects `spec.nodeName=<node>`."""
    if review.verb not in ("list", "watch"):
        return False
    return any(
        field == "spec.nodeName" and value == node and not is_negated
        for field, value, is_negated in terms_or_none(review.field_selector)
    )


def _references(pod: Manifest) -> Iterator[tuple[str, str]]:
    """Yield the resource and the name of each Secret and ConfigMap that a pod's spec names."""
    for _, mapping in mappings(dig(pod, "spec")):
        for plural, keys in _REFERENCES.items():
            for key in mapping.keys() & keys:
                # `imagePullSecrets` holds a list. The other keys hold one reference.
                for reference in items_at(mapping, key) or [mapping[key]]:
                    if name := text_at(reference, "secretName") or text_at(reference, "name"):
                        yield plural, name
