"""Reading the format `k8scerts/v1`.

People store these, so what this reads today it must read the same way for good, defaults
included. `policy/schema.json` describes the same format to editors.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from k8scerts._common.problem import Problem
from k8scerts.errors import DecodeError, ErrorType
from k8scerts.models import Usage
from k8scerts.models._internal import Reading, key_type_named, wire_name
from k8scerts.pki import Name
from k8scerts.pki._internal import PURPOSES, labelled_attributes
from k8scerts.policy._allow_list import PATTERN_FIELDS, REQUIRABLE, contradictions
from k8scerts.policy._answers import known_usages
from k8scerts.policy._labels import VARIABLE
from k8scerts.policy.document import _fields as fields
from k8scerts.policy.document._document import PolicyDocument, with_scopes
from k8scerts.policy.document._fields import Read, choice, list_of, record
from k8scerts.policy.document._never import Never
from k8scerts.policy.document._requesters import CSR_VARIABLES, POD_VARIABLES, Requesters
from k8scerts.policy.document._rules import (
    POD_NAME_FIELDS,
    CSRRule,
    PodRule,
    Rule,
    RuleLimits,
    Scope,
)
from k8scerts.policy.document._tests import Test, read_test
from k8scerts.validation._internal import SHORTEST_POD_LIFE, duplicate

POLICY_VERSION, POLICY_KIND = "k8scerts/v1", "Policy"

_REQUIRABLE = {wire_name(name): name for name in REQUIRABLE}
_LEAF_USAGES = [usage for usage in Usage if usage != Usage.CERT_SIGN]
_FIELDS_WITH_NAMES = ("subject", "subjects", "ip_networks", *PATTERN_FIELDS)


def read_document(body: Any) -> tuple[PolicyDocument, tuple[Test, ...]]:
    """Return the document, and its tests. It is strict, so that a misspelt limit cannot vanish."""
    reading = Reading(strict=True)
    top = record(_TOP, ["api_version", "kind"], body, "", reading)
    if not reading.errors and top.keys().isdisjoint({"rules", "pod_rules"}):
        reading.refuse("rules", "it is missing", "add rules or podRules", ErrorType.REQUIRED)
    for key in ("rules", "pod_rules"):
        _refuse_repeated_names(top.get(key, ()), wire_name(key), reading)
    if reading.errors:
        raise DecodeError(reading.errors)

    document = PolicyDocument((*top.get("rules", ()), *top.get("pod_rules", ())), body)
    document = with_scopes(document, never=Never(**top.get("never", {})))
    return document, top.get("tests", ())


def _refuse_repeated_names(rules: Iterable[Rule | None], path: str, reading: Reading) -> None:
    seen = set()
    for index, rule in enumerate(rules):
        if rule is None:  # It has errors of its own.
            continue
        if rule.scope.name in seen:
            reading.errors.append(duplicate(f"{path}[{index}].name", rule.scope.name))
        seen.add(rule.scope.name)


def _requesters(readers: Mapping[str, Read]) -> Read:
    def read(value: Any, path: str, reading: Reading) -> Requesters:
        errors_before = len(reading.errors)
        lists = record(readers, (), value, path, reading)
        excepted = lists.pop("except", None)
        if len(reading.errors) == errors_before and not any(lists.values()):
            fix = "list users, groups, serviceAccounts, nodes or namespaces"
            reading.refuse(path, "it selects nobody", fix)
        return Requesters(**lists, excepted=excepted)

    return read


def _subject(pattern: Read) -> Read:
    readers = fields.subject_readers(pattern)
    return lambda value, path, reading: Name(**record(readers, (), value, path, reading))


def _usage_problem(usage: str) -> Problem | None:
    if usage == Usage.CERT_SIGN:
        cause = '"cert sign" is refused on purpose, as a policy never issues a CA'
        return Problem(cause, "remove it")
    return fields.choice_problem(_LEAF_USAGES, usage)


def _usages(value: Any, path: str, reading: Reading) -> tuple[str, ...]:
    errors_before = len(reading.errors)
    usages = list_of(fields.checked_text(_usage_problem))(value, path, reading)
    if len(reading.errors) > errors_before:
        return ()
    if set(known_usages(usages)).isdisjoint(PURPOSES):
        cause = "it has no purpose, and a certificate with none is good for all"
        reading.refuse(path, cause, 'add one such as "server auth"')
    return known_usages(usages)


def _take_scope(found: dict[str, Any]) -> Scope:
    """Take the name and the requesters out of a rule's fields, and return its scope."""
    patterns = []
    for subject in [*found.get("subjects", ()), found.get("subject", Name())]:
        patterns += [text for _, text in labelled_attributes(subject)]
    for field in PATTERN_FIELDS:
        patterns += found.get(field, ())
    variables = {name for pattern in patterns for name in VARIABLE.findall(pattern)}
    return Scope(found.pop("name"), found.pop("requesters"), frozenset(variables))


