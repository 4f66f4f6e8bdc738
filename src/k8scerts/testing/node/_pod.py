"""A pod under a simulated kubelet. The rules that it follows are in the `kubelet` package."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import attrs

from k8scerts import kubelet, requesting
from k8scerts._common.text import listing
from k8scerts._common.time import whole_seconds
from k8scerts.apiserver._internal import with_metadata
from k8scerts.errors import ApiError, ArgumentError, ProjectionError
from k8scerts.kubelet._internal import projected_files
from k8scerts.models import ClusterTrustBundle, PodCertificateRequest, ProjectedVolume
from k8scerts.models._internal import (
    Manifest,
    dig,
    key_type_named,
    label_of,
    namespace_of,
    node_user,
    text_at,
)
from k8scerts.testing.api._verbs import Api
from k8scerts.testing.node._manifests import common_user
from k8scerts.testing.node._trust_cache import TrustCache
from k8scerts.testing.node._volume_writer import empty_folder, write_volume
from k8scerts.testing.storage._kinds import Pod
from k8scerts.validation._internal import Change, best_version


class _SourceKey(NamedTuple):
    """Which `podCertificate` source of a pod is meant: a volume, and a place in its `sources`."""

    volume: str
    position: int


class SimulatedPod:
    """A pod under a simulated kubelet. Get one from `Cluster.run_pod`.

    The kubelet asks for the pod's certificates, refreshes them as the clock moves, and keeps its
    volumes up to date. It has no jitter, so a test always goes the same way.

    Attributes:
        warnings: The Warning events that the kubelet has recorded on the pod, oldest first.
    """

    def __init__(
        self,
        api: Api,
        body: Manifest,
        volumes: Mapping[str, ProjectedVolume],
        *,
        node_uid: str,
        account_uid: str,
        trust: TrustCache,
        trust_delay: timedelta | None,
    ) -> None:
        self.warnings: list[kubelet.Warn] = []
        self._api = api
        self._body = body
        self._name = text_at(body, "metadata", "name")
        self._namespace = namespace_of(body)
        self._volumes = volumes
        self._node_uid = node_uid
        self._account_uid = account_uid
        self._trust = trust
        self._trust_delay = trust_delay
        self._synced_at = api.now
        self._is_syncing = False
        self._is_stopped = False

        self._states: dict[_SourceKey, kubelet.RefreshState] = {}
        for name, volume in volumes.items():
            for position, source in enumerate(volume.sources):
                if source.pod_certificate:
                    self._states[_SourceKey(name, position)] = kubelet.RefreshState()

        # Each of these is by the name of a volume.
        self._files: dict[str, dict[str, kubelet.VolumeFile]] = {}
        self._causes: dict[str, str] = {}  # why it last could not be written
        self._first_snapshots: dict[str, int] = {}  # the trust cache's, at its first write
        self._folders: dict[str, list[Path]] = {name: [] for name in volumes}

    @property
    def is_running(self) -> bool:
        """Whether every certificate volume has been written, so that the containers can start."""
        return self._files.keys() == self._volumes.keys()

    def files(self, volume: str | None = None) -> dict[str, str]:
        """Return the text of each file from a volume's certificate sources, by path.

        Args:
            volume: The name of the volume. Leave it out if the pod has only one such volume.

        Raises:
            ProjectionError: The volume has never been written. The message says why.
            ArgumentError: `volume` does not name one of the pod's certificate volumes.
        """
        with self._api.lock:
            name = self._volume_name(volume)
            if name not in self._files:
                raise self._not_written(name)
            return {path: file.content for path, file in self._files[name].items()}

    def mount(self, folder: str | PathLike[str], volume: str | None = None) -> Path:
        """Keep a volume's files up to date in a folder, and return the folder's absolute path.

        As in a real pod, the files change together, behind a `..data` link. They get the modes
        that a kubelet would give them, but their owner is not changed.

        Args:
            folder: A new or empty folder.
            volume: The name of the volume. Leave it out if the pod has only one such volume.

        Raises:
            ArgumentError: The folder is not empty, or `volume` does not name one of the pod's
                certificate volumes.
        """
        with self._api.lock:
            name = self._volume_name(volume)
            path = empty_folder(folder)
            self._folders[name].append(path)
            if name in self._files:
                write_volume(path, self._files[name], self._api.now)
            return path

    def stop(self) -> None:
        """Stop the pod, and remove it from the cluster. Its files stay as they are."""
        with self._api.lock:
            stored = self._api.store.find(Pod, self._name, self._namespace)
            if stored and not self._is_stopped:
                self._api.changed(self._api.store.remove(stored))
            self._is_stopped = True

    def __repr__(self) -> str:
        return f"<SimulatedPod {label_of(self._body)}>"

    def _volume_name(self, name: str | None) -> str:
        """Return the name of the volume that a caller means."""
        if name is None and len(self._volumes) == 1:
            return next(iter(self._volumes))
        if name is None or name not in self._volumes:
            raise ArgumentError(
                f"name one of the pod's certificate volumes: {listing(self._volumes)}"
            )
        return name

    def _not_written(self, name: str) -> ProjectionError:
        """Return the error that says why a volume has no files, with the pod's other warnings."""
        cause = self._causes[name]
        parts = [cause]
        for warning in self.warnings:
            if warning.message != cause:
                parts.append(f"{warning.reason}: {warning.message}")
        return ProjectionError("; ".join(parts))

    def _sync(self) -> None:
        """Do all that a kubelet would have done for this pod since the last sync."""
        if self._is_syncing:  # A sync may create a request, and that write asks for a sync.
            return
        self._is_syncing = True
        try:
            now = self._api.now
            self._trust.record(tuple(self._api.store.all(ClusterTrustBundle)), now)
            # Replay the changes of trust that arrived while the clock jumped. If the newest cannot
            # be written, the pod must keep the one before it.
            for moment in self._trust.arrivals(self._synced_at, now, self._trust_delay):
                for name in self._first_snapshots:
                    self._write(name, moment)
            for key in self._states:
                self._refresh(key)
            for name in self._volumes:
                self._write(name, now)
            self._synced_at = now
        finally:
            self._is_syncing = False

    def _refresh(self, key: _SourceKey) -> None:
        """Run `kubelet.step` for one source, until it has nothing more to do now."""
        event: kubelet.Event | None = self._first_event(self._states[key])
        while event:
            self._states[key], actions = kubelet.step(
                self._states[key], event, now=self._api.now, jitter=timedelta()
            )
            if Change.KUBELET_RECORDS_EVENTS.holds_in(self._api.release):
                self.warnings += [action for action in actions if isinstance(action, kubelet.Warn)]
            if kubelet.CreateRequest() not in actions:
                break
            event = self._create_request(key)

    def _first_event(self, state: kubelet.RefreshState) -> kubelet.Event:
        """Return what has become of the pending request, or a tick if there is none."""
        if not state.pending:
            return kubelet.Tick()
        metadata = state.pending.metadata
        found = self._api.store.find(PodCertificateRequest, metadata.name, metadata.namespace)
        return kubelet.RequestSeen(found) if found else kubelet.RequestMissing()

    def _create_request(self, key: _SourceKey) -> kubelet.RequestCreated | None:
        """Create a request for a new key, as the node. Return None if the cluster refuses it."""
        source = self._volumes[key.volume].sources[key.position].pod_certificate
        assert source  # Only a podCertificate source has a key.
        private_key = requesting.generate_key(key_type_named(source.key_type))
        release = self._api.release
        request = kubelet.pod_request(
            self._body,
            source,
            private_key,
            service_account_uid=self._account_uid,
            node_uid=self._node_uid,
            pkix=not Change.KEY_GOES_IN_A_STUB.holds_in(release),
        )
        request = request.to_version(best_version(PodCertificateRequest.kind, release))
        if not Change.POD_OWNER_IS_V1.holds_in(release):
            owner = attrs.evolve(request.metadata.owner_references[0], api_version="core/v1")
            request = with_metadata(request, owner_references=[owner])
        try:
            stored = self._api.create(request, node_user(request.spec.node_name))
        except ApiError as refusal:  # The kubelet tries again at its next sync.
            self._failed_to_mount(refusal)
            return None
        return kubelet.RequestCreated(stored, private_key)

    def _failed_to_mount(self, error: Exception) -> None:
        """Record a FailedMount warning, unless the pod has the same one already."""
        warning = kubelet.Warn("FailedMount", str(error))
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _states_in(self, name: str) -> dict[int, kubelet.RefreshState]:
        """Return the state of each `podCertificate` source of a volume, by its position."""
        return {key.position: state for key, state in self._states.items() if key.volume == name}

    def _has_just_asked(self, name: str) -> bool:
        """Return whether the volume waits for a request that was made in this second."""
        this_second = whole_seconds(self._api.now)
        for state in self._states_in(name).values():
            if state.pending and state.pending.metadata.creation_timestamp == this_second:
                return True
        return False

    def _write(self, name: str, now: datetime) -> None:
        """Write a volume as it is at `now`. If that fails, the volume keeps its old files."""
        first_snapshot = self._first_snapshots.get(name, self._trust.latest)
        states = self._states_in(name)
        read_trust = partial(
            self._trust.trust_file, first_snapshot=first_snapshot, now=now, delay=self._trust_delay
        )
        try:
            files = projected_files(
                self._volumes[name],
                credentials={position: state.credential for position, state in states.items()},
                read_trust=read_trust,
                pod_user=common_user(self._body),
                fs_group=dig(self._body, "spec", "securityContext", "fsGroup"),
            )
        except ProjectionError as error:
            self._causes[name] = str(error)
            # A signer that answers within the second is faster than a real kubelet's first event.
            if not self._has_just_asked(name):
                self._failed_to_mount(error)
            return
        self._first_snapshots[name] = first_snapshot
        if files != self._files.get(name):
            self._files[name] = files
            for folder in self._folders[name]:
                write_volume(folder, files, self._api.now)
