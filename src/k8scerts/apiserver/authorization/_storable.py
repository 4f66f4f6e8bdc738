"""Why a server would not store a role or a binding.

Upstream: `ValidateClusterRole`, `ValidatePolicyRule`, `ValidateRoleBinding` and
`ValidateRoleBindingSubject` in pkg/apis/rbac/validation/validation.go (Kubernetes).
"""

from collections.abc import Iterator
from typing import Any

from k8scerts._common.text import quote
from k8scerts._frozen import thaw
from k8scerts.errors import DecodeError, FieldError
from k8scerts.models import LabelSelector
from k8scerts.models._internal import Manifest, dig, items_at, text_at
from k8scerts.validation._internal import (
    invalid,
    not_supported,
    path_segment_problem,
    required,
    selector_errors,
    subdomain_problem,
)

RBAC_GROUP = "rbac.authorization.k8s.io"
BETA_REMOVED = 22  # The first minor release that serves only v1.

# The API group of each kind of subject.
_SUBJECT_GROUPS = {"ServiceAccount": "", "User": RBAC_GROUP, "Group": RBAC_GROUP}


def storage_errors(body: Manifest) -> Iterator[FieldError]:
    """Yield the errors for which a server would refuse a role or a binding.

    A missing name or `apiVersion` is allowed, so that a test can write its objects short.
    """
    kind, version = text_at(body, "kind"), text_at(body, "apiVersion")
    if version not in ("", f"{RBAC_GROUP}/v1"):
        cause = f"{quote(version)} is not served from 1.{BETA_REMOVED} on"
        yield invalid("apiVersion", cause, f"use {RBAC_GROUP}/v1")
    if problem := path_segment_problem(text_at(body, "metadata", "name")):
        yield invalid("metadata.name", problem.cause, problem.fix)
    is_namespaced = not kind.startswith("Cluster")
    if kind.endswith("Binding"):
        yield from _reference_errors(dig(body, "roleRef"), is_namespaced)
        for index, subject in enumerate(items_at(body, "subjects")):
            yield from _subject_errors(subject, f"subjects[{index}]", is_namespaced)
        return
    for index, rule in enumerate(items_at(body, "rules")):
        yield from _rule_errors(rule, f"rules[{index}]", is_namespaced)
    if not is_namespaced and dig(body, "aggregationRule") is not None:
        yield from _aggregation_errors(items_at(body, "aggregationRule", "clusterRoleSelectors"))


def _rule_errors(rule: Any, field: str, is_namespaced: bool) -> Iterator[FieldError]:
    is_for_urls = bool(dig(rule, "nonResourceURLs"))
    required_keys = ["verbs"]
    if not is_for_urls:
        required_keys += ["apiGroups", "resources"]
    for key in required_keys:
        if dig(rule, key):
            continue
        if key == "apiGroups":
            yield required(f"{field}.{key}", 'list at least one; the core group is ""')
        else:
            yield required(f"{field}.{key}", "list one")
    has_resources = any(dig(rule, key) for key in ("apiGroups", "resources", "resourceNames"))
    if is_for_urls and (is_namespaced or has_resources):
        fix = "give them a rule of their own, in a ClusterRole"
        yield invalid(f"{field}.nonResourceURLs", "they cannot stand here", fix)


def _aggregation_errors(selectors: tuple[Any, ...]) -> Iterator[FieldError]:
    field = "aggregationRule.clusterRoleSelectors"
    if not selectors:
        yield required(field, "list at least one selector")
    for index, body in enumerate(selectors):
        try:
            yield from selector_errors(LabelSelector.from_dict(thaw(body)), f"{field}[{index}]")
        except DecodeError as refusal:
            yield refusal.errors[0].under(f"{field}[{index}]")


def _reference_errors(reference: Any, is_namespaced: bool) -> Iterator[FieldError]:
    """Yield the errors in a binding's `roleRef`."""
    group = text_at(reference, "apiGroup")
    if group not in ("", RBAC_GROUP):
        yield not_supported("roleRef.apiGroup", group, [RBAC_GROUP])
    kind = text_at(reference, "kind")
    allowed_kinds = ["ClusterRole", "Role"] if is_namespaced else ["ClusterRole"]
    if kind not in allowed_kinds:
        yield not_supported("roleRef.kind", kind, allowed_kinds)
    name = text_at(reference, "name")
    if not name:
        yield required("roleRef.name", "name the role")
    elif problem := path_segment_problem(name):
        yield invalid("roleRef.name", problem.cause, problem.fix)


def _subject_errors(subject: Any, field: str, is_namespaced: bool) -> Iterator[FieldError]:
    kind = text_at(subject, "kind")
    name = text_at(subject, "name")
    group = text_at(subject, "apiGroup")
    if not name:
        yield required(f"{field}.name", "name the subject")
    if kind not in _SUBJECT_GROUPS:
        yield not_supported(f"{field}.kind", kind, _SUBJECT_GROUPS)
    elif group not in ("", _SUBJECT_GROUPS[kind]):
        yield not_supported(f"{field}.apiGroup", group, (), "leave it out")
    if kind == "ServiceAccount":
        problem = subdomain_problem(name)
        if name and problem:
            yield invalid(f"{field}.name", problem.cause, problem.fix)
        if not is_namespaced and not text_at(subject, "namespace"):
            yield required(f"{field}.namespace", "name the service account's namespace")
