"""The problems that Go and OpenSSL can both have with a chain.

They are made in one place, so that a problem that several clients share is reported once.
"""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from k8scerts._common.problem import Problem
from k8scerts._common.text import listing
from k8scerts._common.time import format_time
from k8scerts.lint._findings import Code
from k8scerts.pki import Certificate, KeyAlgorithm
from k8scerts.pki._internal import chain_from, weak_signatures

Chain = Sequence[Certificate]

# TLS 1.3 has no signature scheme for a smaller curve than P-256 (RFC 8446, section 4.2.3).
_SMALLEST_CURVE = 256


def date_problems(path: Chain, now: datetime) -> Iterator[Problem]:
    """Yield a problem for each certificate that has expired or is not yet valid."""
    for link in path:
        if now > link.not_after:
            cause = f"{link} expired at {format_time(link.not_after)}"
            yield Problem(cause, "get a new certificate in its place", Code.CERTIFICATE_EXPIRED)
        elif now < link.not_before:
            cause = f"{link} is not valid until {format_time(link.not_before)}"
            fix = "wait, or check the clocks of its issuer and of this machine"
            yield Problem(cause, fix, Code.CERTIFICATE_NOT_YET_VALID)


def untrusted(cause: str) -> Problem:
    """Return the problem of a chain that does not verify."""
    fix = "use the CA that issued it, add a missing intermediate, or get a new certificate"
    return Problem(cause, fix, Code.UNTRUSTED_CHAIN)


def signed_path(chain: Chain, anchors: Collection[Certificate]) -> Chain | None:
    """Return a shortest line of signatures from the leaf to an anchor, or None if there is none.

    A cross-signed CA makes several such lines. Nothing but names and signatures is checked.
    """
    unreached = list(dict.fromkeys([*anchors, *chain[1:]]))
    paths: deque[Chain] = deque([(chain[0],)])
    while paths:
        path = paths.popleft()
        if path[-1] in anchors:
            return path
        for issuer in [ca for ca in unreached if path[-1].is_signed_by(ca)]:
            unreached.remove(issuer)
            paths.append((*path, issuer))
    return None


def why_no_anchor(chain: Chain, anchors: Chain) -> str:
    """Return the cause for a chain that no anchor has signed."""
    top = chain_from(chain[0], chain)[-1]
    if top.signature_algorithm and any(ca.subject_der == top.issuer_der for ca in anchors):
        return f"the CA has the issuer's name, {top.issuer}, but another key"
    return (
        f"the chain of {chain[0]} leads to no trust anchor; its last certificate needs a CA "
        f"named {top.issuer} with the key that signed it"
    )


def weak_signature(link: Certificate) -> Iterator[Problem]:
    """Yield a problem if this certificate's own signature is weak."""
    # `weak_signatures` skips the last certificate of a path, so give it one to skip.
    return map(untrusted, weak_signatures([link, link]))


def wrong_purpose(path: Chain, role: str) -> Problem:
    """Return the problem of a path whose purposes rule out a role, such as "a client"."""
    limits = " and ".join(
        f"{link} is only for {listing(link.extended_key_usages)}"
        for link in path
        if link.extended_key_usages
    )
    fix = "get a certificate with the usage that you need"
    return Problem(f"it cannot be {role}, as {limits}", fix, Code.WRONG_PURPOSE)


def has_small_curve(leaf: Certificate) -> bool:
    """Return whether the key is on a curve that is too small for a handshake."""
    return leaf.key.algorithm is KeyAlgorithm.ECDSA and leaf.key.bits < _SMALLEST_CURVE


def unusable_key(holder: Certificate, why: str) -> Problem:
    """Return the problem of a key. `why` is the rest of a sentence, such as "is too short"."""
    cause = f"the key of {holder} is {holder.key}, which {why}"
    return Problem(cause, "use P-256 or RSA 3072", Code.UNUSABLE_KEY)


def not_judged(what: str) -> Problem:
    """Return the problem of a part for which we do not know what the client does."""
    fix = "try it with the client itself, or use a more usual certificate"
    return Problem(f"{what}, which k8scerts does not judge", fix, Code.NOT_JUDGED)
