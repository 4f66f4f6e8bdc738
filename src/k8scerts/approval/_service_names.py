"""The DNS names under which pods reach the API server or a Service."""

# Two labels may be a host and its domain, or a Service and its namespace. These are kept for
# private networks (RFC 2606, 6762 and 8375, and custom), so they are taken for domains.
_PRIVATE_DOMAINS = ("corp", "example", "home", "internal", "lan", "local", "localdomain", "test")
_SYSTEM_NAMESPACES = ("default", "kube-node-lease", "kube-public", "kube-system")


def may_be_a_service(name: str, node: str) -> bool:
    """A resolver completes `web.shop` to `web.shop.svc.<cluster domain>`, whatever that is."""
    labels = name.lower().rstrip(".").split(".")
    if labels == ["kubernetes"] or "svc" in labels[2:]:
        return True
    if len(labels) != 2:
        return False
    is_the_nodes = labels[0] == node.lower().partition(".")[0]
    return labels[1] in _SYSTEM_NAMESPACES or not (is_the_nodes or labels[1] in _PRIVATE_DOMAINS)
