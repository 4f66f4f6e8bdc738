"""Why Go refuses a chain.

Upstream: `Verify` and `checkChainForKeyUsage` in src/crypto/x509/verify.go (Go). `checkKeySize` in
src/crypto/tls/handshake_client.go (Go).
"""

from collections.abc import Iterator
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts.errors import PkiError
from k8scerts.lint.tls._shared import (
    Chain,
    date_problems,
    has_small_curve,
    not_judged,
    signed_path,
    untrusted,
    unusable_key,
    why_no_anchor,
)
from k8scerts.lint.tls._unusual import unusual_for_go, unusual_under_constraints
from k8scerts.models import Usage
from k8scerts.pki import KeyAlgorithm
from k8scerts.pki._internal import chain_from, verified_path, version_of

_SHORTEST_RSA = 1024
_LONGEST_RSA = 8192
_KEYS_FOR_TLS = (KeyAlgorithm.RSA, KeyAlgorithm.ECDSA, KeyAlgorithm.ED25519)


def path_for_go(chain: Chain, anchors: Chain, now: datetime) -> Chain:
    """Return the path that Go verifies. If there is none, return the most likely attempt."""
    try:
        return verified_path(chain, anchors, now, None)
    except PkiError:
        linked = chain_from(chain[0], [*anchors, *chain])
    for length, link in enumerate(linked, 1):
        if link in anchors:
            return linked[:length]
    return signed_path(chain, anchors) or linked


def allows_role(chain: Chain, anchors: Chain, role: Usage, now: datetime) -> bool:
    """Return whether Go finds a path on which the purposes of every link allow a role."""
    limits = [link.extended_key_usages for link in path_for_go(chain, anchors, now)]
    if all(role in purposes or "any" in purposes for purposes in limits if purposes):
        return True
    try:  # Another certificate of the same CA may have wider purposes.
        verified_path(chain, anchors, now, role)
    except PkiError:
        return False
    return True


def unknown_for_go(path: Chain) -> Iterator[Problem]:
    """Yield each part of a path for which we do not know what Go does."""
    if path[0].key.algorithm is KeyAlgorithm.MLDSA:
        yield not_judged(f"the key of {path[0]} is {path[0].key}")
    if len(path) > 1 and version_of(path[-1]) < 3:
        yield not_judged(f"the CA {path[-1]} has no basic constraints")
    yield from map(not_judged, unusual_under_constraints(path))
    # Go takes such a pair for a loop, and looks for another path. See `alreadyInChain`.
    identities = {(link.subject_der, link.key, link.alternative_names) for link in path}
    if len(identities) < len(path):
        yield not_judged(f"the path of {path[0]} has two certificates with the same names and key")
    for link in path:
        yield from map(not_judged, unusual_for_go(link))


def go_problems(chain: Chain, anchors: Chain, now: datetime) -> Iterator[Problem]:
    """Yield why Go refuses a chain. Its purposes and its host names are not checked."""
    path = path_for_go(chain, anchors, now)
    wrong_dates = list(date_problems(path, now))
    yield from wrong_dates
    # If the path reaches an anchor, the verifier would only name a wrong date again.
    is_explained = bool(wrong_dates) and path[-1] in anchors
    if not is_explained and (cause := why_untrusted(chain, anchors, now)):
        yield untrusted(cause)
    yield from _key_problems(chain, path)


def why_untrusted(chain: Chain, anchors: Chain, now: datetime) -> str | None:
    """Return why Go finds no sound path to an anchor, or None if it finds one."""
    try:
        verified_path(chain, anchors, now, None)
    except PkiError as error:
        top = path_for_go(chain, anchors, now)[-1]
        if top not in anchors and top.signature_algorithm:
            return why_no_anchor(chain, anchors)
        return str(error)
    return None


def _key_problems(chain: Chain, path: Chain) -> Iterator[Problem]:
    """Yield a problem for each key that Go refuses."""
    leaf = chain[0]
    if has_small_curve(leaf) or leaf.key.algorithm not in _KEYS_FOR_TLS:
        yield unusable_key(leaf, "TLS does not use")
    for link in path:
        if link.key.algorithm is KeyAlgorithm.RSA and link.key.bits < _SHORTEST_RSA:
            yield unusable_key(link, "is too short")
    # The upper limit holds for all that is sent, whether or not it is on the path.
    for link in chain:
        if link.key.algorithm is KeyAlgorithm.RSA and link.key.bits > _LONGEST_RSA:
            yield unusable_key(link, "Go's TLS refuses")
