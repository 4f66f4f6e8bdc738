"""Looking into objects that we have no model of: Pods, Nodes, Services, Roles."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from k8scerts._frozen import freeze
from k8scerts.errors import ArgumentError
from k8scerts.models._clients import wire_form
from k8scerts.models._kinds import as_item
from k8scerts.pki import AlternativeNames
from k8scerts.pki._hosts import parse_ip

Manifest: TypeAlias = Mapping[str, Any]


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
    if not _is_list(objects):
        raise ArgumentError(f"expected a list of objects, not a {type(objects).__name__}")
    bodies: list[Manifest] = []
    for body in (manifest(obj) for obj in objects if obj is not None):
        is_list = text_at(body, "kind").endswith("List")
        bodies += (
            manifests(as_item(i, body) for i in items_at(body, "items")) if is_list else [body]
        )
    return tuple(bodies)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def namespace_of(body: Manifest) -> str:
    return text_at(body, "metadata", "namespace") or "default"


def service_account_of(pod: Manifest) -> str:
    """The server fills in the default, so a stored pod always names one."""
    return text_at(pod, "spec", "serviceAccountName") or "default"


def node_names(addresses: Iterable[object]) -> AlternativeNames:
    """A Node's `status.addresses`, or plain strings, as the kubelet would ask for them.

    They are sorted as text with none twice, and a host name that is an address counts as one.
    """
    expected = "expected a Node's status.addresses, or a list of names and addresses"
    if not _is_list(addresses):
        raise ArgumentError(expected)
    texts = {a if isinstance(a, str) else text_at(manifest(a), "address") for a in addresses}
    if "" in texts:
        raise ArgumentError(expected)
    ips = {text: parse_ip(text) for text in sorted(texts)}
    return AlternativeNames(
        dns_names=[text for text, ip in ips.items() if ip is None],
        ip_addresses=dict.fromkeys(ip for ip in ips.values() if ip is not None),
    )
