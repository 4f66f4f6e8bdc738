"""Looking into objects that we have no model of: Pods, Nodes, Services, Roles."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from k8scerts._frozen import freeze
from k8scerts.errors import ArgumentError
from k8scerts.models._clients import wire_form
from k8scerts.models._kinds import as_item
from k8scerts.pki import AlternativeNames
from k8scerts.pki._hosts import IPAddress, parse_lenient_ip

Manifest: TypeAlias = Mapping[str, Any]

_IP_TYPES = ("Hostname", "InternalIP", "ExternalIP")
_DNS_TYPES = ("Hostname", "InternalDNS", "ExternalDNS")
_EXPECTED_ADDRESSES = "expected a Node's status.addresses, or a list of names and addresses"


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

    They are sorted as text with none twice. A node writes them itself, so an entry that makes no
    sense is skipped.
    """
    if not _is_list(addresses):
        raise ArgumentError(_EXPECTED_ADDRESSES)
    dns_names, ips = set(), set()
    for kind, text in map(_typed_address, addresses):
        ip = parse_lenient_ip(text) if kind in _IP_TYPES else None
        if ip:
            ips.add(ip)
        elif text and kind in _DNS_TYPES:
            dns_names.add(text)
    return AlternativeNames(dns_names=sorted(dns_names), ip_addresses=sorted(ips, key=str))


def _typed_address(entry: object) -> tuple[str, str]:
    if isinstance(entry, str | IPAddress):
        return "Hostname", str(entry)
    body = wire_form(entry)
    if isinstance(body, Mapping) and not body.keys().isdisjoint({"metadata", "spec", "status"}):
        raise ArgumentError(_EXPECTED_ADDRESSES)  # It is a whole Node, which no status can hold.
    return "Hostname" if dig(body, "type") is None else text_at(body, "type"), text_at(
        body, "address"
    )
