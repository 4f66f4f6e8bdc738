"""Telling what concerns us from what does not. A mistake must never get an object skipped."""

from collections.abc import Iterator, Mapping
from typing import Any

from k8scerts._manifests import Manifest, items_at, mappings, text_at
from k8scerts._text import nearest
from k8scerts.models._internal import GROUP, KINDS

_TEMPLATE = ("spec", "template", "spec")
POD_SPECS = {
    "Pod": ("spec",),
    "PodTemplate": ("template", "spec"),
    "CronJob": ("spec", "jobTemplate", *_TEMPLATE),
    "DaemonSet": _TEMPLATE,
    "Deployment": _TEMPLATE,
    "Job": _TEMPLATE,
    "ReplicaSet": _TEMPLATE,
    "ReplicationController": _TEMPLATE,
    "StatefulSet": _TEMPLATE,
}
_WORKLOAD_GROUPS = ("", "apps", "batch", "extensions")
_OTHER_SOURCES = {"configMap", "downwardAPI", "secret", "serviceAccountToken"}
_LIST_HEAD = ("apiVersion", "kind", "metadata")
_SOURCES = ("podCertificate", "clusterTrustBundle")
_VOLUME_KEYS = ("projected", *_SOURCES)


def is_ours(body: Any) -> bool:
    """One of the three kinds, even with a mistake in its kind or its group."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").partition("/")[0]
    if group == GROUP:
        return True
    kind = kind or text_at(body, "Kind")
    if not kind.lower().startswith(("certificates", "podcert", "clustertrust")):
        return False
    could_be_a_mistake = (
        "." not in group or group.endswith(".k8s.io") or nearest(group, [GROUP], 0.85)
    )
    return bool(could_be_a_mistake and nearest(kind, KINDS, 0.85))


def certificate_volumes(body: Any) -> Iterator[tuple[str, Manifest]]:
    """In these groups, only a workload has pod volumes, so any other kind is a mistake for one."""
    version = text_at(body, "apiVersion")
    is_object = version or text_at(body, "kind") in POD_SPECS  # and not, say, a chart's values
    if not is_object or version.rpartition("/")[0] not in _WORKLOAD_GROUPS:
        return
    for path in dict.fromkeys(POD_SPECS.values()):
        for index, volume in enumerate(items_at(body, *path, "volumes")):
            if isinstance(volume, Mapping) and (misplaced_keys(volume) or _may_hold_ours(volume)):
                yield f"{'.'.join(path)}.volumes[{index}]", volume


def _may_hold_ours(volume: Manifest) -> bool:
    """Anything unexpected counts, for it may be one of our sources, misspelled or misplaced."""
    projected = volume.get("projected")
    if not isinstance(projected, Mapping):
        return projected is not None
    sources = projected.get("sources") or []
    return (
        not projected.keys() <= {"sources", "defaultMode"}
        or not isinstance(sources, list | tuple)
        or any(not isinstance(one, Mapping) or one.keys() - _OTHER_SOURCES for one in sources)
    )


def misplaced_keys(volume: Manifest) -> list[str]:
    """Those of a volume's keys that can only be a failed attempt at a projected source."""
    return [
        key
        for key in volume
        if key == "sources"
        or (
            key != "projected"
            and key[:3].lower() in ("pro", "pod", "clu")
            and nearest(key, _VOLUME_KEYS)
        )
    ]


def stray_path(body: Any) -> str | None:
    """Only in lists and workloads: a custom resource may hold whatever it likes."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").rpartition("/")[0]
    if group == GROUP:  # a typed list, whose items need not say what they are
        return next((key for key, value in body.items() if value and key not in _LIST_HEAD), None)
    is_built_in = (kind in POD_SPECS or kind == "List") and group in _WORKLOAD_GROUPS
    return path_to_ours(body) if is_built_in else None


def path_to_ours(value: Any) -> str | None:
    for prefix, mapping in mappings(value):
        for key in _SOURCES:
            if isinstance(mapping.get(key), Mapping):
                return prefix + key
        if text_at(mapping, "kind") in KINDS and "spec" in mapping:
            return prefix + "kind"
    return None
