"""What the simulated kubelet reads from a pod's manifest.

Upstream: `dropDisabledClusterTrustBundleProjection` in pkg/api/pod/util.go (Kubernetes).
`FsUserFrom` in pkg/volume/util/util.go (Kubernetes).
"""

from typing import Any

from k8scerts._common.text import listing, quote
from k8scerts._frozen import thaw
from k8scerts.errors import ArgumentError, InvalidError
from k8scerts.lint._internal import POD_SPECS, SOURCES, volume_release_errors
from k8scerts.models import ProjectedVolume
from k8scerts.models._internal import (
    Manifest,
    dig,
    items_at,
    manifest,
    namespace_of,
    text_at,
)
from k8scerts.validation import Release, validate_projected_volume
from k8scerts.validation._internal import GATED


def scheduled(given: object) -> Manifest:
    """Return the Pod of a manifest, with a name, a namespace, a UID and a node.

    For a workload such as a Deployment, it is a pod made from the template.
    """
    body = manifest(given)
    kind = text_at(body, "kind") or "Pod"
    if kind not in POD_SPECS:
        raise ArgumentError(f"a {quote(kind)} has no pod; give one of {listing(POD_SPECS)}")
    path_to_pod = POD_SPECS[kind][:-1]
    spec = dig(body, *path_to_pod, "spec") or {}
    own_metadata = dig(body, *path_to_pod, "metadata") or {}

    name = text_at(body, "metadata", "name") or "pod"
    if kind != "Pod":
        name += "-0"
    metadata = {**own_metadata, "name": name, "namespace": namespace_of(body)}
    metadata.setdefault("uid", f"{name}-uid")
    node = text_at(spec, "nodeName") or "node-1"
    return manifest({"kind": "Pod", "metadata": metadata, "spec": {**spec, "nodeName": node}})


def certificate_volumes(pod: Manifest, release: Release) -> dict[str, ProjectedVolume]:
    """Return the pod's volumes that have a certificate source, by name, as a server stores them.

    Raises:
        InvalidError: The server would refuse a projected volume.
        ArgumentError: The pod has no such volume.
    """
    volumes = {}
    for index, volume in enumerate(items_at(pod, "spec", "volumes")):
        projected = thaw(dig(volume, "projected"))
        if projected is None:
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
        if _certificate_sources(projected):
            _drop_disabled_fields(projected, release)
            volumes[text_at(volume, "name")] = ProjectedVolume.from_dict(projected)
    if not volumes:
        raise ArgumentError("the pod has no podCertificate or clusterTrustBundle source")
    return volumes


def _certificate_sources(projected: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the value of each `podCertificate` and `clusterTrustBundle` in a volume."""
    found = []
    for source in items_at(projected, "sources"):
        for kind in SOURCES:
            if dig(source, kind):
                found.append(source[kind])
    return found


def _drop_disabled_fields(projected: dict[str, Any], release: Release) -> None:
    """Remove from a volume, in place, the fields whose feature gate is off."""
    if not release.is_enabled(GATED["defaultUser"]):
        projected.pop("defaultUser", None)
        for source in _certificate_sources(projected):
            source.pop("user", None)
    # Like the gate of a kind, this one counts as on unless the test has turned it off.
    if release.feature_gates.get(GATED["clusterTrustBundle"]) is False:
        for source in items_at(projected, "sources"):
            source.pop("clusterTrustBundle", None)


def common_user(pod: Manifest) -> int | None:
    """Return the `runAsUser` that all the pod's containers share, or None if there is none."""
    pod_user: int | None = dig(pod, "spec", "securityContext", "runAsUser")
    containers = items_at(pod, "spec", "initContainers") + items_at(pod, "spec", "containers")
    if not containers:
        return pod_user
    users = set()
    for container in containers:
        own_user = dig(container, "securityContext", "runAsUser")
        users.add(pod_user if own_user is None else own_user)
    return users.pop() if len(users) == 1 else None
