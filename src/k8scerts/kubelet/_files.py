"""The files of a projected volume.

Upstream: `collectData` in pkg/volume/projected/projected.go (Kubernetes). `validatePayload` and
`validatePath` in pkg/volume/util/atomic_writer.go. `changeFilePermission` in
pkg/volume/volume_linux.go.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import attrs

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import quote, size
from k8scerts._frozen import HoldsKey, byte_count
from k8scerts.errors import ProjectionError
from k8scerts.kubelet._trust import trust_file
from k8scerts.models import (
    ClusterTrustBundle,
    ClusterTrustBundleProjection,
    PodCertificateProjection,
    ProjectedVolume,
)
from k8scerts.requesting import Credential
from k8scerts.validation import validate_projected_volume
from k8scerts.validation._internal import ANY_GATE

_LONGEST_NAME = 255
_LONGEST_PATH = 4096
_DEFAULT_MODE = 0o644  # Also for the private key.


@attrs.frozen
class VolumeFile(HoldsKey):
    """A file that the kubelet writes into a volume.

    Attributes:
        content: The text, in PEM. It may hold a private key, so `repr` shows only its size.
        mode: The permission bits, such as `0o644`.
        owner: The UID of the file's owner, or None if neither the volume nor the pod sets one.
    """

    content: str = attrs.field(repr=byte_count)
    mode: int
    owner: int | None = None


def volume_files(
    volume: ProjectedVolume,
    *,
    credentials: Mapping[int, Credential | None] | None = None,
    bundles: Iterable[ClusterTrustBundle] = (),
    pod_user: int | None = None,
    fs_group: int | None = None,
) -> dict[str, VolumeFile]:
    """Return the files that the kubelet would write for a volume, by path.

    It makes those of the `podCertificate` and `clusterTrustBundle` sources, and skips the others.

    Args:
        volume: The `projected` part of a pod's volume.
        credentials: The credential of each `podCertificate` source, by its index in
            `volume.sources`.
        bundles: The cluster's ClusterTrustBundles.
        pod_user: The UID that all the pod's containers run as, if they agree.
        fs_group: The pod's `fsGroup`, if it has one.

    Raises:
        ProjectionError: The volume is not valid, a path cannot be written, or a source is not
            ready. The kubelet then writes no file at all.
    """
    expect(ProjectedVolume, volume, "volume")
    if errors := validate_projected_volume(volume, release=ANY_GATE):
        raise ProjectionError(str(errors[0]))
    bundles = expect_all(ClusterTrustBundle, bundles, "bundles")
    read_trust = partial(trust_file, bundles=bundles)
    return projected_files(volume, credentials or {}, read_trust, pod_user, fs_group)


def projected_files(
    volume: ProjectedVolume,
    credentials: Mapping[int, Credential | None],
    read_trust: Callable[[ClusterTrustBundleProjection], str],
    pod_user: int | None,
    fs_group: int | None,
) -> dict[str, VolumeFile]:
    """Return what `volume_files` does, for a volume that is already validated.

    `read_trust` returns the content of the file for a `clusterTrustBundle` source.
    """
    files: dict[str, VolumeFile] = {}

    def add(contents: Mapping[str, str], source_user: int | None) -> None:
        owner = _first_set(source_user, volume.default_user, pod_user)
        mode = _mode(volume.default_mode, owner, fs_group)
        for path, text in contents.items():
            if path:
                files[_cleaned(path)] = VolumeFile(text, mode, owner)

    for index, source in enumerate(volume.sources):
        if trust := source.cluster_trust_bundle:
            add({trust.path: read_trust(trust)}, trust.user)
        if wanted := source.pod_certificate:
            credential = credentials.get(index)
            if not credential:
                raise ProjectionError(f"source {index} has no certificate yet")
            add(_credential_files(wanted, credential), wanted.user)
    for path in files:
        if any(other.startswith(f"{path}/") for other in files):
            raise ProjectionError(f"{quote(path)} would be both a file and a folder")
    return files


def _first_set(*uids: int | None) -> int | None:
    """Return the first UID that is not None. 0 counts, because it is root's."""
    for uid in uids:
        if uid is not None:
            return uid
    return None


def _cleaned(path: str) -> str:
    """Return the path without empty and `.` parts, or raise `ProjectionError` if it is unusable.

    Validation compares paths as they are written. So two valid paths may become one here, and then
    the later file replaces the earlier.
    """
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if not parts or parts[0].startswith("..") or "\0" in path:
        raise ProjectionError(f"{quote(path)} cannot be the name of a file in the volume")
    if size(path) > _LONGEST_PATH or max(map(size, parts)) > _LONGEST_NAME:
        limits = f"{_LONGEST_NAME} bytes for each name, and {_LONGEST_PATH} in all"
        raise ProjectionError(f"{quote(path)} is too long: the limits are {limits}")
    return "/".join(parts)


def _credential_files(source: PodCertificateProjection, credential: Credential) -> dict[str, str]:
    """Return the content for each of the source's paths. A path that is not set is empty."""
    return {
        source.credential_bundle_path: credential.bundle_pem,
        source.key_path: credential.key_pem,
        source.certificate_chain_path: credential.chain_pem,
    }


def _mode(default_mode: int | None, owner: int | None, fs_group: int | None) -> int:
    """Return a file's permission bits. An owner or an `fsGroup` overrides `defaultMode`."""
    if fs_group is not None:
        return 0o640  # The kubelet writes 0600, and then lets the group read.
    if owner is not None:
        return 0o600
    return _DEFAULT_MODE if default_mode is None else default_mode
