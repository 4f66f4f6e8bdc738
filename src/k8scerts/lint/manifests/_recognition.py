"""Finding our objects and volumes in manifests, even where they have a typing mistake."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from k8scerts._common.text import nearest
from k8scerts._frozen import EMPTY
from k8scerts.models._internal import GROUP, KINDS, Manifest, dig, items_at, mappings, text_at

_TEMPLATE = ("spec", "template", "spec")
# Where each built-in workload has its pod spec.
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
    """Return whether it is one of our three kinds, even with a mistake in its kind or group."""
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").partition("/")[0]
    if kind.endswith("List"):
        return False
    if group == GROUP:
        return True
    could_be_a_typo = "." not in group or group.endswith(".k8s.io") or is_near(group, (GROUP,))
    return could_be_a_typo and is_near(kind or text_at(body, "Kind"), tuple(KINDS))


def is_policy(body: Any) -> bool:
    """Return whether it is a policy document, even with a mistake in its group."""
    return is_near(text_at(body, "apiVersion").partition("/")[0], ("k8scerts",))


def is_built_in_workload(body: Any) -> bool:
    """Return whether it is in an API group of the built-in workloads.

    In those groups only a workload has pod volumes, so any other kind is a mistake for one.
    """
    version = text_at(body, "apiVersion")
    is_object = version or text_at(body, "kind") in POD_SPECS  # and not, say, a chart's values
    return bool(is_object) and version.rpartition("/")[0] in _WORKLOAD_GROUPS


def is_from_a_server(body: Any) -> bool:
    """Return whether it has metadata that only a server sets."""
    return any(
        dig(body, "metadata", key) for key in ("uid", "resourceVersion", "creationTimestamp")
    )


def has_patch_directives(body: Any) -> bool:
    """Return whether it has a key of a strategic merge patch, such as `$patch`."""
    keys = (key for _, mapping in mappings(body) for key in mapping)
    return any(str(key).startswith(_PATCH_DIRECTIVES) for key in keys)


def is_near(word: str, known: tuple[str, ...], likeness: float = 0.85) -> bool:
    """Return whether a word is one of the known ones, or probably a mistake for one."""
    # The comparison is slow, so first rule out the words that are much longer or shorter.
    has_similar_length = any(
        abs(len(word) - len(other)) <= len(other) * (1 - likeness) * 2 for other in known
    )
    return has_similar_length and _is_near(word, known, likeness)


@functools.lru_cache(maxsize=4096)
def _is_near(word: str, known: tuple[str, ...], likeness: float) -> bool:
    return word in known or bool(nearest(word, known, likeness))


def certificate_volumes(body: Any) -> Iterator[Volume]:
    """Yield each volume with a source of ours, wherever it stands.

    Custom resources and Helm values have pod volumes too.
    """
    if _holds_patterns(body):
        return
    root = {"": body} if isinstance(body, list | tuple) else body
    for prefix, mapping in mappings(root):
        for key, value in mapping.items():
            if isinstance(value, list | tuple):
                are_pod_volumes = key == "volumes" and is_built_in_workload(body)
                for index, item in enumerate(value):
                    if not isinstance(item, Mapping):
                        continue
                    if _is_volume(item) or (are_pod_volumes and _tries_to_be_a_volume(item)):
                        yield Volume(f"{prefix}{key}[{index}]", item, prefix, mapping)
            elif _is_volume(value) and not is_built_in_workload(body):
                # A chart's values often have volumes in a mapping, by name.
                yield Volume(f"{prefix}{key}", value, prefix, EMPTY)
    if _is_volume(body):
        yield Volume("", body, "", EMPTY)


def bare_source_lists(body: Any, volumes: Iterable[Volume]) -> Iterator[tuple[str, Any]]:
    """Yield each list of sources with no volume around it, after its path.

    A chart's `extraSources` is such a list.
    """
    if is_built_in_workload(body) or _holds_patterns(body):
        return
    in_volumes = {id(dig(volume.body, "projected")) for volume in volumes}
    for prefix, mapping in mappings(body):
        if id(mapping) in in_volumes:
            continue
        for key, value in mapping.items():
            if isinstance(value, list | tuple) and any(map(_is_plain_source, value)):
                yield f"{prefix}{key}", value


def _holds_patterns(body: Any) -> bool:
    group, _, _ = text_at(body, "apiVersion").rpartition("/")
    return group in _PATTERN_GROUPS


def _is_plain_source(item: Any) -> bool:
    """Return whether an item is a source of ours, rightly spelled and with no other key."""
    for key in SOURCES:
        source = dig(item, key)
        if isinstance(source, Mapping) and len(item) == 1:
            return "signerName" in source or "path" in source
    return False


def _is_volume(value: Any) -> bool:
    """Return whether it is a projected volume with something like a source of ours.

    A CRD's schema has the same keys, but no list under `sources`.
    """
    return any(map(_tries_to_be_a_source, items_at(value, "projected", "sources")))


def _tries_to_be_a_volume(volume: Manifest) -> bool:
    """Return whether a pod's volume has something like a source of ours, in the wrong shape.

    Only what is under `projected`, or in its place, counts: a CSI driver may have a `signerName`.
    """
    misplaced = misplaced_keys(volume)
    if any(is_near(key, SOURCES, 0.8) for key in misplaced):
        return True
    return any(
        _tries_to_be_a_source(mapping)
        for key in ("projected", *misplaced)
        for _, mapping in mappings(volume.get(key))
    )


def _tries_to_be_a_source(item: Any) -> bool:
    """Return whether an item has nearly the name of a source of ours, or has a field of one."""
    if not isinstance(item, Mapping):
        return isinstance(item, str) and is_near(item, SOURCES)
    return any(
        is_near(str(key), SOURCES, 0.8)
        or key in _SOURCE_FIELDS
        or dig(value, "signerName") is not None
        for key, value in item.items()
    )


def misplaced_keys(volume: Manifest) -> list[str]:
    """Return the keys of a volume that can only be a failed attempt at a projected source."""
    return [
        key
        for key in map(str, volume)
        if key == "sources" or (key != "projected" and is_near(key, ("projected", *SOURCES), 0.7))
    ]


def stray_path(body: Any) -> str | None:
    """Return the path of something of ours that stands where Kubernetes does not look.

    Only lists and workloads are searched, because a custom resource may hold anything.
    """
    kind, group = text_at(body, "kind"), text_at(body, "apiVersion").rpartition("/")[0]
    if group == GROUP:  # a typed list, whose items need not say what they are
        return next((key for key, value in body.items() if value and key not in _LIST_HEAD), None)
    is_built_in = (kind in POD_SPECS or kind == "List") and group in _WORKLOAD_GROUPS
    return path_to_ours(body) if is_built_in else None


def path_to_ours(value: Any) -> str | None:
    """Return the path of the first source or object of ours inside a value, or None."""
    for prefix, mapping in mappings(value):
        for key in SOURCES:
            if isinstance(mapping.get(key), Mapping):
                return prefix + key
        if text_at(mapping, "kind") in KINDS and "spec" in mapping:
            return prefix + "kind"
    return None
