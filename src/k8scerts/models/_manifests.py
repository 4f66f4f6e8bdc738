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
    """None wherever the way is missing."""
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def items_at(value: Any, *keys: str) -> tuple[Any, ...]:
    found = dig(value, *keys)
    return tuple(found) if isinstance(found, list | tuple) else ()


def text_at(value: Any, *keys: str) -> str:
    found = dig(value, *keys)
    return found if isinstance(found, str) else ""


def manifest(obj: object) -> Manifest:
    """A frozen copy of a manifest, or of a client's object."""
    body = wire_form(obj)
    if not isinstance(body, Mapping):
        raise ArgumentError(f"expected a Kubernetes object, not a {type(obj).__name__}")
    frozen: Manifest = freeze(body)
    return frozen


def manifests(objects: Iterable[object]) -> tuple[Manifest, ...]:
    """Lists are opened, and the empty documents of a YAML file are left out."""
    if not is_list(objects):
        raise ArgumentError(f"expected a list of objects, not a {type(objects).__name__}")
    bodies = (body for _, body in opened(list(objects)))
    return tuple(manifest(body) for body in bodies if body is not None and not has_list_kind(body))


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def namespace_of(body: Manifest) -> str:
    return text_at(body, "metadata", "namespace") or "default"


def service_account_of(pod: Manifest) -> str:
    """The server fills in the default, so a stored pod always names one."""
    return text_at(pod, "spec", "serviceAccountName") or "default"


def mappings(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every mapping in a value, after the start of the paths of its keys."""
    if depth > _DEEPEST:
        return
    if isinstance(value, Mapping):
        prefix = path and path + "."
        yield prefix, value
        for key, item in value.items():
            if not isinstance(item, str):
                yield from mappings(item, f"{prefix}{key}", depth + 1)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            if not isinstance(item, str):
                yield from mappings(item, f"{path}[{index}]", depth + 1)


def label_of(body: Manifest) -> str:
    """Such as `PodCertificateRequest/shop/req-1`."""
    kind, meta = text_at(body, "kind"), dig(body, "metadata")
    name = text_at(meta, "name") or text_at(meta, "generateName")
    namespaced = kind not in KINDS or KINDS[kind].namespaced
    namespace = text_at(meta, "namespace") if namespaced else ""
    return "/".join(map(excerpt, filter(None, [kind or "object", namespace, name])))


def is_mirror_pod(pod: Manifest) -> bool:
    """A node makes these up itself, so they are no evidence of anything."""
    return "kubernetes.io/config.mirror" in (dig(pod, "metadata", "annotations") or ())
