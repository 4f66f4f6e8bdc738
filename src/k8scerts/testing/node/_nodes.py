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
    def __init__(self, api: Api) -> None:
        self._api = api
        self._pods: list[SimulatedPod] = []
        self._trust_caches: dict[str, TrustCache] = {}
        api.observers.append(self._observe)

    def run_pod(self, given: object, trust_delay: timedelta | None) -> SimulatedPod:
        body = scheduled(given)
        volumes = certificate_volumes(body, self._api.release)
        node, known = (
            text_at(body, "spec", "nodeName"),
            self._api.node_restriction or NodeRestriction(),
        )
        accounts = [
            one for one in known.service_accounts if namespace_of(one) == namespace_of(body)
        ]
        pod = SimulatedPod(
            self._api,
            body,
            volumes,
            node_uid=self._uid_of(Node, node, "", known.nodes),
            account_uid=self._uid_of(
                ServiceAccount, service_account_of(body), namespace_of(body), accounts
            ),
            trust=self._trust_caches.setdefault(node, TrustCache()),
            trust_delay=trust_delay,
        )
        self._store(Pod, thaw(body))
        self._pods.append(pod)
        pod._sync()
        return pod

    def sync(self) -> None:
        self._pods = [pod for pod in self._pods if not pod._is_stopped]
        for pod in self._pods:
            pod._sync()

    def _observe(self, obj: ApiObject) -> None:
        meta = obj.metadata
        if isinstance(obj, Pod) and not self._api.store.find(Pod, meta.name, meta.namespace):
            for pod in self._pods:
                pod._is_stopped |= pod._key == (meta.namespace, meta.name)
        elif isinstance(obj, ClusterTrustBundle | PodCertificateRequest):
            self.sync()

    def _uid_of(
        self, kind: type[PlainObject], name: str, namespace: str, given: Iterable[Manifest]
    ) -> str:
        """That of the one that is given or stored. Otherwise it is stored as `make_pcr` has it."""
        uids = (
            text_at(one, "metadata", "uid")
            for one in given
            if text_at(one, "metadata", "name") == name
        )
        stored, uid = self._api.store.find(kind, name, namespace), next(uids, "")
        if not stored:
            metadata = {"name": name, "namespace": namespace, "uid": uid or f"{name}-uid"}
            stored = self._store(kind, {"metadata": metadata})
        return uid or stored.metadata.uid

    def _store(self, kind: type[PlainObject], body: dict[str, object]) -> PlainObject:
        """Past the API, so that it keeps its UID and needs nobody's right."""
        obj = with_defaults(kind.from_dict(body | {"apiVersion": "v1"}))
        obj = with_metadata(obj, creation_timestamp=whole_seconds(self._api.now))
        return self._api.changed(self._api.store.put(obj))
