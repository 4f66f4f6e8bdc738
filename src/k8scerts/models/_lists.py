"""Opening lists of objects. Every reader of manifests goes by these rules.

kubectl takes whatever has `items` for a list, whatever its kind.

Upstream: `decode` and `decodeToList` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/unstructured/helpers.go (Kubernetes).
"""

from collections.abc import Iterator, Mapping
from typing import Any

from k8scerts.models._clients import wire_form

_KEYS_OF_A_LIST = {"apiVersion", "kind", "metadata"}


def opened(value: object, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each object in a value with its path, however deeply its lists are nested.

    A list comes too, after its items and without them. `is_empty_list` tells it from an object.
    """
    body = wire_form(value)
    if isinstance(body, list | tuple):
        for index, item in enumerate(body):
            yield from opened(item, f"{path}[{index}]")
        return
    items = body.get("items") if isinstance(body, Mapping) else None
    if not isinstance(items, list | tuple):
        yield path, body
        return
    others = []
    for index, item in enumerate(map(wire_form, items)):
        if is_item(item, body):
            yield from opened(as_item(item, body), f"{path}.items[{index}]")
        else:
            others.append(item)
    if len(others) < len(items):
        body = _changed(body, {"items": others})
    yield path, body


def is_item(value: Any, parent: Any) -> bool:
    """Return whether something under the `items` of a parent is an object of its own."""
    return says_what_it_is(value) or has_list_kind(parent)


def as_item(item: Any, parent: Mapping[str, Any]) -> Any:
    """Return a list's item with the kind and the version that a server leaves out."""
    if not isinstance(item, Mapping) or not has_list_kind(parent) or parent["kind"] == "List":
        return item
    implied = {"kind": parent["kind"].removesuffix("List"), "apiVersion": parent.get("apiVersion")}
    return _changed(item, {key: value for key, value in implied.items() if not item.get(key)})


def says_what_it_is(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value.get("kind") and value.get("apiVersion"))


def has_list_kind(value: Any) -> bool:
    kind = value.get("kind") if isinstance(value, Mapping) else None
    return isinstance(kind, str) and kind.endswith("List")


def is_empty_list(value: Any) -> bool:
    """Return whether it is a list with no items, and with no stray key that could hide any."""
    return has_list_kind(value) and not any(value[key] for key in value.keys() - _KEYS_OF_A_LIST)


def _changed(mapping: Mapping[str, Any], changes: dict[str, Any]) -> Mapping[str, Any]:
    if isinstance(mapping, dict):
        return mapping | changes  # One that was read from a file keeps its line numbers this way.
    return {**mapping, **changes}
