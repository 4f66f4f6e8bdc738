"""A pod under a simulated kubelet. Every decision in it is one of the `kubelet` functions."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial
from os import PathLike
from pathlib import Path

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


class SimulatedPod:
    """What `Cluster.run_pod` gives. Its kubelet has no jitter, so a test always goes the same way.

    Attributes:
        warnings: The Warning events that the kubelet has recorded on the pod.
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
        self._api, self._body, self._volumes = api, body, volumes
        self._key = namespace_of(body), text_at(body, "metadata", "name")
        self._node_uid, self._account_uid = node_uid, account_uid
        self._trust, self._trust_delay = trust, trust_delay
        self._states = {
            (name, index): kubelet.RefreshState()
            for name, volume in self._volumes.items()
            for index, source in enumerate(volume.sources)
            if source.pod_certificate
        }
        self._first_snapshots: dict[str, int] = {}  # of the cache, when each volume was written
        self._synced_at = api.now
        self._files: dict[str, dict[str, kubelet.VolumeFile]] = {}
        self._faults: dict[str, str] = {}
        self._folders: list[tuple[str, Path]] = []
        self._is_syncing = self._is_stopped = False

    @property
    def is_running(self) -> bool:
        """Whether every certificate volume has been written, so that its containers can start."""
        return self._files.keys() == self._volumes.keys()

    def files(self, volume: str | None = None) -> dict[str, str]:
        """The files of a volume's certificate sources, by path. A pod with one need not name it.

        Raises:
            ProjectionError: The volume has never been written. The message says why.
        """
        with self._api.lock:
            if (name := self._volume_name(volume)) not in self._files:
                others = (one for one in self.warnings if one.message != self._faults[name])
                warnings = (f"{warn.reason}: {warn.message}" for warn in others)
                raise ProjectionError("; ".join([self._faults[name], *warnings]))
            return {path: file.content for path, file in self._files[name].items()}

    def mount(self, folder: str | PathLike[str], volume: str | None = None) -> Path:
        """Keep a volume's files in a new or empty folder, behind an atomic `..data` link.

        They get the kubelet's modes, but stay yours. Gives the folder.
        """
        with self._api.lock:
            name, path = self._volume_name(volume), empty_folder(folder)
            self._folders.append((name, path))
            if name in self._files:
                write_volume(path, self._files[name], self._api.now)
            return path

    def stop(self) -> None:
        """Take the pod off its node, and out of the cluster. Its files stay as they are."""
        with self._api.lock:
            stored = self._api.store.find(Pod, self._key[1], self._key[0])
            if stored and not self._is_stopped:
                self._api.changed(self._api.store.remove(stored))
            self._is_stopped = True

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
            now = self._api.now
            self._trust.record(tuple(self._api.store.all(ClusterTrustBundle)), now)
            # A file that it got while the clock was moved stays, if the last one cannot be written.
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

    def _refresh(self, key: tuple[str, int]) -> None:
        event: kubelet.Event | None = kubelet.Tick()
        if pending := self._states[key].pending:
            found = self._api.store.find(
                PodCertificateRequest, pending.metadata.name, pending.metadata.namespace
            )
            event = kubelet.RequestSeen(found) if found else kubelet.RequestMissing()
        while event:
            self._states[key], actions = kubelet.step(
                self._states[key], event, now=self._api.now, jitter=timedelta()
            )
            if Change.KUBELET_RECORDS_EVENTS.holds_in(self._api.release):
                self.warnings += [one for one in actions if isinstance(one, kubelet.Warn)]
            event = self._ask(key) if kubelet.CreateRequest() in actions else None

    def _ask(self, key: tuple[str, int]) -> kubelet.RequestCreated | None:
        source = self._volumes[key[0]].sources[key[1]].pod_certificate
        assert source  # Only those have a state.
        private_key = requesting.generate_key(key_type_named(source.key_type))
        release = self._api.release
        request = kubelet.pod_request(
            self._body,
            source,
            private_key,
            service_account_uid=self._account_uid,
            node_uid=self._node_uid,
            pkix=not Change.KEY_GOES_IN_A_STUB.holds_in(release),
        ).to_version(best_version(PodCertificateRequest.kind, release))
        if not Change.POD_OWNER_IS_V1.holds_in(release):
            owner = attrs.evolve(request.metadata.owner_references[0], api_version="core/v1")
            request = with_metadata(request, owner_references=[owner])
        try:
            stored = self._api.create(request, node_user(request.spec.node_name))
        except ApiError as refusal:  # The kubelet tries again at its next sync.
            self._failed_to_mount(refusal)
            return None
        return kubelet.RequestCreated(stored, private_key)

    def _failed_to_mount(self, cause: Exception) -> None:
        if (warning := kubelet.Warn("FailedMount", str(cause))) not in self.warnings:
            self.warnings.append(warning)

    def _is_waiting(self, name: str) -> bool:
        """A signer that answers at once, as in a test, is faster than the kubelet's first event."""
        pending = (one.pending for (volume, _), one in self._states.items() if volume == name)
        return any(
            one and one.metadata.creation_timestamp == whole_seconds(self._api.now)
            for one in pending
        )

    def _write(self, name: str, now: datetime) -> None:
        mounted = self._first_snapshots.get(name, self._trust.latest)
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
                pod_user=common_user(self._body),
                fs_group=dig(self._body, "spec", "securityContext", "fsGroup"),
            )
        except ProjectionError as fault:  # A running pod keeps its old files.
            self._faults[name] = str(fault)
            if not self._is_waiting(name):
                self._failed_to_mount(fault)
            return
        self._first_snapshots[name] = mounted
        if files != self._files.get(name):
            self._files[name] = files
            for folder in (folder for volume, folder in self._folders if volume == name):
                write_volume(folder, files, self._api.now)
