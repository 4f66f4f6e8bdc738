"""Policies decide what a certificate may say. Approvers and signers both run them."""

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
