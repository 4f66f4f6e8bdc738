"""What a document says that its author cannot have meant. It is still read."""

from collections.abc import Iterator, Sequence

from k8scerts._audit._offers import Offer, Pattern, offers
from k8scerts._audit._requesters import Shape, shapes
from k8scerts._audit._terms import instances
from k8scerts._audit._witnesses import IP_ADDRESSES, Examiner, examiners
from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts.models import Usage
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    SHORTEST_CSR_SECONDS,
    service_account_user,
)
from k8scerts.pki import KeyAlgorithm
from k8scerts.policy import AllowList, PolicyDocument
from k8scerts.policy._internal import CSRRule, Rule, is_among, rules_with_paths

_RSA_BITS, _ECDSA_BITS = (1024, 16384), (224, 256, 384, 521)

# Kubernetes' own names that have more colons than one expects.
_ACCOUNT = service_account_user("kube-system", "default")
_KUBEADM_GROUP = "system:bootstrappers:kubeadm:default-node-token"
_DEEP_USERS = (_ACCOUNT.username, "system:node:node-1", "system:bootstrap:abcdef")
_DEEP_GROUPS = ("system:serviceaccounts:kube-system", _KUBEADM_GROUP)
# To take a requester out, it is enough to name any one of their groups.
_GROUPS_OF_REQUESTERS = (
    _ACCOUNT.groups,
    (AUTHENTICATED_GROUP, "system:bootstrappers", _KUBEADM_GROUP),
)


def dead_rules(document: PolicyDocument) -> Iterator[Problem]:
    for examiner in examiners(document):
        if why := _why_dead(examiner):
            cause = f"the rule {quote(examiner.rule.scope.name)} {why}"
            yield Problem(cause, "correct it, split it, or remove it", "dead-rule", examiner.path)


def _why_dead(examiner: Examiner) -> str | None:
    rule = examiner.rule
    if isinstance(rule, CSRRule):
        if rule.limits.max_lifetime.total_seconds() < SHORTEST_CSR_SECONDS:
            return "refuses every request that names a lifetime, as none can ask for under 10m"
        if not _takes_a_key(rule.limits):
            return "can never issue: no key has an algorithm and a size that it allows"

    refusal = None
    for pattern, shape, name in _requests_to_try(examiner):
        if candidate := examiner.candidate(shape):
            verdict = examiner.verdict(candidate, shape, pattern, name)
            if verdict.word == "allowed":
                return None
            refusal = refusal or verdict.grounds
    if refusal:
        return f"can never issue: the likeliest request is refused ({refusal})"
    return f"can never issue: {_why_nobody(rule)}"


def _requests_to_try(examiner: Examiner) -> Iterator[Offer]:
    for shape in shapes(examiner.rule, any_group=True):
        offered = [Offer(IP_ADDRESSES, shape, address) for address in examiner.addresses()]
        for pattern in examiner.patterns:
            # If no value can go into the pattern, any request gets the refusal that says why.
            offered += list(offers(pattern, shape)) or [_hopeless(pattern, shape)]
        for offer in offered:
            for name, *values in instances([offer.name, *offer.shape], examiner.letter):
                yield Offer(offer.pattern, Shape(*values), name)


def _hopeless(pattern: Pattern, shape: Shape) -> Offer:
    """Return the offer that the pattern would make if its variables could hold several labels."""
    widened = pattern._replace(text=pattern.text.replace("}", "+}").replace("++", "+"))
    return next(offers(widened, shape))._replace(pattern=pattern)


def _why_nobody(rule: Rule) -> str:
    if not isinstance(rule, CSRRule):
        return "it selects no pod"
    if not rule.scope.variables:
        return "it selects nobody"
    variables = ("{" + name + "}" for name in sorted(rule.scope.variables))
    return f"it selects nobody who has {' and '.join(variables)}"


def _takes_a_key(limits: AllowList) -> bool:
    least, most = _RSA_BITS
    has_size = {
        KeyAlgorithm.RSA: limits.min_rsa_bits <= most and least <= (limits.max_rsa_bits or most),
        KeyAlgorithm.ECDSA: any(
            limits.min_ecdsa_bits <= bits <= (limits.max_ecdsa_bits or bits) for bits in _ECDSA_BITS
        ),
    }
    return any(has_size.get(algorithm, True) for algorithm in limits.key_algorithms)


def narrow_exclusions(document: PolicyDocument) -> Iterator[Problem]:
    """Yield each `system:*` that is meant to keep out Kubernetes' own names, and misses some."""
    users, groups = [[name] for name in _DEEP_USERS], [[name] for name in _DEEP_GROUPS]
    for path, rule in rules_with_paths(document):
        if excepted := rule.scope.requesters.excepted:
            where = f"{path}.requesters.except"
            yield from _too_narrow(f"{where}.users", excepted.users, users)
            yield from _too_narrow(f"{where}.groups", excepted.groups, _GROUPS_OF_REQUESTERS)
    for rule in document.members[:1]:  # They all have the same `never`.
        yield from _too_narrow("never.users", rule.scope.never.users, users)
        yield from _too_narrow("never.groups", rule.scope.never.groups, groups)


def _too_narrow(
    path: str, patterns: Sequence[str], samples: Sequence[Sequence[str]]
) -> Iterator[Problem]:
    missed = [names for names in samples if not any(is_among(name, patterns) for name in names)]
    for pattern in patterns:
        if not pattern.startswith("system") or not pattern.endswith("*") or "**" in pattern:
            continue
        wider = pattern.removesuffix("*").removesuffix(":") + ":**"
        meant = (name for names in missed for name in names if is_among(name, [wider]))
        if name := next(meant, None):
            cause = f"{quote(pattern)} stops at the next colon, so it does not fit {quote(name)}"
            yield Problem(cause, f"write {quote(wider)}", "narrow-exclusion", path)


def one_sided_spiffe_rules(document: PolicyDocument) -> Iterator[Problem]:
    """Yield each rule whose SPIFFE certificates are not X509-SVIDs, for want of a purpose."""
    for path, rule in rules_with_paths(document):
        limits = rule.limits if isinstance(rule, CSRRule) else rule
        lacking = {Usage.SERVER_AUTH, Usage.CLIENT_AUTH} - set(limits.usages)
        if len(lacking) != 1 or not any(uri.lower().startswith("spiffe:") for uri in limits.uris):
            continue
        # A CSR is often for a server whose clients check a DNS name, and not the ID beside it.
        if isinstance(rule, CSRRule) and Usage.CLIENT_AUTH in lacking:
            continue
        usage = quote(lacking.pop())
        cause = (
            f"the rule {quote(rule.scope.name)} gives SPIFFE IDs without {usage}, and a peer that "
            "checks them, such as k8scerts.workload, demands both purposes"
        )
        yield Problem(cause, f"add {usage}", "spiffe-purposes", f"{path}.usages")
