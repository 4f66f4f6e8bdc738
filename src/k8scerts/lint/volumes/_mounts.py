"""Certificate volumes that are not mounted, or are mounted so that they never change."""

import posixpath
from collections.abc import Mapping

from k8scerts._common.text import quote
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.lint.manifests._recognition import Volume, is_built_in_workload
from k8scerts.models import ProjectedVolume
from k8scerts.models._internal import Manifest, items_at, mappings, text_at
from k8scerts.validation._internal import certificate_paths

_CONTAINER_LISTS = ("initContainers", "containers", "ephemeralContainers")


def mounts_of(volume: Volume) -> list[tuple[str, Manifest]]:
    """Each mount of a volume in a container, with its path."""
    return [
        (f"{volume.spec_path}{key}[{number}].volumeMounts[{index}]", mount)
        for key in _CONTAINER_LISTS
        for number, container in enumerate(items_at(volume.spec, key))
        for index, mount in enumerate(items_at(container, "volumeMounts"))
        if text_at(mount, "name") == text_at(volume.body, "name")
    ]


def mount_findings(found: Volume, model: ProjectedVolume, body: Manifest) -> Findings:
    if not (name := text_at(found.body, "name")) or not (paths := _file_paths(model)):
        return
    mounts = mounts_of(found)
    for field, mount in mounts:
        part = posixpath.normpath(text_at(mount, "subPath"))
        holds_ours = any(f"{path}/".startswith(f"{part}/") for path in paths)
        if holds_ours or text_at(mount, "subPathExpr"):
            effect = (
                "the certificate expires in the pod"
                if any(s.pod_certificate for s in model.sources)
                else "the pod never sees a new CA"
            )
            cause = f"a subPath mount is never updated, so {effect}"
            key = "subPath" if holds_ours else "subPathExpr"
            yield Finding(
                f"{field}.{key}", Code.SUBPATH_MOUNT, cause, "mount the whole volume as a folder"
            )
    if not mounts and _has_every_container(found, name, body):
        cause = f"no container mounts the volume {quote(name)}"
        yield Finding(
            found.path, Code.UNMOUNTED_VOLUME, cause, "add it to a container's volumeMounts"
        )


def _file_paths(volume: ProjectedVolume) -> list[str]:
    paths = []
    for source in volume.sources:
        if source.cluster_trust_bundle:
            paths.append(source.cluster_trust_bundle.path)
        if source.pod_certificate:
            paths += certificate_paths(source.pod_certificate).values()
    return [posixpath.normpath(path) for path in paths if path]


def _has_every_container(found: Volume, name: str, body: Manifest) -> bool:
    """A patch names no image, an operator adds containers, and an annotation may add a sidecar."""
    containers = items_at(found.spec, "containers")
    is_whole = containers and all(text_at(container, "image") for container in containers)
    annotations = (mapping.get("annotations") for _, mapping in mappings(body))
    texts = (
        str(text)
        for one in annotations
        if isinstance(one, Mapping)
        for key, text in one.items()
        if "mount" in str(key).lower() or "inject" in str(key).lower()
    )
    return bool(is_whole and is_built_in_workload(body) and not any(name in text for text in texts))
