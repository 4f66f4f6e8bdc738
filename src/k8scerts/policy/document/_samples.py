"""Requesters and requests that are made up from a rule, to see what it really decides."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import attrs

from k8scerts.models import UserInfo
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    NODE_PREFIX,
    NODES_GROUP,
    service_account_user,
)
from k8scerts.pki import AlternativeNames, Name
from k8scerts.policy._allow_list import PATTERN_FIELDS, Ask
from k8scerts.policy._answers import Template
from k8scerts.policy._patterns import example_of
from k8scerts.policy.document._requesters import NAME_LABEL, Labels, Requester, Requesters
from k8scerts.policy.document._rules import CSRRule, Scope

# What stands in for a wildcard. There are two, since an exception may well take out one.
WORDS = ("sample", "x0")

_SUBJECT_FIELDS = attrs.fields_dict(Name)


def accounts(requesters: Requesters) -> list[tuple[str, str]]:
    """A namespace and a name for each entry that may fit a service account."""
    found = []
    for word in WORDS:
        found += [tuple(_filled(one, word).split("/")) for one in requesters.service_accounts]
        for user in (_filled(one, word).split(":") for one in requesters.users):
            found.append((user[-2] if len(user) == 4 else word, user[-1] if user[1:] else word))
        for group in (_filled(one, word).split(":") for one in requesters.groups):
            found.append((group[-1] if len(group) == 3 else word, word))
        named = (labels.get(NAME_LABEL, word) for labels in _fitting_labels(requesters))
        found += [(namespace, word) for namespace in (*named, word)]
    return [(namespace, name) for namespace, name in dict.fromkeys(found)]


def nodes(requesters: Requesters) -> list[str]:
    entries = [
        *requesters.nodes,
        *(one.rpartition(":")[2] for one in requesters.users if ":" in one),
    ]
    return list(dict.fromkeys(_filled(one, word) for word in WORDS for one in (*entries, "*")))


def users(requesters: Requesters) -> Iterator[Requester]:
    """Of each kind, and for each entry. Whoever makes users may put any of them in any group."""
    known = [
        *(service_account_user(*account) for account in accounts(requesters)),
        *(UserInfo(username=NODE_PREFIX + one, groups=[NODES_GROUP]) for one in nodes(requesters)),
        *(
            UserInfo(username=_filled(one, word))
            for word in WORDS
            for one in (*requesters.users, "*", "*@example.com")
        ),
    ]
    groups = [_filled(one, word) for word in WORDS for one in requesters.groups]
    for extra, user in product([AUTHENTICATED_GROUP, *groups], known):
        yield Requester.of_user(attrs.evolve(user, groups=[*user.groups, extra]))


def pods(requesters: Requesters) -> Iterator[Requester]:
    for (namespace, name), node in product(accounts(requesters), nodes(requesters)):
        yield Requester.of_pod(namespace, name, WORDS[0], node)


def selected(scope: Scope, requesters: Iterable[Requester]) -> Iterator[tuple[Requester, Scope]]:
    """Those that the rule applies to. Of two with the same values in its names, one will do."""
    seen = set()
    for requester in requesters:
        values = tuple(requester.values.get(name) for name in scope.variables)
        applying = (one for one in scopes_for(scope, requester) if not one.abstention(requester))
        if values not in seen and (found := next(applying, None)):
            seen.add(values)
            yield requester, found


def scopes_for(scope: Scope, requester: Requester) -> Iterator[Scope]:
    """The scope as it would be with no labels on the namespace, and with those that it selects."""
    namespace = requester.namespace
    for labels in ({}, *_fitting_labels(scope.requesters), *_unfitting_labels(scope.requesters)):
        yield attrs.evolve(scope, namespaces={namespace: {**labels, NAME_LABEL: namespace}})


def _fitting_labels(requesters: Requesters) -> Iterator[Labels]:
    for selector in requesters.namespaces:
        present = (one for one in selector.match_expressions if one.operator in ("In", "Exists"))
        yield {one.key: (*one.values, "")[0] for one in present} | dict(selector.match_labels)


def _unfitting_labels(requesters: Requesters) -> Iterator[Labels]:
    """Those that also get a namespace past an exception for what lacks a label."""
    selectors = requesters.excepted.namespaces if requesters.excepted else ()
    terms = (term for selector in selectors for term in selector.match_expressions)
    needed = {
        one.key: (*one.values, "")[0] for one in terms if one.operator in ("NotIn", "DoesNotExist")
    }
    for labels in ({}, *_fitting_labels(requesters)) if needed else ():
        yield needed | dict(labels)


def _filled(pattern: str, word: str) -> str:
    return re.sub(r"\*+", word, pattern)


def offered_names(rule: CSRRule, requester: Requester) -> Iterator[tuple[str, str]]:
    """A name for each of the rule's patterns, with the field of a request that it goes in."""
    limits, values = rule.limits, requester.values
    for word in WORDS:
        for field, kind in PATTERN_FIELDS.items():
            for pattern in getattr(limits, field):
                yield field.removeprefix("wildcard_"), example_of(kind, pattern, values, word)
        for subject, field in product(limits.subjects, _SUBJECT_FIELDS):
            value = getattr(subject, field)
            for pattern in filter(None, [value] if isinstance(value, str) else value):
                yield field, example_of("subject", pattern, values, word)
    for network in limits.ip_networks:
        yield from (("ip_addresses", str(network[end])) for end in (0, -1))


def is_allowed(
    rule: CSRRule, requester: Requester, names: Iterable[tuple[str, str]]
) -> Iterator[bool]:
    """For each name, whether the rule allows a request with it and with what else it requires."""
    lenient = attrs.evolve(rule, limits=attrs.evolve(rule.limits, required=()))
    required: dict[str, str] = {}
    for field, name in offered_names(rule, requester) if rule.limits.required else ():
        is_wanted = field in rule.limits.required and field not in required
        if is_wanted and isinstance(
            lenient.decide(requester, _ask(rule, required | {field: name})), Template
        ):
            required[field] = name
    for field, name in names:
        yield isinstance(rule.decide(requester, _ask(rule, required | {field: name})), Template)


def _ask(rule: CSRRule, names: Mapping[str, str]) -> Ask:
    subject: dict[str, Any] = {}
    others: dict[str, Any] = {}
    for field, name in names.items():
        is_single = field in ("common_name", "serial_number")
        (subject if field in _SUBJECT_FIELDS else others)[field] = name if is_single else [name]
    seconds = int(rule.limits.max_lifetime.total_seconds())
    return Ask(Name(**subject), AlternativeNames(**others), rule.limits.usages, seconds)
