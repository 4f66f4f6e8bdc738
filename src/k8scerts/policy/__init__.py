"""Policies decide what a certificate may say. Approvers and signers both run them."""

from k8scerts.policy._allow_list import AllowList
from k8scerts.policy._answers import Refusal, Template
from k8scerts.policy._builtin import BuiltinPolicy
from k8scerts.policy._pods import ServiceDNSPolicy, SpiffePolicy
from k8scerts.policy._protocols import CSRPolicy, PodPolicy, PolicyDescription

__all__ = [
    "AllowList",
    "BuiltinPolicy",
    "CSRPolicy",
    "PodPolicy",
    "PolicyDescription",
    "Refusal",
    "ServiceDNSPolicy",
    "SpiffePolicy",
    "Template",
]
