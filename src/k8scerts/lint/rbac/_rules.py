"""Warnings about a role's rules that were meant for our APIs, and can match nothing.

Upstream: `RuleAllows` in plugin/pkg/auth/authorizer/rbac/rbac.go (Kubernetes).
`IsAuthorizedForSignerName` in pkg/certauthorization/certauthorization.go (Kubernetes).
"""

import re
from collections.abc import Iterator, Sequence

from k8scerts._common.problem import Problem
from k8scerts._common.text import nearest, quote
from k8scerts.apiserver._internal import Rule
from k8scerts.lint._findings import Code, Finding, Findings
from k8scerts.lint.requests._signers import unknown_signer
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    SignerName,
)
from k8scerts.models._internal import GROUP

CSRS = CertificateSigningRequest.plural
PCRS = PodCertificateRequest.plural
CTBS = ClusterTrustBundle.plural
SIGNER_VERBS = ("approve", "sign", "attest")

_KINDS = (CSRS, PCRS, CTBS)
_SUBRESOURCES = (f"{CSRS}/approval", f"{CSRS}/status", f"{PCRS}/status")
_RESOURCES = (*_KINDS, *_SUBRESOURCES, "signers")
_SHORT_NAMES = {"csr": CSRS, "csrs": CSRS}
_DOMAIN_WILDCARD = re.compile(r"[^*/]+/\*")


def is_meant_for_us(rule: Rule) -> bool:
    """Return whether a rule names our API group, or our resources in a group that lacks them."""
    return GROUP in rule.groups or any(_strays(rule))


def rule_findings(rule: Rule, field: str, role: Sequence[Rule], *, is_namespaced: bool) -> Findings:
    """Yield a warning for each part of a rule that matches nothing.

    A part gets none if another rule of the role grants the same thing in the right way.

    Args:
        rule: The rule.
        field: Its path.
        role: The rules of its role that concern us.
        is_namespaced: Whether it is in a Role, and not in a ClusterRole.
    """
    problems = list(_group_problems(rule, role))
    if GROUP in rule.groups:
        problems += _resource_problems(rule, role, is_namespaced)
        problems += _verb_problems(rule, role)
        yield from _name_findings(rule, field)
    for problem in problems:
        yield Finding(f"{field}.{problem.field}", Code.DEAD_RBAC_RULE, problem.cause, problem.fix)


def _strays(rule: Rule) -> Iterator[tuple[int, str]]:
    """Yield each resource of ours, after its index, if none of the rule's groups can have it."""
    if rule.groups and all(map(_lacks_our_resources, rule.groups)):
        for index, resource in enumerate(rule.resources):
            if resource in _RESOURCES:
                yield index, resource


def _lacks_our_resources(group: str) -> bool:
    """Return whether a group is another built-in one, or a typo for ours.

    Another project's group may have resources of the same names.
    """
    if group in (GROUP, "*"):
        return False
    is_built_in = "." not in group or group.endswith(".k8s.io")
    return is_built_in or bool(nearest(group, [GROUP], 0.8))


def _granted_resources(role: Sequence[Rule]) -> set[str]:
    """Return the resources that a role names in our group."""
    return {resource for rule in role if GROUP in rule.groups for resource in rule.resources}


def _group_problems(rule: Rule, role: Sequence[Rule]) -> Iterator[Problem]:
    """Yield a problem for each resource of ours that is named in the wrong group."""
    for index, resource in _strays(rule):
        if resource not in _granted_resources(role):
            cause = f"there is no {quote(resource)} in the group {quote(rule.groups[0])}"
            fix = f"grant it in the group {quote(GROUP)}, with no version"
            yield Problem(cause, fix, field=f"resources[{index}]")


def _resource_problems(rule: Rule, role: Sequence[Rule], is_namespaced: bool) -> Iterator[Problem]:
    """Yield a problem for each resource that is misspelled, or that a Role cannot grant."""
    granted = _granted_resources(role)
    for index, resource in enumerate(rule.resources):
        field = f"resources[{index}]"
        kind, _, _ = resource.partition("/")
        if is_namespaced and kind in (CSRS, CTBS):
            cause = f"{quote(resource)} has no namespace, so a Role can grant nothing on it"
            yield Problem(cause, "use a ClusterRole and a ClusterRoleBinding", field=field)
        elif (meant := _meant_resource(resource)) and meant not in granted:
            cause = f"there is no resource {quote(resource)}"
            yield Problem(cause, f"did you mean {quote(meant)}?", field=field)


def _meant_resource(resource: str) -> str | None:
    """Return the resource of ours for which this one is probably a mistake, or None."""
    if resource in _RESOURCES or resource.startswith("*"):
        return None
    written_kind, slash, subresource = resource.partition("/")
    kind = _SHORT_NAMES.get(written_kind) or nearest(written_kind, [*_KINDS, "signers"], 0.9)
    if not kind or not slash:
        return kind
    prefix = f"{kind}/"
    subresources = [path.removeprefix(prefix) for path in _SUBRESOURCES if path.startswith(prefix)]
    if subresource == "*" and subresources:
        return prefix + subresources[0]
    if meant := nearest(subresource, subresources):
        return prefix + meant
    if kind != written_kind:
        return prefix + subresource
    # Other subresources are in use, for rights that a controller asks about by itself.
    return None


def _verb_problems(rule: Rule, role: Sequence[Rule]) -> Iterator[Problem]:
    """Yield a problem for the verbs that do not apply to the rule's resources."""
    resources, verbs = set(rule.resources), set(rule.verbs)
    if resources == {"signers"}:
        is_for_nodes = any(verb.startswith("request-") for verb in verbs)
        if verbs.isdisjoint({*SIGNER_VERBS, "*"}) and not is_for_nodes:
            cause = "none of these applies to a signer"
            yield Problem(cause, "use approve, sign or attest", field="verbs")
    elif resources <= {*_KINDS, *_SUBRESOURCES}:
        on_signers = {
            verb for other in role if "signers" in other.resources for verb in other.verbs
        }
        for index, verb in enumerate(rule.verbs):
            if verb in SIGNER_VERBS and on_signers.isdisjoint({verb, "*"}):
                cause = f"{quote(verb)} is a verb of signers, and does nothing here"
                fix = "grant it on the resource signers, naming the signer"
                yield Problem(cause, fix, field=f"verbs[{index}]")
        if resources <= set(_SUBRESOURCES) and verbs.isdisjoint({"get", "update", "patch", "*"}):
            cause = "none of these applies to a subresource"
            yield Problem(cause, "use update or patch", field="verbs")


def _name_findings(rule: Rule, field: str) -> Findings:
    """Yield a warning for each resource name that is a false wildcard or an unknown signer."""
    is_on_signers = "signers" in rule.resources
    for index, name in enumerate(rule.names):
        place = f"{field}.resourceNames[{index}]"
        # RBAC compares names exactly. "<domain>/*" works because admission asks for that very name.
        if is_on_signers and _DOMAIN_WILDCARD.fullmatch(name):
            continue
        if "*" in name:
            cause = f"{quote(name)} is no wildcard here, so it matches nothing"
            fix = 'list each name, leave the list out, or write "<domain>/*" for signers'
            yield Finding(place, Code.WILDCARD_RESOURCE_NAME, cause, fix)
        elif is_on_signers:
            yield from unknown_signer(name, place, list(SignerName))
