"""The files of a projected volume."""

from collections.abc import Callable, Iterable, Mapping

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

_LONGEST_NAME, _LONGEST_PATH = 255, 4096
_DEFAULT_MODE = 0o644  # also for the private key


@attrs.frozen
class VolumeFile(HoldsKey):
    """A file's text, its mode, and the UID of its owner if one applies."""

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
    """The files of the volume's certificate sources, by path. Other sources are left to you.

    `credentials` is keyed by the index of the source. `pod_user` is the UID that all the pod's
    containers run as, if they agree. If any source is not ready this raises `ProjectionError`,
    for the kubelet then writes nothing at all.
    """
    if errors := validate_projected_volume(
        expect(ProjectedVolume, volume, "volume"), release=ANY_GATE
    ):
        raise ProjectionError(str(errors[0]))
    bundles = expect_all(ClusterTrustBundle, bundles, "bundles")
    return projected_files(
        volume, credentials or {}, lambda source: trust_file(source, bundles), pod_user, fs_group
    )


def projected_files(
    volume: ProjectedVolume,
    credentials: Mapping[int, Credential | None],
    read_trust: Callable[[ClusterTrustBundleProjection], str],
    pod_user: int | None,
    fs_group: int | None,
) -> dict[str, VolumeFile]:
    files: dict[str, VolumeFile] = {}

    def add(contents: Mapping[str, str], user: int | None) -> None:
        owner = next((u for u in (user, volume.default_user, pod_user) if u is not None), None)
        mode = _mode(volume.default_mode, owner, fs_group)
        files.update(
            {
                _cleaned(path): VolumeFile(text, mode, owner)
                for path, text in contents.items()
                if path
            }
        )

    for index, source in enumerate(volume.sources):
        if trust := source.cluster_trust_bundle:
            add({trust.path: read_trust(trust)}, trust.user)
        if wanted := source.pod_certificate:
            if not (credential := credentials.get(index)):
                raise ProjectionError(f"source {index} has no certificate yet")
            add(_credential_files(wanted, credential), wanted.user)
    for path in files:
        if any(other.startswith(f"{path}/") for other in files):
            raise ProjectionError(f"{quote(path)} would be both a file and a folder")
    return files


def _cleaned(path: str) -> str:
    """Validation compares paths as they are written, so two of them may turn out to be one."""
    parts = [part for part in path.split("/") if part not in ("", ".")]
    if not parts or parts[0].startswith("..") or "\0" in path:
        raise ProjectionError(f"{quote(path)} cannot be the name of a file in the volume")
    if size(path) > _LONGEST_PATH or max(map(size, parts)) > _LONGEST_NAME:
        limits = f"{_LONGEST_NAME} bytes for each name, and {_LONGEST_PATH} in all"
        raise ProjectionError(f"{quote(path)} is too long: the limits are {limits}")
    return "/".join(parts)


def _credential_files(source: PodCertificateProjection, credential: Credential) -> dict[str, str]:
    return {
        source.credential_bundle_path: credential.bundle_pem,
        source.key_path: credential.key_pem,
        source.certificate_chain_path: credential.chain_pem,
    }


def _mode(default_mode: int | None, owner: int | None, fs_group: int | None) -> int:
    if fs_group is not None:
        return 0o640
    if owner is not None:
        return 0o600
    return _DEFAULT_MODE if default_mode is None else default_mode
