"""Policies decide what a certificate may say. Approvers and signers both run them.

Start with `from_yaml`, which reads a policy document. In code, `AllowList` is a policy for CSRs and
`SpiffePolicy` one for pods. A policy of your own answers with a `Template`, a `Refusal` or an
`Abstention`.
"""

from k8scerts.policy._allow_list import AllowList
from k8scerts.policy._answers import Abstention, Decision, Refusal, Template
from k8scerts.policy._builtin import BuiltinPolicy
from k8scerts.policy._combining import AllOf, AnyOf, WithVeto
from k8scerts.policy._pods import ServiceDNSPolicy, SpiffePolicy
from k8scerts.policy._protocols import CSRPolicy, PodPolicy, PolicyDescription
from k8scerts.policy.document._document import PolicyDocument
from k8scerts.policy.document._loading import from_dict, from_yaml

__all__ = [
    "Abstention",
    "AllOf",
    "AllowList",
    "AnyOf",
    "BuiltinPolicy",
    "CSRPolicy",
    "Decision",
    "PodPolicy",
    "PolicyDescription",
    "PolicyDocument",
    "Refusal",
    "ServiceDNSPolicy",
    "SpiffePolicy",
    "Template",
    "WithVeto",
    "from_dict",
    "from_yaml",
]
