"""Policy documents, in the format `k8scerts/v1`.

People store these, so what this reads today it must read the same way for good, defaults
included. `schema.json` beside this file describes the same format to editors.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from k8scerts._frozen import freeze, thaw
from k8scerts._text import count
from k8scerts.errors import DecodeError, ErrorType
from k8scerts.models import KeyType, MLDSAKeyType, Usage
from k8scerts.models._internal import Reading, key_type_named
from k8scerts.pki import Name
from k8scerts.pki._internal import PURPOSES, labelled_attributes
from k8scerts.policy._allow_list import (
    PATTERN_FIELDS,
    REQUIRABLE,
    SIGNING_ALGORITHMS,
    contradictions,
)
from k8scerts.policy._answers import Abstention, Decision, known_usages
from k8scerts.policy._combining import AnyOf
from k8scerts.policy._patterns import VARIABLE
from k8scerts.policy.document import _fields as fields
from k8scerts.policy.document._fields import Read, choice, list_of, record
from k8scerts.policy.document._requesters import CSR_VARIABLES, POD_VARIABLES, Requesters
from k8scerts.policy.document._rules import CSRRule, PodRule, RuleLimits, Scope
from k8scerts.validation._internal import SHORTEST_POD_LIFE, duplicate

POLICY_VERSION, POLICY_KIND = "k8scerts/v1", "Policy"

_SINGLE_ATTRIBUTES = ("common_name", "serial_number")
_ATTRIBUTES = [name for name in attrs.fields_dict(Name) if name != "extra_attributes"]
_REQUIRABLE = {fields.camel_case(name): name for name in REQUIRABLE}
_REQUESTERS = {
    "users": list_of(fields.checked_text(fields.requester_fault)),
    "groups": list_of(fields.checked_text(fields.requester_fault)),
    "service_accounts": list_of(fields.checked_text(fields.service_account_fault)),
    "nodes": list_of(fields.checked_text(fields.node_fault)),
}


@attrs.frozen(repr=False)
class PolicyDocument(AnyOf):
    """A policy that was read by `from_dict`. It serves an approver or a signer, of either kind.

    The first rule that allows a request decides. If rules select the requester and none allows
    the request, the refusal has each one's reasons. If none selects it, the policy abstains.
    """

    _source: Mapping[str, Any] = attrs.field(eq=False, converter=freeze)

    def to_dict(self) -> dict[str, Any]:
        """The document as it was written, ready for YAML or JSON."""
        body: dict[str, Any] = thaw(self._source)
        return body

    def _combine(self, decisions: Iterator[Decision]) -> Decision:
        decision = super()._combine(decisions)
        return (
            Abstention("no rule applies to the requester")
            if isinstance(decision, Abstention)
            else decision
        )

    def __repr__(self) -> str:
        return f"<PolicyDocument with {count(len(self.members), 'rule')}>"


def from_dict(document: Mapping[str, Any]) -> PolicyDocument:
    """Read a `k8scerts/v1` Policy, as YAML or JSON gives it.

    Reading is strict, so that a misspelt limit cannot vanish. It cannot see a key that comes
    twice, as YAML loaders keep only the last: `k8scerts validate` finds those.

    Raises:
        DecodeError: With every fault, each with its path and a fix.
    """
    reading = Reading(strict=True)
    top = record(_TOP, ["api_version", "kind"], document, "", reading)
    if not reading.errors and top.keys().isdisjoint({"rules", "pod_rules"}):
        reading.refuse("rules", "it is missing", "add rules or podRules", ErrorType.REQUIRED)
    for key in ("rules", "pod_rules"):
        seen = set()
        for index, rule in enumerate(top.get(key, ())):
            if rule and rule.scope.name in seen:
                reading.errors.append(
                    duplicate(f"{fields.camel_case(key)}[{index}].name", rule.scope.name)
                )
            seen.add(rule and rule.scope.name)
    if reading.errors:
        raise DecodeError(reading.errors)
    return PolicyDocument((*top.get("rules", ()), *top.get("pod_rules", ())), document)


def _requesters(value: Any, path: str, reading: Reading) -> Requesters:
    faults = len(reading.errors)
    lists = record(_REQUESTERS, (), value, path, reading)
    if len(reading.errors) == faults and not any(lists.values()):
        reading.refuse(path, "it selects nobody", "list users, groups, serviceAccounts or nodes")
    return Requesters(**lists)


def _subject(pattern: Read) -> Read:
    readers = {
        name: pattern if name in _SINGLE_ATTRIBUTES else list_of(pattern) for name in _ATTRIBUTES
    }
    return lambda value, path, reading: Name(**record(readers, (), value, path, reading))


def _usages(value: Any, path: str, reading: Reading) -> tuple[str, ...]:
    faults = len(reading.errors)
    usages = list_of(choice(usage for usage in Usage if usage != Usage.CERT_SIGN))(
        value, path, reading
    )
    if len(reading.errors) > faults:
        return ()
    if set(known_usages(usages)).isdisjoint(PURPOSES):
        cause = "it has no purpose, and a certificate with none is good for all"
        reading.refuse(path, cause, 'add one such as "server auth"')
    return known_usages(usages)


def _scope(found: dict[str, Any]) -> Scope:
    """Takes the name and the requesters out of the fields."""
    name, requesters = found.pop("name"), found.pop("requesters")
    subjects = [*found.get("subjects", ()), found.get("subject", Name())]
    texts = [text for subject in subjects for _, text in labelled_attributes(subject)]
    texts += [text for field in PATTERN_FIELDS for text in found.get(field, ())]
    return Scope(name, requesters, frozenset(v for text in texts for v in VARIABLE.findall(text)))


def _rule_fields(
    readers: Mapping[str, Read], value: Any, path: str, reading: Reading
) -> dict[str, Any] | None:
    """None if any has a fault."""
    faults = len(reading.errors)
    found = record(readers, ["name", "requesters", "usages"], value, path, reading)
    naming = ["subject", "subjects", "ip_networks", *PATTERN_FIELDS]
    if len(reading.errors) == faults and not any(map(found.get, naming)):
        reading.refuse(
            path, "it has no names, so it can issue nothing", "add some, such as dnsNames"
        )
    return found if len(reading.errors) == faults else None


def _csr_rule(value: Any, path: str, reading: Reading) -> CSRRule | None:
    if not (found := _rule_fields(_CSR_RULE, value, path, reading)):
        return None
    found["required"] = [_REQUIRABLE[name] for name in found.get("required", ())]
    rule = CSRRule(_scope(found), RuleLimits(**found))
    for field, cause in contradictions(rule.limits):
        reading.refuse(f"{path}.{fields.camel_case(field)}", f"it {cause}", "change one of the two")
    return rule


def _pod_rule(value: Any, path: str, reading: Reading) -> PodRule | None:
    if not (found := _rule_fields(_POD_RULE, value, path, reading)):
        return None
    if "key_types" in found:
        found["key_types"] = tuple(map(key_type_named, found["key_types"]))
    rule = PodRule(_scope(found), **found)
    if rule.lifetime < SHORTEST_POD_LIFE:
        cause = "the server takes no pod certificate of under an hour"
        reading.refuse(f"{path}.lifetime", cause, 'write "1h" or more')
    return rule


_ANY_RULE = {
    "name": fields.checked_text(lambda _: None),
    "requesters": _requesters,
    "usages": _usages,
}
_CSR_RULE = _ANY_RULE | {
    "subjects": list_of(_subject(fields.pattern("subject", CSR_VARIABLES))),
    **{name: list_of(fields.pattern(kind, CSR_VARIABLES)) for name, kind in PATTERN_FIELDS.items()},
    "ip_networks": list_of(fields.checked_text(fields.network_fault)),
    "required": list_of(choice(_REQUIRABLE)),
    "key_algorithms": list_of(choice([*SIGNING_ALGORITHMS, "ED25519"]), may_be_empty=False),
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
        for name in ("dns_names", "email_addresses", "uris")
    },
    "key_types": list_of(choice([*KeyType, *MLDSAKeyType, "Ed25519"]), may_be_empty=False),
    "lifetime": fields.duration,
}
_TOP = {
    "api_version": choice([POLICY_VERSION]),
    "kind": choice([POLICY_KIND]),
    "rules": list_of(_csr_rule),
    "pod_rules": list_of(_pod_rule),
}
