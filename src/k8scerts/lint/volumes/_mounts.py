"""Warnings about a certificate volume that is not mounted, or is mounted so it never changes."""

import posixpath
from collections.abc import Iterator, Mapping

from k8scerts._common.text import quote
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.lint.manifests._recognition import Volume, is_built_in_workload
from k8scerts.models import ProjectedVolume
from k8scerts.models._internal import Manifest, items_at, mappings, text_at
from k8scerts.validation._internal import certificate_paths

_CONTAINER_LISTS = ("initContainers", "containers", "ephemeralContainers")


def mounts_of(volume: Volume) -> list[tuple[str, Manifest]]:
    """Return each mount of a volume in a container, after its path."""
    name = text_at(volume.body, "name")
    mounts = []
    for key in _CONTAINER_LISTS:
        for number, container in enumerate(items_at(volume.spec, key)):
            for index, mount in enumerate(items_at(container, "volumeMounts")):
                if text_at(mount, "name") == name:
                    path = f"{volume.spec_path}{key}[{number}].volumeMounts[{index}]"
                    mounts.append((path, mount))
    return mounts


def mount_findings(volume: Volume, model: ProjectedVolume, body: Manifest) -> Findings:
    """Yield a warning for each subPath mount of our files, or if nothing mounts the volume."""
    name, paths = text_at(volume.body, "name"), _file_paths(model)
    if not name or not paths:
        return
    if any(source.pod_certificate for source in model.sources):
        effect = "the certificate expires in the pod"
    else:
        effect = "the pod never sees a new CA"
    mounts = mounts_of(volume)
    for field, mount in mounts:
        if key := _subpath_key(mount, paths):
            cause = f"a subPath mount is never updated, so {effect}"
            fix = "mount the whole volume as a folder"
            yield Finding(f"{field}.{key}", Code.SUBPATH_MOUNT, cause, fix)
    if not mounts and _has_every_container(volume, name, body):
        cause = f"no container mounts the volume {quote(name)}"
        fix = "add it to a container's volumeMounts"
        yield Finding(volume.path, Code.UNMOUNTED_VOLUME, cause, fix)


def _subpath_key(mount: Manifest, paths: list[str]) -> str | None:
    """Return the key by which a mount takes a part of the volume that may hold one of the paths."""
    subpath = posixpath.normpath(text_at(mount, "subPath"))
    if any(f"{path}/".startswith(f"{subpath}/") for path in paths):
        return "subPath"
    if text_at(mount, "subPathExpr"):
        return "subPathExpr"
    return None


def _file_paths(volume: ProjectedVolume) -> list[str]:
    """Return the paths of the files that our sources write."""
    paths = []
    for source in volume.sources:
        if source.cluster_trust_bundle:
            paths.append(source.cluster_trust_bundle.path)
        if source.pod_certificate:
            paths += certificate_paths(source.pod_certificate).values()
    return [posixpath.normpath(path) for path in paths if path]


def _has_every_container(volume: Volume, name: str, body: Manifest) -> bool:
    """Return whether the manifest shows all the containers that could mount a volume.

    A patch names no image, an operator adds containers, and an annotation may add a sidecar.
    """
    containers = items_at(volume.spec, "containers")
    if not containers or not all(text_at(container, "image") for container in containers):
        return False
    if not is_built_in_workload(body):
        return False
    return not any(name in text for text in _injector_annotations(body))


def _injector_annotations(body: Manifest) -> Iterator[str]:
    """Yield the value of each annotation that may tell a webhook to add a mount."""
    for _, mapping in mappings(body):
        annotations = mapping.get("annotations")
        if isinstance(annotations, Mapping):
            for key, value in annotations.items():
                if "mount" in str(key).lower() or "inject" in str(key).lower():
                    yield str(value)
