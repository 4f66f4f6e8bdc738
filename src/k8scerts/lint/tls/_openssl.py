"""Why OpenSSL 3 refuses a chain at security level 2, which Python and Debian set.

Python 3.13 is OpenSSL with two more flags: it is strict, and it takes any anchor for a root.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

from k8scerts._common.problem import Problem
from k8scerts.lint._findings import Code
from k8scerts.lint.tls._anchors import is_short_rsa, not_strict
from k8scerts.lint.tls._shared import (
    Chain,
    date_problems,
    has_small_curve,
    not_judged,
    signed_path,
    untrusted,
    unusable_key,
    weak_signature,
    why_no_anchor,
)
from k8scerts.lint.tls._unusual import (
    unusual_for_openssl,
    unusual_for_strict_mode,
    unusual_under_constraints,
)
from k8scerts.models import Usage
from k8scerts.pki import Certificate
from k8scerts.pki._internal import (
    differing_identifier,
    is_root,
    issuer_faults,
    leaf_faults,
    name_constraint_faults,
    openssl_path,
    seems_issued_by,
    strict_leaf_faults,
    taken_for_self_signed,
    version_of,
    weak_signatures,
)

# A leaf with a key usage extension needs at least one of these for its role.
_KEY_USAGES = {
    Usage.SERVER_AUTH: {"digital signature", "key encipherment", "key agreement"},
    Usage.CLIENT_AUTH: {"digital signature", "key agreement"},
}


def unknown_for_openssl(
    chain: Chain, anchors: Chain, now: datetime, *, is_strict: bool
) -> Iterator[Problem]:
    """Yield each part of the chain or its path for which we do not know what OpenSSL does.

    `is_strict` stands for both of Python 3.13's flags.
    """
    path = openssl_path(chain, anchors, now, is_partial=False)
    for link in dict.fromkeys([*chain, *path]):
        yield from map(not_judged, unusual_for_openssl(link))
    yield from map(not_judged, unusual_under_constraints(path))
    if is_strict:
        yield from map(not_judged, unusual_for_strict_mode(path))
    if is_strict and path[0] in anchors and path[-1] not in anchors:
        # OpenSSL trusts the leaf, but still makes some of its checks on the CAs that were sent.
        yield not_judged(f"{path[0]} is itself an anchor, and is sent with CAs that are not")
    for lower, issuer in pairwise(path):
        if lower.issuer_der != issuer.subject_der:
            yield not_judged(f"{lower} spells the name of its issuer in another way")
    if len(path) > 1 and not _has_basic_constraints(path[-1]):
        yield not_judged(f"the CA {path[-1]} has no basic constraints")


def openssl_problems(
    chain: Chain, anchors: Chain, role: Usage, now: datetime, *, is_partial: bool
) -> Iterator[Problem]:
    """Yield why OpenSSL refuses a chain in a role. Its host names are not checked.

    With `is_partial`, a path may end at an anchor that is not a root.
    """
    path = openssl_path(chain, anchors, now, is_partial=is_partial)
    yield from date_problems(path, now)
    if path[-1] not in anchors:
        yield _why_cut_off(path, chain, anchors)
    elif not (is_partial or seems_issued_by(path[-1], path[-1])):
        cause = f"the anchor {path[-1]} is not a root, and by default OpenSSL accepts only a root"
        yield Problem(cause, "trust its root too", Code.GO_ONLY)
    else:
        yield from map(untrusted, _path_faults(path, chain, anchors))
    for cause in _role_faults(path, role):
        yield Problem(cause, "issue it again without that fault", Code.GO_ONLY)
    yield from _key_problems(chain, path)


def strict_problems(path: Chain, *, is_whole: bool) -> Iterator[Problem]:
    """Yield what only strict mode refuses in a path.

    `is_whole` says that the path ends at a real anchor. That needs no authority key identifier,
    and a leaf that is its own anchor is spared most checks.
    """
    leaf, *issuers = path
    is_own_anchor = is_whole and not issuers
    if not is_own_anchor and (faults := list(strict_leaf_faults(leaf))):
        cause = f"{leaf} {', and '.join(faults)}, so strict TLS clients refuse it"
        yield Problem(cause, "issue it again", Code.LEAF_NOT_STRICT)
    elif _is_half_a_ca(leaf):
        cause = (
            f"{leaf} looks like a CA and has no basic constraints, so strict TLS clients refuse it"
        )
        yield Problem(cause, "issue it again, with basic constraints", Code.LEAF_NOT_STRICT)
    for ca in issuers:
        for flaw in not_strict(ca, is_top=is_whole and ca == path[-1]):
            yield Problem(f"the CA {ca} {flaw.cause}", flaw.fix, flaw.code)


def _is_half_a_ca(leaf: Certificate) -> bool:
    """Return whether OpenSSL takes it for a CA only by its version or by its key usage."""
    if version_of(leaf) == 1:
        return seems_issued_by(leaf, leaf)
    return not _has_basic_constraints(leaf) and "cert sign" in (leaf.key_usages or ())


def _has_basic_constraints(link: Certificate) -> bool:
    return any(extension.name == "basicConstraints" for extension in link.extensions)


def _why_cut_off(path: Chain, chain: Chain, anchors: Chain) -> Problem:
    """Return why OpenSSL's path ends before it reaches an anchor."""
    top, candidates = path[-1], [*anchors, *chain]
    issuer = next((ca for ca in candidates if top.is_signed_by(ca)), None)
    if issuer and not is_root(top) and seems_issued_by(top, top):
        return Problem(taken_for_self_signed(issuer), "issue it again", Code.GO_ONLY)
    if issuer and (identifier := differing_identifier(top, issuer)):
        cause = f"{top} names its CA by a {identifier} that {issuer} does not have"
        fix = "trust the very CA certificate under which it was issued, or issue it again"
        return Problem(f"{cause}, so OpenSSL finds no issuer", fix, Code.GO_ONLY)
    if not signed_path(chain, anchors):
        return untrusted(why_no_anchor(chain, anchors))
    cause = f"OpenSSL follows the chain up to {top}, which is no anchor, and tries no other way"
    return Problem(cause, "leave that certificate out of the chain", Code.GO_ONLY)


