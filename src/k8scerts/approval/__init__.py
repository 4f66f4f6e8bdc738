"""Approving and denying CSRs, by hand or by rule. An approver may also leave one alone.

Start with `PolicyApprover`, which decides by a policy, or `KubeletServingApprover`, which decides
on kubelets' serving certificates. To decide by yourself, use `approve` and `deny`.
"""

from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny
from k8scerts.approval._kubelet_client import decide_kubelet_client, kubelet_client_reviews
from k8scerts.approval._kubelet_serving import KubeletServingApprover
from k8scerts.approval._policy_approver import PolicyApprover

__all__ = [
    "Approved",
    "Denied",
    "Ignored",
    "KubeletServingApprover",
    "PolicyApprover",
    "approve",
    "decide_kubelet_client",
    "deny",
    "kubelet_client_reviews",
]
