"""The part of the NodeRestriction admission plugin that is about plain objects.

It has the rules on whose objects a node may write, and on a node's labels and taints. It leaves
out the others, such as those on owner references.

Upstream: `admitNode`, `admitPodCreate`, `admitLease` and `getForbiddenLabels` in
plugin/pkg/admission/noderestriction/admission.go (Kubernetes). `IsKubeletLabel` in
staging/src/k8s.io/kubelet/pkg/apis/well_known_labels.go (Kubernetes).
"""

from k8scerts._common.text import listing, quote
from k8scerts.errors import ForbiddenError
from k8scerts.models import UserInfo
from k8scerts.models._internal import dig, is_mirror_pod, node_name, text_at
from k8scerts.testing.storage._kinds import Lease, Node, PlainObject, Pod

_RESERVED_DOMAINS = (".kubernetes.io", ".k8s.io")
# Of the labels in those domains, a node may set only these on itself.
_KUBELET_DOMAINS = (".kubelet.kubernetes.io", ".node.kubernetes.io")
_KUBELET_LABELS = {
    "beta.kubernetes.io/arch",
    "beta.kubernetes.io/instance-type",
    "beta.kubernetes.io/os",
    "failure-domain.beta.kubernetes.io/region",
    "failure-domain.beta.kubernetes.io/zone",
    "kubernetes.io/arch",
    "kubernetes.io/hostname",
    "kubernetes.io/os",
    "topology.kubernetes.io/region",
    "topology.kubernetes.io/zone",
}


def restrict(user: UserInfo, new: PlainObject | None, old: PlainObject | None) -> None:
    """Raise `ForbiddenError` if the user is a node, and may not make this write.

    A create has no `old`, and a delete has no `new`.
    """
    node = node_name(user)
    obj = old or new
    if node is None or obj is None:
        return
    if isinstance(obj, (Node, Lease, Pod)) and _owner(obj) != node:
        raise ForbiddenError(f"the node {quote(node)} may not write another node's {obj.kind}")
    if isinstance(new, Pod) and not old and not is_mirror_pod(new.manifest):
        raise ForbiddenError("a node may create only mirror pods")
    if isinstance(new, Node):
        _check_labels_and_taints(new, old)


def _owner(obj: PlainObject) -> str:
    """Return the name of the node that a Node, a Lease or a Pod belongs to."""
    if isinstance(obj, Pod):
        return text_at(obj.manifest, "spec", "nodeName")
    return obj.metadata.name


def _check_labels_and_taints(new: PlainObject, old: PlainObject | None) -> None:
    before = old.metadata.labels if old else {}
    after = new.metadata.labels
    changed = [key for key in {*before, *after} if before.get(key) != after.get(key)]
    reserved = sorted(key for key in changed if _is_reserved_label(key))
    if reserved:
        raise ForbiddenError(f"a node may not set its labels {listing(reserved)}")
    if old and dig(old.manifest, "spec", "taints") != dig(new.manifest, "spec", "taints"):
        raise ForbiddenError("a node may not change its taints")


def _is_reserved_label(key: str) -> bool:
    """Return whether a node may not add, change or remove this label."""
    prefix, _, _ = key.rpartition("/")
    domain = f".{prefix}"  # With the dot, one test matches a domain and its subdomains.
    if key in _KUBELET_LABELS or domain.endswith(_KUBELET_DOMAINS):
        return False
    return domain.endswith(_RESERVED_DOMAINS)
