"""Rules of a role that were meant for our APIs, and can match nothing."""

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

CSRS, PCRS, CTBS = (
    kind.plural for kind in (CertificateSigningRequest, PodCertificateRequest, ClusterTrustBundle)
)
SIGNER_VERBS = ("approve", "sign", "attest")

_KINDS = (CSRS, PCRS, CTBS)
_SUBRESOURCES = (f"{CSRS}/approval", f"{CSRS}/status", f"{PCRS}/status")
_RESOURCES = (*_KINDS, *_SUBRESOURCES, "signers")
_SHORT_NAMES = {"csr": CSRS, "csrs": CSRS}
_Fault = tuple[str, str, str]  # a field of the rule, the cause and the fix


def is_meant_for_us(rule: Rule) -> bool:
    return GROUP in rule.groups or any(_strays(rule))


def rule_findings(rule: Rule, field: str, role: Sequence[Rule], *, is_namespaced: bool) -> Findings:
    """What another rule of the role grants in the right way is needless here, and no fault."""
    faults = [
        (f"resources[{index}]", *_wrong_group(rule, resource)[:2])
        for index, resource in _strays(rule)
        if not any(GROUP in other.groups and resource in other.resources for other in role)
    ]
    if GROUP in rule.groups:
        faults += [*_resource_faults(rule, role, is_namespaced), *_verb_faults(rule, role)]
        yield from _name_findings(rule, field)
    yield from (
        Finding(f"{field}.{place}", Code.DEAD_RBAC_RULE, cause, fix) for place, cause, fix in faults
    )


def _strays(rule: Rule) -> Iterator[tuple[int, str]]:
    """Another project's group may have resources of the same names, as cert-manager's does."""
    if rule.groups and all(map(_lacks_our_resources, rule.groups)):
        for index, resource in enumerate(rule.resources):
            if resource in _RESOURCES:
                yield index, resource


def _lacks_our_resources(group: str) -> bool:
    is_built_in = "." not in group or group.endswith(".k8s.io")
    return group not in (GROUP, "*") and (is_built_in or bool(nearest(group, [GROUP], 0.8)))


def _wrong_group(rule: Rule, resource: str) -> Problem:
    cause = f"there is no {quote(resource)} in the group {quote(rule.groups[0])}"
    return Problem(cause, f"grant it in the group {quote(GROUP)}, with no version")


def _resource_faults(rule: Rule, role: Sequence[Rule], is_namespaced: bool) -> Iterator[_Fault]:
    granted = {one for other in role if GROUP in other.groups for one in other.resources}
    for index, resource in enumerate(rule.resources):
        field = f"resources[{index}]"
        if is_namespaced and resource.partition("/")[0] in (CSRS, CTBS):
            cause = f"{quote(resource)} has no namespace, so a Role can grant nothing on it"
            yield field, cause, "use a ClusterRole and a ClusterRoleBinding"
        elif (meant := _meant_resource(resource)) and meant not in granted:
            yield field, f"there is no resource {quote(resource)}", f"did you mean {quote(meant)}?"


def _meant_resource(resource: str) -> str | None:
    """Other subresources are in use, for rights that a controller asks about by itself."""
    if resource in _RESOURCES or resource.startswith("*"):
        return None
    base, slash, below = resource.partition("/")
    kind = _SHORT_NAMES.get(base) or nearest(base, [*_KINDS, "signers"], 0.9)
    if not kind or not slash:
        return kind
    own = [one.partition("/")[2] for one in _SUBRESOURCES if one.startswith(kind)]
    meant = own[0] if below == "*" and own else nearest(below, own)
    return f"{kind}/{meant or below}" if meant or kind != base else None


def _verb_faults(rule: Rule, role: Sequence[Rule]) -> Iterator[_Fault]:
    resources, verbs = set(rule.resources), set(rule.verbs)
    if resources == {"signers"}:
        is_for_nodes = any(verb.startswith("request-") for verb in verbs)
        if verbs.isdisjoint({*SIGNER_VERBS, "*"}) and not is_for_nodes:
            yield "verbs", "none of these applies to a signer", "use approve, sign or attest"
    elif resources <= set(_RESOURCES) - {"signers"}:
        on_signers = {
            verb for other in role if "signers" in other.resources for verb in other.verbs
        }
        for index, verb in enumerate(rule.verbs):
            if verb in SIGNER_VERBS and on_signers.isdisjoint({verb, "*"}):
                cause = f"{quote(verb)} is a verb of signers, and does nothing here"
                yield (
                    f"verbs[{index}]",
                    cause,
                    "grant it on the resource signers, naming the signer",
                )
        if resources <= set(_SUBRESOURCES) and verbs.isdisjoint({"get", "update", "patch", "*"}):
            yield "verbs", "none of these applies to a subresource", "use update or patch"


def _name_findings(rule: Rule, field: str) -> Findings:
    is_on_signers = "signers" in rule.resources
    for index, name in enumerate(rule.names):
        place = f"{field}.resourceNames[{index}]"
        if "*" not in name:
            yield from unknown_signer(name, place, list(SignerName)) if is_on_signers else ()
        elif not (is_on_signers and re.fullmatch(r"[^*/]+/\*", name)):
            cause = f"{quote(name)} is no wildcard here, so it matches nothing"
            fix = 'list each name, leave the list out, or write "<domain>/*" for signers'
            yield Finding(place, Code.WILDCARD_RESOURCE_NAME, cause, fix)
