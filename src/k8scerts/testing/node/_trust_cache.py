"""How late a kubelet shows its pods a changed trust bundle: the longest times seen on 1.36."""

from datetime import datetime, timedelta
from typing import NamedTuple

from k8scerts import kubelet
from k8scerts.models import ClusterTrustBundle, ClusterTrustBundleProjection

_POD_SYNC = timedelta(seconds=83)
# A change empties the node's cache for the bundle's signer, and not for its name. So a signer's
# bundle that is picked by name stays cached for five minutes (kubernetes/kubernetes#141439).
_CACHED_BY_NAME = timedelta(seconds=365)


class _Snapshot(NamedTuple):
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
        if not self._history or self._history[-1].bundles != bundles:
            self._history.append(_Snapshot(now, bundles))

    def arrivals(self, after: datetime, now: datetime, delay: timedelta | None) -> list[datetime]:
        """The moments between two others at which a change may have reached a pod."""
        delays = (_POD_SYNC, _CACHED_BY_NAME) if delay is None else (delay,)
        moments = {snapshot.since + one for snapshot in self._history for one in delays}
        return sorted(moment for moment in moments if after < moment < now)

    def trust_file(
        self,
        source: ClusterTrustBundleProjection,
        *,
        mounted: int,
        now: datetime,
        delay: timedelta | None,
    ) -> str:
        """As a pod has it now, whose volume was first written at the snapshot `mounted`."""
        if (
            delay is None
            and source.name
            and (cached := self._cached_since(source.name)) is not None
        ):
            mounted, delay = cached, _CACHED_BY_NAME
        seen_by = now - (_POD_SYNC if delay is None else delay)
        first, *later = self._history[mounted:]
        arrived = [first, *(snapshot for snapshot in later if snapshot.since <= seen_by)]
        return kubelet.trust_file(source, arrived[-1].bundles)

    def _cached_since(self, name: str) -> int | None:
        """Reading a bundle that has a signer puts it in the cache."""
        bundles = self._history[-1].bundles
        if any(one.metadata.name == name and one.spec.signer_name for one in bundles):
            self._first_read.setdefault(name, self.latest)
        return self._first_read.get(name)
