"""A Node's addresses, as the names in its serving certificate, and the names that are not.

Upstream: `addressesToHostnamesAndIPs` in pkg/kubelet/certificate/kubelet.go (Kubernetes).
"""

from collections.abc import Iterable, Mapping

from k8scerts.errors import ArgumentError
from k8scerts.models._clients import wire_form
from k8scerts.models._manifests import dig, is_list, text_at
from k8scerts.pki import AlternativeNames
from k8scerts.pki._internal import IPAddress, parse_lenient_ip

_IP_TYPES = ("Hostname", "InternalIP", "ExternalIP")
_DNS_TYPES = ("Hostname", "InternalDNS", "ExternalDNS")
# Two labels may be a host and its domain, or a Service and its namespace. These are kept for
# private networks (RFC 2606, 6762 and 8375, and custom), so they are taken for domains.
_PRIVATE_DOMAINS = ("corp", "example", "home", "internal", "lan", "local", "localdomain", "test")
_SYSTEM_NAMESPACES = ("default", "kube-node-lease", "kube-public", "kube-system")
_EXPECTED_ADDRESSES = "expected a Node's status.addresses, or a list of names and addresses"


def node_names(addresses: Iterable[object]) -> AlternativeNames:
    """Return the names that a kubelet would ask for, from `status.addresses` or plain strings.

    They are sorted as text, without duplicates. A node writes them itself, so an entry that
    makes no sense is skipped.
    """
    if not is_list(addresses):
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
    """Return the type and the text of an address. A plain one may be a name or an IP address."""
    if isinstance(entry, str | IPAddress):
        return "Hostname", str(entry)
    body = wire_form(entry)
    if isinstance(body, Mapping) and not body.keys().isdisjoint({"metadata", "spec", "status"}):
        raise ArgumentError(_EXPECTED_ADDRESSES)  # It is a whole Node, which no status can hold.
    kind = "Hostname" if dig(body, "type") is None else text_at(body, "type")
    return kind, text_at(body, "address")


def is_service_name(name: str) -> bool:
    """Return whether pods reach the API server or a Service under this name, in any cluster."""
    labels = _labels_of(name)
    match labels:
        case ["kubernetes"]:
            return True
        case [_, _, *domain] if "svc" in domain:
            return True
        case [_, namespace, "pod", *_] if namespace in _SYSTEM_NAMESPACES:
            return True
        # A resolver completes `etcd-0.etcd.kube-system` too, which is a pod of a headless Service.
        case [_, *_, namespace]:
            return namespace in _SYSTEM_NAMESPACES
    return False


def may_be_a_service(name: str, node: str) -> bool:
    """Return whether a name that a node asks for is a Service's, or might be.

    A resolver completes `web.shop` to `web.shop.svc.<cluster domain>`, whatever that domain is.
    """
    if is_service_name(name):
        return True
    labels = _labels_of(name)
    if len(labels) != 2:
        return False
    host, domain = labels
    is_the_nodes_own = host == node.lower().partition(".")[0]
    return not is_the_nodes_own and domain not in _PRIVATE_DOMAINS


def _labels_of(name: str) -> list[str]:
    return name.lower().rstrip(".").split(".")
