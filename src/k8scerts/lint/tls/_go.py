"""What Go holds against a chain. It follows `Verify` in src/crypto/x509/verify.go."""

from collections.abc import Iterator
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts.errors import PkiError
from k8scerts.lint.tls._shared import (
    Chain,
    date_problems,
    disputed_constraints,
    not_judged,
    untrusted,
    unusable_key,
    why_no_anchor,
)
from k8scerts.pki import KeyAlgorithm
from k8scerts.pki._internal import chain_from, verified_path, version_of

_RSA_BITS = range(1024, 8192 + 1)
_KEYS_FOR_TLS = (KeyAlgorithm.RSA, KeyAlgorithm.ECDSA, KeyAlgorithm.ED25519)
_POLICY_LIMITS = ("policyConstraints", "policyMappings")


def path_for_go(chain: Chain, anchors: Chain, now: datetime) -> Chain:
    """The path that holds, or else the most likely attempt."""
    try:
        return verified_path(chain, anchors, now, None)
    except PkiError:
        linked = chain_from(chain[0], [*anchors, *chain])
    first_anchor = next((link for link in linked if link in anchors), linked[-1])
    return linked[: linked.index(first_anchor) + 1]


def unknown_for_go(path: Chain) -> Iterator[Problem]:
    """Where we cannot tell what Go does."""
    if path[0].key.algorithm is KeyAlgorithm.MLDSA:
        yield not_judged(f"the key of {path[0]} is {path[0].key}")
    if len(path) > 1 and version_of(path[-1]) < 3:
        yield not_judged(f"the CA {path[-1]} has no basic constraints")
    yield from disputed_constraints(path)
    for link in path:
        for extension in link.extensions:
            if extension.name in _POLICY_LIMITS:
                yield not_judged(f"{link} has the extension {extension.name}")


def go_problems(chain: Chain, anchors: Chain, now: datetime) -> Iterator[Problem]:
    path = path_for_go(chain, anchors, now)
    dates = list(date_problems(path, now))
    yield from dates
    if (cause := why_untrusted(chain, anchors, now)) and not (dates and path[-1] in anchors):
        yield untrusted(cause)
    yield from _key_problems(chain, path)


def why_untrusted(chain: Chain, anchors: Chain, now: datetime) -> str | None:
    try:
        verified_path(chain, anchors, now, None)
    except PkiError as fault:
        path = path_for_go(chain, anchors, now)
        is_cut_off = path[-1] not in anchors and path[-1].signature_algorithm
        return why_no_anchor(chain, anchors) if is_cut_off else str(fault)
    return None


def _key_problems(chain: Chain, path: Chain) -> Iterator[Problem]:
    key = chain[0].key
    is_small_curve = key.algorithm is KeyAlgorithm.ECDSA and key.bits < 256
    if is_small_curve or key.algorithm not in _KEYS_FOR_TLS:
        yield unusable_key(chain[0], "TLS does not use")
    for link in path:
        if link.key.algorithm is KeyAlgorithm.RSA and link.key.bits < _RSA_BITS.start:
            yield unusable_key(link, "is too short")
    for link in chain:
        if link.key.algorithm is KeyAlgorithm.RSA and link.key.bits >= _RSA_BITS.stop:
            yield unusable_key(link, "Go's TLS refuses")
