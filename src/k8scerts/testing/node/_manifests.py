"""What a kubelet reads from a pod's manifest."""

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


def certificate_volumes(pod: Manifest, release: Release) -> dict[str, ProjectedVolume]:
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
        if release.feature_gates.get(GATED["clusterTrustBundle"]) is False:
            # The server drops the source. Like a kind, it counts as on until it is turned off.
            for entry_source in items_at(projected, "sources"):
                entry_source.pop("clusterTrustBundle", None)
        if sources:
            volumes[text_at(entry, "name")] = ProjectedVolume.from_dict(projected)
    if not volumes:
        raise ArgumentError("the pod has no podCertificate or clusterTrustBundle source")
    return volumes


def common_user(pod: Manifest) -> int | None:
    default = dig(pod, "spec", "securityContext", "runAsUser")
    containers = (
        one for key in ("initContainers", "containers") for one in items_at(pod, "spec", key)
    )
    own = (dig(container, "securityContext", "runAsUser") for container in containers)
    users = {default if user is None else user for user in own} or {default}
    return users.pop() if len(users) == 1 else None
