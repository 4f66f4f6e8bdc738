"""The delay with which a kubelet shows its pods a changed trust bundle.

The times are the longest that were seen on Kubernetes 1.36.

Upstream: `GetTrustAnchorsByName` and `dropCacheFor` in
pkg/kubelet/clustertrustbundle/clustertrustbundle_manager.go (Kubernetes).
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from k8scerts import kubelet
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleProjection

_POD_SYNC = timedelta(seconds=83)
# A change empties the node's cache for the bundle's signer, and not for its name. So a signer's
# bundle that is picked by name stays cached for five minutes (kubernetes/kubernetes#141439).
_CACHED_BY_NAME = timedelta(seconds=365)


class _Snapshot(NamedTuple):
    """All the bundles of the cluster, as they were from one moment on."""

    since: datetime
    bundles: tuple[ClusterTrustBundle, ...]


class TrustCache:
    """What one node has seen of the cluster's bundles."""

    def __init__(self) -> None:
        self._history: list[_Snapshot] = []
        self._first_read: dict[str, int] = {}  # the snapshot in which each name was cached

    @property
    def latest(self) -> int:
        """The number of the newest snapshot."""
        return len(self._history) - 1

    def record(self, bundles: tuple[ClusterTrustBundle, ...], now: datetime) -> None:
        """Add a snapshot, if the bundles have changed since the last one."""
        if not self._history or self._history[-1].bundles != bundles:
            self._history.append(_Snapshot(now, bundles))

    def arrivals(self, after: datetime, now: datetime, delay: timedelta | None) -> list[datetime]:
        """Return the moments between `after` and `now` at which a change may have reached a pod."""
        delays = (_POD_SYNC, _CACHED_BY_NAME) if delay is None else (delay,)
        moments: set[datetime] = set()
        for snapshot in self._history:
            moments.update(snapshot.since + wait for wait in delays)
        return sorted(moment for moment in moments if after < moment < now)

    def trust_file(
        self,
        source: ClusterTrustBundleProjection,
        *,
        first_snapshot: int,
        now: datetime,
        delay: timedelta | None,
    ) -> str:
        """Return the PEM file that a pod has for this source at `now`.

        Args:
            first_snapshot: The snapshot from which the pod's volume was first written.
            delay: How long a later change takes to arrive. None means a real kubelet's time.
        """
        if delay is None:
            delay = _POD_SYNC
            cached_snapshot = self._read_by_name(source.name) if source.name else None
            if cached_snapshot is not None:
                # The cache is the node's, so even a new pod gets what is in it.
                first_snapshot = cached_snapshot
                delay = _CACHED_BY_NAME
        cutoff = now - delay
        visible = self._history[first_snapshot]
        for snapshot in self._history[first_snapshot + 1 :]:
            if snapshot.since <= cutoff:
                visible = snapshot
        return kubelet.trust_file(source, visible.bundles)

    def _read_by_name(self, name: str) -> int | None:
        """Note that a bundle is read by name, and return the snapshot in which it was cached.

        Return None if it never was. Only a bundle that has a signer stays in the cache.
        """
        bundles = self._history[-1].bundles
        if any(bundle.metadata.name == name and bundle.spec.signer_name for bundle in bundles):
            self._first_read.setdefault(name, self.latest)
        return self._first_read.get(name)
