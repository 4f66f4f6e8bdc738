"""The cluster's authorizer and NodeRestriction, which see the objects that are stored."""

from typing import NamedTuple

from k8scerts.apiserver import (
    Access,
    AccessReview,
    Authorizer,
    NodeAuthorizer,
    NodeRestriction,
    UnionAuthorizer,
)
from k8scerts.models import PodCertificateRequest
from k8scerts.models._internal import GROUP, Manifest, node_name
from k8scerts.testing.storage._kinds import Node, PlainObject, Pod, ServiceAccount
from k8scerts.testing.storage._store import Store


class _AllowAll:
    def authorize(self, review: AccessReview, /) -> Access:
        return Access(True)


class _StoredNodeAuthorizer(NamedTuple):
    """The node authorizer, over the pods and pod requests that are stored when it is asked."""

    store: Store

    def authorize(self, review: AccessReview, /) -> Access:
        if not node_name(review.user):
            return Access(False)
        request = self.store.find(PodCertificateRequest, review.name, review.namespace)
        requests = [request] if request else []
        pods = []
        if review.group != GROUP:  # No right to a certificate kind depends on a pod.
            pods = [pod.manifest for pod in self.store.all(Pod)]
        return NodeAuthorizer(pod_requests=requests, pods=pods).authorize(review)


ALLOW_ALL: Authorizer = _AllowAll()


def with_node_authorizer(authorizer: Authorizer | None, store: Store) -> Authorizer:
    """Return the node authorizer followed by this one. With None, everything is allowed."""
    if authorizer is None:
        return ALLOW_ALL
    return UnionAuthorizer(_StoredNodeAuthorizer(store), authorizer)


def with_stored_objects(
    given: NodeRestriction, pcr: PodCertificateRequest, store: Store
) -> NodeRestriction:
    """Return the plugin with the stored Node, Pod and ServiceAccount that a request names."""

    def stored(kind: type[PlainObject], name: str) -> list[Manifest]:
        found = store.find(kind, name, pcr.metadata.namespace)
        return [found.manifest] if found else []

    # The first object of a name counts. A stored pod comes before a given one, because `run_pod`
    # replaces a pod of the same name.
    return NodeRestriction(
        nodes=[*given.nodes, *stored(Node, pcr.spec.node_name)],
        pods=[*stored(Pod, pcr.spec.pod_name), *given.pods],
        service_accounts=[
            *given.service_accounts,
            *stored(ServiceAccount, pcr.spec.service_account_name),
        ],
    )
