"""Looking into objects that we have no model of: Pods, Nodes, Services, Roles."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from k8scerts._common.text import excerpt
from k8scerts._frozen import freeze
from k8scerts.errors import ArgumentError
from k8scerts.models._clients import wire_form
from k8scerts.models._kinds import KINDS
from k8scerts.models._lists import has_list_kind, opened

Manifest: TypeAlias = Mapping[str, Any]

_DEEPEST = 100


def dig(value: Any, *keys: str) -> Any:
    """Return the value under these keys, one inside the other, or None if any is missing."""
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def items_at(value: Any, *keys: str) -> tuple[Any, ...]:
    """Return the list under these keys, or () if no list is there."""
    found = dig(value, *keys)
    return tuple(found) if isinstance(found, list | tuple) else ()


def text_at(value: Any, *keys: str) -> str:
    """Return the text under these keys, or "" if no text is there."""
    found = dig(value, *keys)
    return found if isinstance(found, str) else ""


def manifest(obj: object) -> Manifest:
    """Return a frozen copy of a manifest, or of a client's object."""
    body = wire_form(obj)
    if not isinstance(body, Mapping):
        raise ArgumentError(f"expected a Kubernetes object, not a {type(obj).__name__}")
    frozen: Manifest = freeze(body)
    return frozen


def manifests(objects: Iterable[object]) -> tuple[Manifest, ...]:
    """Return a frozen copy of each object. Lists are opened, and empty documents are left out."""
    if not is_list(objects):
        raise ArgumentError(f"expected a list of objects, not a {type(objects).__name__}")
    bodies = (body for _, body in opened(list(objects)))
    return tuple(manifest(body) for body in bodies if body is not None and not has_list_kind(body))


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def namespace_of(body: Manifest) -> str:
    return text_at(body, "metadata", "namespace") or "default"


def service_account_of(pod: Manifest) -> str:
    """Return the name of the pod's service account, with the default that the server fills in."""
    return text_at(pod, "spec", "serviceAccountName") or "default"


def mappings(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield every mapping in a value, after the prefix that its keys have in a path."""
    if depth > _DEEPEST:
        return
    if isinstance(value, Mapping):
        prefix = f"{path}." if path else ""
        yield prefix, value
        for key, item in value.items():
            if not isinstance(item, str):
                yield from mappings(item, f"{prefix}{key}", depth + 1)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            if not isinstance(item, str):
                yield from mappings(item, f"{path}[{index}]", depth + 1)


def label_of(body: Manifest) -> str:
    """Return how a message names the object, such as `PodCertificateRequest/shop/req-1`."""
    kind = text_at(body, "kind")
    name = text_at(body, "metadata", "name") or text_at(body, "metadata", "generateName")
    namespace = text_at(body, "metadata", "namespace")
    if kind in KINDS and not KINDS[kind].namespaced:
        namespace = ""  # The server drops it.
    parts = [kind or "object", namespace, name]
    return "/".join(excerpt(part) for part in parts if part)


def is_mirror_pod(pod: Manifest) -> bool:
    """Return whether a node has made the pod up itself. Such a pod is no evidence of anything."""
    return "kubernetes.io/config.mirror" in (dig(pod, "metadata", "annotations") or ())