def _path_faults(path: Chain, chain: Chain, anchors: Chain) -> Iterator[str]:
    """Yield why a path that reaches an anchor does not verify."""
    yield from weak_signatures(path)
    for depth, (lower, issuer) in enumerate(pairwise(path)):
        if not lower.is_signed_by(issuer):
            if any(lower.is_signed_by(ca) for ca in (*anchors, *chain)):
                yield f"OpenSSL takes the wrong one of the CAs named {issuer} for that of {lower}"
            else:
                yield why_no_anchor(chain, anchors)
        # A self-issued CA does not count towards a path length (RFC 5280, section 4.2.1.9).
        between = [ca for ca in path[1 : depth + 1] if ca.subject_der != ca.issuer_der]
        yield from issuer_faults(issuer, cas_below=len(between))
    yield from name_constraint_faults(path[1:])


def _role_faults(path: Chain, role: Usage) -> Iterator[str]:
    """Yield why the leaf may not act in a role, by its own usages or by the limits of its CAs."""
    leaf, *issuers = path
    if leaf.extended_key_usages and role not in leaf.extended_key_usages:
        yield f'OpenSSL does not take the purpose "any" of {leaf} for "{role}"'
    if leaf.key_usages is not None and _KEY_USAGES[role].isdisjoint(leaf.key_usages):
        yield f'{leaf} lacks the key usage "digital signature"'
    yield from leaf_faults(issuers, leaf.subject_der, leaf.alternative_names, [role])


def _key_problems(chain: Chain, path: Chain) -> Iterator[Problem]:
    """Yield the keys and signatures that are too weak.

    One that is not on the path counts too, because its holder cannot even load the chain.
    """
    if has_small_curve(chain[0]):
        yield unusable_key(chain[0], "TLS does not use")
    for link in filter(is_short_rsa, dict.fromkeys([*chain, *path])):
        yield unusable_key(link, "is too short")
    for link in chain:
        if not is_root(link):
            yield from weak_signature(link)
