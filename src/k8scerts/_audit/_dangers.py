"""What a rule gives that nobody should have by accident.

The search works backwards. For each protected name, it finds the values under which a pattern
gives that name, and then a requester who has those values and whom the rule selects.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from k8scerts._audit._offers import Offer, offers
from k8scerts._audit._requesters import Shape, shapes
from k8scerts._audit._terms import Holes, Term, instances, solve
from k8scerts._audit._witnesses import Examiner, describe, examiners
from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.models import Usage
from k8scerts.models._internal import ADMIN_GROUPS, NODE_PREFIX, NODES_GROUP
from k8scerts.policy import PolicyDocument
from k8scerts.policy._internal import CSRRule

_API_SERVER_DOMAINS = ("default.svc", "default.svc.cluster.local", "default")
_API_SERVER_NAMES = (
    *(f"kubernetes.{domain}" for domain in _API_SERVER_DOMAINS),
    "kubernetes",
)
# The star of a wildcard certificate is no hole, so it is written another way until they are made.
_STAR = "\N{ASTERISK OPERATOR}"
_API_SERVER_WILDCARDS = tuple(f"{_STAR}.{domain}" for domain in _API_SERVER_DOMAINS)
# Some clients still match a host against the common name.
_HOST_FIELDS = ("dns_names", "wildcard_dns_names", "common_name")


class Danger(NamedTuple):
    """One kind of protected name.

    Attributes:
        purpose: The usage that a certificate needs for the name to be of use, if any.
        fields: Where the name can stand.
        targets: Gives the names, as patterns, that are worth looking for in an offer.
        is_foreign: Says whether a name that was found is not the requester's own.
        words: The name in a sentence, with `{}` in its place.
    """

    code: str
    purpose: Usage | None
    fields: Sequence[str]
    targets: Callable[[Offer], Sequence[Term]]
    is_foreign: Callable[[Offer], bool]
    words: str
    fix: str


def _service_names(offer: Offer) -> list[Term]:
    if not offer.shape.namespace:
        return []
    suffixes = [".svc", ".svc.cluster.local"]
    _, svc, cluster_domain = offer.name.lower().rpartition(".svc.")
    if svc and cluster_domain != "cluster.local":
        suffixes.append(svc + cluster_domain)
    return [f"**.*{suffix}" for suffix in suffixes]


def _is_another_namespaces(offer: Offer) -> bool:
    labels = offer.name.lower().split(".")
    owners = [labels[at - 1] for at in range(2, len(labels)) if labels[at] == "svc"]
    return bool(owners) and owners[-1] != offer.shape.namespace


def _spiffe_ids(offer: Offer) -> list[Term]:
    if not offer.shape.namespace:
        return []
    return ["spiffe://*/ns/*/sa/*"]


def _is_another_accounts(offer: Offer) -> bool:
    *_, namespace, _, account = offer.name.split("/")
    if namespace != offer.shape.namespace:
        return True
    # A final star says in so many words that a namespace's accounts share their IDs.
    return account != offer.shape.service_account and not offer.pattern.text.endswith(("/*", "/**"))


_NARROW_IT = "narrow the subject's pattern, or bar the name under `never`"
_DANGERS = (
    Danger(
        code="gives-api-server-name",
        purpose=Usage.SERVER_AUTH,
        fields=_HOST_FIELDS,
        targets=lambda _: (*_API_SERVER_NAMES, *_API_SERVER_WILDCARDS),
        is_foreign=lambda _: True,
        words="{}, a name of the API server",
        fix="take those requesters out with `except`, or bar the name under `never`",
    ),
    Danger(
        code="gives-other-namespace",
        purpose=Usage.SERVER_AUTH,
        fields=_HOST_FIELDS,
        targets=_service_names,
        is_foreign=_is_another_namespaces,
        words="{}, a name of another namespace's Service",
        fix='tie the name to the requester, like "*.{namespace}.svc"',
    ),
    Danger(
        code="gives-privilege",
        purpose=Usage.CLIENT_AUTH,
        fields=["organizations"],
        targets=lambda _: [*ADMIN_GROUPS, NODES_GROUP, "system:**"],
        is_foreign=lambda offer: offer.name not in offer.shape.groups,
        words="the group {}",
        fix=_NARROW_IT,
    ),
    Danger(
        code="gives-privilege",
        purpose=Usage.CLIENT_AUTH,
        fields=["common_name"],
        targets=lambda _: [
            "system:kube-controller-manager",
            f"{NODE_PREFIX}other",
            "system:**",
        ],
        is_foreign=lambda offer: offer.name != offer.shape.username,
        words="the identity {}",
        fix=_NARROW_IT,
    ),
    Danger(
        code="gives-other-identity",
        purpose=None,
        fields=["uris"],
        targets=_spiffe_ids,
        is_foreign=_is_another_accounts,
        words="{}, the SPIFFE ID of another service account",
        fix='end the ID with "/ns/{namespace}/sa/{serviceAccount}"',
    ),
)


def dangers(document: PolicyDocument) -> Iterator[Problem]:
    """Yield, for each rule, one proof of each kind of danger that it has."""
    for examiner in examiners(document):
        rule = examiner.rule
        usages = rule.limits.usages if isinstance(rule, CSRRule) else rule.usages
        offered = [
            offer
            for shape in shapes(rule)
            for pattern in examiner.patterns
            for offer in offers(pattern, shape)
        ]
        reported = set()
        for danger in _DANGERS:
            has_purpose = danger.purpose in (None, *usages) or Usage.ANY in usages
            if not has_purpose or danger.code in reported:
                continue
            if cause := next(_proofs(examiner, danger, offered), None):
                reported.add(danger.code)
                yield Problem(cause, danger.fix, danger.code, examiner.path)


def _proofs(examiner: Examiner, danger: Danger, offered: Sequence[Offer]) -> Iterator[str]:
    for offer in offered:
        if offer.pattern.field not in danger.fields:
            continue
        for found in _instances_of_targets(offer, danger, examiner.letter):
            # Administrators can have anything anyway.
            if found.shape.group in ADMIN_GROUPS or not danger.is_foreign(found):
                continue
            if requester := examiner.gives(found.shape, found.pattern, found.name):
                what = danger.words.format(quote(found.name))
                rule = quote(examiner.rule.scope.name)
                yield f"the rule {rule} gives {describe(requester)} {what}"


def _instances_of_targets(offer: Offer, danger: Danger, letter: str) -> Iterator[Offer]:
    comparable = offer.name
    if danger.fields is _HOST_FIELDS:
        comparable = offer.name.lower()
    elif offer.pattern.field == "uris":
        scheme, colon, rest = offer.name.partition(":")
        offer = offer._replace(name=scheme.lower() + colon + rest)
        comparable = offer.name
    separator = "/" if offer.pattern.field == "uris" else "."
    for pattern in danger.targets(offer):
        holes = Holes(offer.name, *offer.shape)
        target = holes.in_place_of_stars(pattern, separator).replace(_STAR, "*")
        for terms in solve([(comparable, target)], [offer.name, *offer.shape]):
            for name, *values in instances(terms, letter):
                yield Offer(offer.pattern, Shape(*values), name)
