"""A pod under a simulated kubelet. Every decision in it is one of the `kubelet` functions."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

from k8scerts import kubelet, requesting
from k8scerts._arguments import not_negative
from k8scerts._frozen import thaw
from k8scerts._manifests import (
    Manifest,
    dig,
    items_at,
    label_of,
    manifest,
    namespace_of,
    service_account_of,
    text_at,
)
from k8scerts._text import listing, quote
from k8scerts.apiserver import NodeRestriction
from k8scerts.errors import ApiError, ArgumentError, InvalidError, ProjectionError
from k8scerts.kubelet._internal import projected_files
from k8scerts.lint._internal import POD_SPECS, SOURCES, volume_release_errors
from k8scerts.models import ClusterTrustBundle, PodCertificateRequest, ProjectedVolume
from k8scerts.models._internal import key_type_named
from k8scerts.testing._trust_cache import TrustCache
from k8scerts.testing._users import node_user
from k8scerts.testing._volume_writer import empty_folder, write_volume
from k8scerts.validation import Release, validate_projected_volume
from k8scerts.validation._internal import FIELDS_ADDED, GATED

if TYPE_CHECKING:
    from os import PathLike
    from pathlib import Path

    from k8scerts.testing._cluster import Cluster


class SimulatedPod:
    """What `Cluster.run_pod` gives. Its kubelet has no jitter, so a test always goes the same way.

    Attributes:
        warnings: The Warning events that the kubelet has recorded on the pod.
    """

    def __init__(self, cluster: "Cluster", given: object, trust_delay: timedelta | None) -> None:
        self.warnings: list[kubelet.Warn] = []
        self._cluster = cluster
        self._trust_delay = (
            None if trust_delay is None else not_negative(trust_delay, "trust_delay")
        )
        self._body = _scheduled(given)
        self._node = text_at(self._body, "spec", "nodeName")
        self._volumes = _volumes(self._body, cluster.release)
        self._states = {
            (name, index): kubelet.RefreshState()
            for name, volume in self._volumes.items()
            for index, source in enumerate(volume.sources)
            if source.pod_certificate
        }
        self._trust = cluster._trust_caches.setdefault(self._node, TrustCache())
        self._mounted: dict[
            str, int
        ] = {}  # the cache's snapshot when each volume was first written
        self._synced_at = cluster.now
        self._files: dict[str, dict[str, kubelet.VolumeFile]] = {}
        self._faults: dict[str, str] = {}
        self._folders: list[tuple[str, Path]] = []
        self._is_syncing = False

    @property
    def is_running(self) -> bool:
        """Whether every certificate volume has been written, so that its containers can start."""
        return self._files.keys() == self._volumes.keys()

    def files(self, volume: str | None = None) -> dict[str, str]:
        """The files of a volume's certificate sources, by path. A pod with one need not name it.

        Raises:
            ProjectionError: The volume has never been written. The message says why.
        """
        with self._cluster._lock:
            if (name := self._volume_name(volume)) not in self._files:
                warnings = (f"{warn.reason}: {warn.message}" for warn in self.warnings)
                raise ProjectionError("; ".join([self._faults[name], *warnings]))
            return {path: file.content for path, file in self._files[name].items()}

    def mount(self, folder: "str | PathLike[str]", volume: str | None = None) -> "Path":
        """Keep a volume's files in a new or empty folder, behind an atomic `..data` link.

        They get the kubelet's modes, but stay yours. Gives the folder.
        """
        with self._cluster._lock:
            name, path = self._volume_name(volume), empty_folder(folder)
            self._folders.append((name, path))
            if name in self._files:
                write_volume(path, self._files[name], self._cluster.now)
            return path

    def stop(self) -> None:
        """Take the pod off its node. Its files stay as they are."""
        with self._cluster._lock:
            self._cluster._pods = [pod for pod in self._cluster._pods if pod is not self]

    def __repr__(self) -> str:
        return f"<SimulatedPod {label_of(self._body)}>"

    def _volume_name(self, name: str | None) -> str:
        if name is None and len(self._volumes) == 1:
            return next(iter(self._volumes))
        if name is None or name not in self._volumes:
            raise ArgumentError(
                f"name one of the pod's certificate volumes: {listing(self._volumes)}"
            )
        return name

    def _sync(self) -> None:
        if self._is_syncing:  # Its own request is a change in the cluster too.
            return
        self._is_syncing = True
        try:
            now = self._cluster.now
            self._trust.record(tuple(self._cluster._store.all(ClusterTrustBundle)), now)
            # A file that it got while the clock was moved stays, if the last one cannot be written.
            for moment in self._trust.arrivals(self._synced_at, now, self._trust_delay):
                for name in self._mounted:
                    self._write(name, moment)
            for key in self._states:
                self._refresh(key)
            for name in self._volumes:
                self._write(name, now)
            self._synced_at = now
        finally:
            self._is_syncing = False

    def _refresh(self, key: tuple[str, int]) -> None:
        event: kubelet.Event | None = kubelet.Tick()
        if pending := self._states[key].pending:
            found = self._cluster._store.find(
                PodCertificateRequest, pending.metadata.name, pending.metadata.namespace
            )
            event = kubelet.RequestSeen(found) if found else kubelet.RequestMissing()
        while event:
            self._states[key], actions = kubelet.step(
                self._states[key], event, now=self._cluster.now, jitter=timedelta()
            )
            self.warnings += [action for action in actions if isinstance(action, kubelet.Warn)]
            event = self._ask(key) if kubelet.CreateRequest() in actions else None

    def _ask(self, key: tuple[str, int]) -> kubelet.RequestCreated | None:
        source = self._volumes[key[0]].sources[key[1]].pod_certificate
        assert source  # Only those have a state.
        private_key = requesting.generate_key(key_type_named(source.key_type))
        release = self._cluster.release
        request = kubelet.pod_request(
            self._body,
            source,
            private_key,
            service_account_uid=_uid_of("ServiceAccount", service_account_of(self._body), self),
            node_uid=_uid_of("Node", self._node, self),
            pkix=release.minor < FIELDS_ADDED[PodCertificateRequest.kind]["spec.stubPKCS10Request"],
        )
        try:
            stored = self._cluster.create(request, user=node_user(self._node))
        except ApiError as refusal:  # The kubelet tries again at its next sync.
            if (warning := kubelet.Warn("FailedMount", str(refusal))) not in self.warnings:
                self.warnings.append(warning)
            return None
        return kubelet.RequestCreated(stored, private_key)

    def _write(self, name: str, now: datetime) -> None:
        mounted = self._mounted.get(name, self._trust.latest)
        try:
            files = projected_files(
                self._volumes[name],
                credentials={
                    index: state.credential
                    for (volume, index), state in self._states.items()
                    if volume == name
                },
                read_trust=partial(
                    self._trust.trust_file, mounted=mounted, now=now, delay=self._trust_delay
                ),
                pod_user=_common_user(self._body),
                fs_group=dig(self._body, "spec", "securityContext", "fsGroup"),
            )
        except ProjectionError as fault:  # A running pod keeps its old files.
            self._faults[name] = str(fault)
            return
        self._mounted[name] = mounted
        if files != self._files.get(name):
            self._files[name] = files
            for folder in (folder for volume, folder in self._folders if volume == name):
                write_volume(folder, files, self._cluster.now)


def knowing(restriction: NodeRestriction, pods: Iterable[SimulatedPod]) -> NodeRestriction:
    """With the simulated pods, their nodes and their service accounts among what it looks up."""
    nodes, bodies = list(restriction.nodes), list(restriction.pods)
    accounts = list(restriction.service_accounts)
    for pod in pods:
        account, namespace = service_account_of(pod._body), namespace_of(pod._body)
        nodes.append({"metadata": {"name": pod._node, "uid": f"{pod._node}-uid"}})
        accounts.append(
            {"metadata": {"name": account, "namespace": namespace, "uid": f"{account}-uid"}}
        )
        bodies.insert(0, pod._body)
    return NodeRestriction(nodes=nodes, pods=bodies, service_accounts=accounts)


def _uid_of(kind: str, name: str, pod: SimulatedPod) -> str:
    """The one that NodeRestriction knows, if it does. Otherwise as `make_pcr` has it."""
    known = pod._cluster.node_restriction or NodeRestriction()
    accounts = (
        one for one in known.service_accounts if namespace_of(one) == namespace_of(pod._body)
    )
    namesakes = (
        one
        for one in (known.nodes if kind == "Node" else accounts)
        if text_at(one, "metadata", "name") == name
    )
    return next((text_at(one, "metadata", "uid") for one in namesakes), f"{name}-uid")


def _scheduled(given: object) -> Manifest:
    """The pod as the scheduler would leave it."""
    body = manifest(given)
    if (kind := text_at(body, "kind") or "Pod") not in POD_SPECS:
        raise ArgumentError(f"a {quote(kind)} has no pod; give one of {listing(POD_SPECS)}")
    spec = dig(body, *POD_SPECS[kind]) or {}
    name = text_at(body, "metadata", "name") or "pod"
    metadata = {
        **(dig(body, *POD_SPECS[kind][:-1], "metadata") or {}),
        "name": name if kind == "Pod" else f"{name}-0",
        "namespace": namespace_of(body),
    }
    metadata.setdefault("uid", f"{metadata['name']}-uid")
    return manifest(
        {
            "kind": "Pod",
            "metadata": metadata,
            "spec": {**spec, "nodeName": text_at(spec, "nodeName") or "node-1"},
        }
    )


def _volumes(pod: Manifest, release: Release) -> dict[str, ProjectedVolume]:
    volumes = {}
    for index, entry in enumerate(items_at(pod, "spec", "volumes")):
        if (projected := thaw(dig(entry, "projected"))) is None:
            continue
        errors = [
            *validate_projected_volume(projected, strict=True, release=release),
            *volume_release_errors(projected, release),
        ]
        if errors:
            raise InvalidError(
                "Pod",
                pod["metadata"]["name"],
                [error.under(f"spec.volumes[{index}]") for error in errors],
            )
        sources = [
            one[kind]
            for one in items_at(projected, "sources")
            for kind in SOURCES
            if dig(one, kind)
        ]
        if not release.is_enabled(GATED["defaultUser"]):
            projected.pop("defaultUser", None)
            for source in sources:
                source.pop("user", None)
        if sources:
            volumes[text_at(entry, "name")] = ProjectedVolume.from_dict(projected)
    if not volumes:
        raise ArgumentError("the pod has no podCertificate or clusterTrustBundle source")
    return volumes


def _common_user(pod: Manifest) -> int | None:
    default = dig(pod, "spec", "securityContext", "runAsUser")
    containers = (
        one for key in ("initContainers", "containers") for one in items_at(pod, "spec", key)
    )
    own = (dig(container, "securityContext", "runAsUser") for container in containers)
    users = {default if user is None else user for user in own} or {default}
    return users.pop() if len(users) == 1 else None
