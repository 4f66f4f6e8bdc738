"""The cluster's nodes: they keep their pods up to date with the API and the clock."""

from collections.abc import Iterable
from datetime import timedelta

from k8scerts._common.time import whole_seconds
from k8scerts._frozen import thaw
from k8scerts.apiserver import NodeRestriction
from k8scerts.apiserver._internal import with_metadata
from k8scerts.models import ClusterTrustBundle, PodCertificateRequest
from k8scerts.models._internal import ApiObject, Manifest, namespace_of, service_account_of, text_at
from k8scerts.testing.api._plain import with_defaults
from k8scerts.testing.api._verbs import Api
from k8scerts.testing.node._manifests import certificate_volumes, scheduled
from k8scerts.testing.node._pod import SimulatedPod
from k8scerts.testing.node._trust_cache import TrustCache
from k8scerts.testing.storage._kinds import Node, PlainObject, Pod, ServiceAccount


class Nodes:
    """All the simulated kubelets of one cluster. The caller holds the cluster's lock."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._pods: list[SimulatedPod] = []
        self._trust_caches: dict[str, TrustCache] = {}
        api.observers.append(self._observe)

    def run_pod(self, given: object, trust_delay: timedelta | None) -> SimulatedPod:
        """Store a pod and what it needs, start it, and return it."""
        body = scheduled(given)
        volumes = certificate_volumes(body, self._api.release)
        node = text_at(body, "spec", "nodeName")
        namespace = namespace_of(body)

        # The pod's requests must have the UIDs that NodeRestriction will compare them with.
        known = self._api.node_restriction or NodeRestriction()
        known_accounts = [
            account for account in known.service_accounts if namespace_of(account) == namespace
        ]
        node_uid = self._ensure(Node, node, "", known.nodes)
        account_uid = self._ensure(
            ServiceAccount, service_account_of(body), namespace, known_accounts
        )
        pod = SimulatedPod(
            self._api,
            body,
            volumes,
            node_uid=node_uid,
            account_uid=account_uid,
            trust=self._trust_caches.setdefault(node, TrustCache()),
            trust_delay=trust_delay,
        )
        self._store(Pod, thaw(body))
        self._pods.append(pod)
        pod._sync()
        return pod

    def sync(self) -> None:
        """Bring every pod that has not stopped up to date with the API and the clock."""
        self._pods = [pod for pod in self._pods if not pod._is_stopped]
        for pod in self._pods:
            pod._sync()

    def _observe(self, obj: ApiObject) -> None:
        """React to a write: stop a pod that was deleted, or sync after a certificate change."""
        name, namespace = obj.metadata.name, obj.metadata.namespace
        if isinstance(obj, Pod) and not self._api.store.find(Pod, name, namespace):
            for pod in self._pods:
                if pod._name == name and pod._namespace == namespace:
                    pod._is_stopped = True
        elif isinstance(obj, ClusterTrustBundle | PodCertificateRequest):
            self.sync()

    def _ensure(
        self, kind: type[PlainObject], name: str, namespace: str, known: Iterable[Manifest]
    ) -> str:
        """Store a Node or a ServiceAccount if it is missing, and return the UID to use for it.

        That is the UID of the object in `known`, or else that of the stored one. A new object gets
        its name and `-uid`, as in `make_pcr`.
        """
        known_uid = ""
        for manifest in known:
            if text_at(manifest, "metadata", "name") == name:
                known_uid = text_at(manifest, "metadata", "uid")
                break
        stored = self._api.store.find(kind, name, namespace)
        if not stored:
            metadata = {"name": name, "namespace": namespace, "uid": known_uid or f"{name}-uid"}
            stored = self._store(kind, {"metadata": metadata})
        return known_uid or stored.metadata.uid

    def _store(self, kind: type[PlainObject], body: dict[str, object]) -> PlainObject:
        """Put an object straight in the store, so that it keeps its UID and needs no right."""
        obj = with_defaults(kind.from_dict(body | {"apiVersion": "v1"}))
        obj = with_metadata(obj, creation_timestamp=whole_seconds(self._api.now))
        return self._api.changed(self._api.store.put(obj))
