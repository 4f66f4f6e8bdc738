"""Policies decide what a certificate may say. Approvers and signers both run them."""

from k8scerts.policy._allow_list import AllowList
from k8scerts.policy._answers import Abstention, Decision, Refusal, Template
from k8scerts.policy._builtin import BuiltinPolicy
from k8scerts.policy._combining import AllOf, AnyOf
from k8scerts.policy._pods import ServiceDNSPolicy, SpiffePolicy
from k8scerts.policy._protocols import CSRPolicy, PodPolicy, PolicyDescription
from k8scerts.policy.document._reader import PolicyDocument, from_dict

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
    "from_dict",
]
