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
from k8scerts.models._internal import GROUP, node_name
from k8scerts.testing.storage._kinds import Node, Pod, ServiceAccount
from k8scerts.testing.storage._store import Store


class _AllowAll:
    def authorize(self, review: AccessReview, /) -> Access:
        return Access(True)


class _Nodes(NamedTuple):
    store: Store

    def authorize(self, review: AccessReview, /) -> Access:
        if not node_name(review.user):
            return Access(False)
        named = self.store.find(PodCertificateRequest, review.name, review.namespace)
        pods = [] if review.group == GROUP else [pod.manifest for pod in self.store.all(Pod)]
        return NodeAuthorizer(pod_requests=[named] if named else [], pods=pods).authorize(review)


def with_node_authorizer(authorizer: Authorizer | None, store: Store) -> Authorizer:
    return _AllowAll() if authorizer is None else UnionAuthorizer(_Nodes(store), authorizer)


def with_stored_objects(
    given: NodeRestriction, pcr: PodCertificateRequest, store: Store
) -> NodeRestriction:
    """A stored pod comes before one that was given, since `run_pod` replaces its namesake."""
    spec, namespace = pcr.spec, pcr.metadata.namespace
    node, pod, account = (
        [found.manifest] if (found := store.find(kind, name, namespace)) else []
        for kind, name in (
            (Node, spec.node_name),
            (Pod, spec.pod_name),
            (ServiceAccount, spec.service_account_name),
        )
    )
    return NodeRestriction(
        nodes=[*given.nodes, *node],
        pods=[*pod, *given.pods],
        service_accounts=[*given.service_accounts, *account],
    )
