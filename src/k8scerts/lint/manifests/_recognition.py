"""Telling what concerns us from what does not. A typing mistake must not hide an object."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from k8scerts._common.text import nearest
from k8scerts._frozen import EMPTY
from k8scerts.models._internal import GROUP, KINDS, Manifest, dig, items_at, mappings, text_at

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
SOURCES = ("podCertificate", "clusterTrustBundle")

_WORKLOAD_GROUPS = ("", "apps", "batch", "extensions")
# Their objects hold patterns that match volumes, and not volumes.
_PATTERN_GROUPS = ("kyverno.io", "policies.kyverno.io", "mutations.gatekeeper.sh")
_SOURCE_FIELDS = ("signerName", "keyType", "credentialBundlePath")
_LIST_HEAD = ("apiVersion", "kind", "metadata")
_PATCH_DIRECTIVES = ("$patch", "$retainKeys", "$setElementOrder/", "$deleteFromPrimitiveList/")


class Volume(NamedTuple):
    """A volume that holds, or tries to hold, one of our sources."""

    path: str
    body: Manifest
    spec_path: str  # with its final dot
    spec: Manifest  # the mapping around the list of volumes, where its containers would be


def is_ours(body: Any) -> bool:
    """One of the three kinds, even with a mistake in its kind or its group."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").partition("/")[0]
    if kind.endswith("List"):
        return False
    if group == GROUP:
        return True
    could_be_a_typo = "." not in group or group.endswith(".k8s.io") or is_near(group, (GROUP,))
    return could_be_a_typo and is_near(kind or text_at(body, "Kind"), tuple(KINDS))


def is_policy(body: Any) -> bool:
    return is_near(text_at(body, "apiVersion").partition("/")[0], ("k8scerts",))


def is_built_in_workload(body: Any) -> bool:
    """In these groups only a workload has pod volumes, so any other kind is a mistake for one."""
    version = text_at(body, "apiVersion")
    is_object = version or text_at(body, "kind") in POD_SPECS  # and not, say, a chart's values
    return bool(is_object) and version.rpartition("/")[0] in _WORKLOAD_GROUPS


def is_from_a_server(body: Any) -> bool:
    return any(
        dig(body, "metadata", key) for key in ("uid", "resourceVersion", "creationTimestamp")
    )


def has_patch_directives(body: Any) -> bool:
    keys = (key for _, mapping in mappings(body) for key in mapping)
    return any(str(key).startswith(_PATCH_DIRECTIVES) for key in keys)


def is_near(word: str, known: tuple[str, ...], likeness: float = 0.85) -> bool:
    is_as_long = any(abs(len(word) - len(one)) <= len(one) * (1 - likeness) * 2 for one in known)
    return is_as_long and _is_near(word, known, likeness)


@functools.lru_cache(maxsize=4096)
def _is_near(word: str, known: tuple[str, ...], likeness: float) -> bool:
    return word in known or bool(nearest(word, known, likeness))


def certificate_volumes(body: Any) -> Iterator[Volume]:
    """Wherever they stand: custom resources and Helm values have pod volumes too."""
    if text_at(body, "apiVersion").rpartition("/")[0] in _PATTERN_GROUPS:
        return
    for prefix, mapping in mappings({"": body} if isinstance(body, list | tuple) else body):
        for key, value in mapping.items():
            is_pod_volume = key == "volumes" and is_built_in_workload(body)
            for index, item in enumerate(value) if isinstance(value, list | tuple) else ():
                if isinstance(item, Mapping) and (
                    _is_volume(item) or (is_pod_volume and _tries_to_be_one(item))
                ):
                    yield Volume(f"{prefix}{key}[{index}]", item, prefix, mapping)
            if _is_volume(value) and not is_built_in_workload(body):  # Values often go by name.
                yield Volume(f"{prefix}{key}", value, prefix, EMPTY)
    if _is_volume(body):
        yield Volume("", body, "", EMPTY)


def bare_source_lists(body: Any, volumes: Iterable[Volume]) -> Iterator[tuple[str, Any]]:
    """Lists of sources with no volume around them, as a chart's `extraSources` is."""
    if (
        is_built_in_workload(body)
        or text_at(body, "apiVersion").rpartition("/")[0] in _PATTERN_GROUPS
    ):
        return
    inside = {id(dig(volume.body, "projected")) for volume in volumes}
    for prefix, mapping in mappings(body):
        for key, value in mapping.items() if id(mapping) not in inside else ():
            if isinstance(value, list | tuple) and any(map(_is_plain_source, value)):
                yield f"{prefix}{key}", value


def _is_plain_source(item: Any) -> bool:
    sources = (dig(item, key) for key in SOURCES)
    return any(
        isinstance(one, Mapping) and len(item) == 1 and one.keys() & {"signerName", "path"}
        for one in sources
    )


def _is_volume(value: Any) -> bool:
    """A CRD's schema has the same keys, but no list under `sources`."""
    return any(map(_tries_to_be_a_source, items_at(value, "projected", "sources")))


def _tries_to_be_one(volume: Manifest) -> bool:
    """Only what is under `projected`, or in its place: a CSI driver may have a `signerName`."""
    parts = (volume.get(key) for key in ("projected", *misplaced_keys(volume)))
    inner = (mapping for part in parts for _, mapping in mappings(part))
    is_misplaced = any(is_near(key, SOURCES, 0.8) for key in misplaced_keys(volume))
    return is_misplaced or any(map(_tries_to_be_a_source, inner))


def _tries_to_be_a_source(item: Any) -> bool:
    if not isinstance(item, Mapping):
        return isinstance(item, str) and is_near(item, SOURCES)
    return any(
        is_near(str(key), SOURCES, 0.8)
        or key in _SOURCE_FIELDS
        or dig(value, "signerName") is not None
        for key, value in item.items()
    )


def misplaced_keys(volume: Manifest) -> list[str]:
    """Those of a volume's keys that can only be a failed attempt at a projected source."""
    return [
        key
        for key in map(str, volume)
        if key == "sources" or (key != "projected" and is_near(key, ("projected", *SOURCES), 0.7))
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
        for key in SOURCES:
            if isinstance(mapping.get(key), Mapping):
                return prefix + key
        if text_at(mapping, "kind") in KINDS and "spec" in mapping:
            return prefix + "kind"
    return None