def _rule_fields(
    readers: Mapping[str, Read], value: Any, path: str, reading: Reading
) -> dict[str, Any] | None:
    """Return the fields of a rule, or None if any has an error."""
    errors_before = len(reading.errors)
    found = record(readers, ["name", "requesters", "usages"], value, path, reading)
    if len(reading.errors) > errors_before:
        return None
    if not any(found.get(field) for field in _FIELDS_WITH_NAMES):
        cause = "it has no names, so it can issue nothing"
        reading.refuse(path, cause, "add some, such as dnsNames")
        return None
    return found


def _csr_rule(value: Any, path: str, reading: Reading) -> CSRRule | None:
    found = _rule_fields(_CSR_RULE, value, path, reading)
    if not found:
        return None
    scope = _take_scope(found)
    found["required"] = [_REQUIRABLE[name] for name in found.get("required", ())]
    limits = RuleLimits(**found)
    for problem in contradictions(limits):
        reading.refuse(f"{path}.{wire_name(problem.field)}", f"it {problem.cause}", problem.fix)
    return CSRRule(scope, limits)


def _pod_rule(value: Any, path: str, reading: Reading) -> PodRule | None:
    found = _rule_fields(_POD_RULE, value, path, reading)
    if not found:
        return None
    scope = _take_scope(found)
    if "key_types" in found:
        found["key_types"] = tuple(map(key_type_named, found["key_types"]))
    rule = PodRule(scope, **found)
    if rule.lifetime < SHORTEST_POD_LIFE:
        cause = "the server takes no pod certificate of under an hour"
        reading.refuse(f"{path}.lifetime", cause, 'write "1h" or more')
    return rule


# The format: the reader of each field, by its Python name.

_IDENTITIES = list_of(fields.checked_text(fields.identity_problem))
_NETWORKS = list_of(fields.checked_text(fields.network_problem))
_REQUESTERS = {
    "users": _IDENTITIES,
    "groups": _IDENTITIES,
    "service_accounts": list_of(fields.checked_text(fields.service_account_problem)),
    "nodes": list_of(fields.checked_text(fields.node_problem)),
    "namespaces": list_of(fields.label_selector),
}
_NEVER = {
    "users": _IDENTITIES,
    "groups": _IDENTITIES,
    **{name: list_of(fields.pattern(PATTERN_FIELDS[name], ())) for name in POD_NAME_FIELDS},
    "ip_networks": _NETWORKS,
}
_ANY_RULE = {
    "name": fields.TEXT,
    "requesters": _requesters(_REQUESTERS | {"except": _requesters(_REQUESTERS)}),
    "usages": _usages,
}
_CSR_RULE = _ANY_RULE | {
    "subjects": list_of(_subject(fields.pattern("subject", CSR_VARIABLES))),
    **{name: list_of(fields.pattern(kind, CSR_VARIABLES)) for name, kind in PATTERN_FIELDS.items()},
    "ip_networks": _NETWORKS,
    "required": list_of(choice(_REQUIRABLE)),
    "key_algorithms": list_of(fields.KEY_ALGORITHM, may_be_empty=False),
    "min_rsa_bits": fields.bits,
    "max_rsa_bits": fields.bits,
    "min_ecdsa_bits": fields.bits,
    "max_ecdsa_bits": fields.bits,
    "min_lifetime": fields.duration,
    "max_lifetime": fields.duration,
}
_POD_RULE = _ANY_RULE | {
    "subject": _subject(fields.pattern("subject", POD_VARIABLES, is_given=True)),
    **{
        name: list_of(fields.pattern(PATTERN_FIELDS[name], POD_VARIABLES, is_given=True))
        for name in POD_NAME_FIELDS
    },
    "key_types": list_of(fields.KEY_TYPE, may_be_empty=False),
    "lifetime": fields.duration,
}
_TOP = {
    "api_version": choice([POLICY_VERSION]),
    "kind": choice([POLICY_KIND]),
    "rules": list_of(_csr_rule),
    "pod_rules": list_of(_pod_rule),
    "never": fields.record_of(_NEVER),
    "tests": list_of(read_test),
}
