"""Warnings about trust anchors: their dates, their keys, and what strict clients require."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from k8scerts._common.time import format_time
from k8scerts.errors import PkiError
from k8scerts.lint._findings import BUT_GO, Client, Code, Finding, Findings, Flaw
from k8scerts.lint.tls._shared import not_judged
from k8scerts.lint.tls._unusual import unusual_for_go, unusual_for_openssl
from k8scerts.pki import Certificate, KeyAlgorithm
from k8scerts.pki._internal import entry, is_root, pem, read_block, seems_issued_by, strict_faults

# An anchor that expires within this time needs a successor.
SOON = timedelta(days=30)
_LEAST_BITS = {KeyAlgorithm.RSA: 2048, KeyAlgorithm.ECDSA: 256, KeyAlgorithm.ED25519: 256}
# Level 2 asks for 112 bits of strength. OpenSSL 3 rounds its estimate, so this size is enough.
_SHORTEST_RSA_FOR_OPENSSL = 1963


def anchor_findings(data: bytes, field: str, now: datetime) -> Findings:
    """Yield the warnings for each CA in the PEM text of a bundle."""
    anchors = {}
    for block in pem.blocks(data):
        with suppress(PkiError):  # Validation reports it.
            (anchors[block.position],) = read_block(block)
    authorities = {position: anchor for position, anchor in anchors.items() if anchor.is_ca}
    lasting = _lasting(list(authorities.values()), now)
    for position, anchor in authorities.items():
        for flaw in _flaws(anchor, lasting, now):
            cause = f"{entry(position, anchor.der)} {flaw.cause}"
            yield Finding(field, Code(flaw.code), cause, flaw.fix)


def trust_flaws(anchors: Sequence[Certificate], now: datetime) -> Iterator[Flaw]:
    """Yield the flaws of a set of anchors, when no leaf is known.

    A client is sure to fail only if it can use none of the anchors.
    """
    lasting = _lasting(anchors, now)
    flaws_by_anchor = {
        anchor: [*_start_flaws(anchor, now), *_flaws(anchor, lasting, now)] for anchor in anchors
    }
    refusing_all = set(Client)
    for flaws in flaws_by_anchor.values():
        refusing_all &= {client for flaw in flaws for client in flaw.fails}
    for anchor, flaws in flaws_by_anchor.items():
        for flaw in flaws:
            if flaw.code == Code.ANCHOR_NOT_STRICT and not _is_a_plain_root(anchor):
                # Strict mode asks less of it as an anchor than in a chain, and it may be either.
                flaw = flaw._replace(fails=(), unsure=flaw.fails)
            fails = tuple(client for client in flaw.fails if client in refusing_all)
            yield flaw._replace(cause=f"the CA {anchor} {flaw.cause}", fails=fails)
    yield from _issuing_doubts(anchors)


def _start_flaws(anchor: Certificate, now: datetime) -> Iterator[Flaw]:
    """Yield a flaw if the anchor is not yet valid. A bundle may rightly hold such a successor."""
    if now < anchor.not_before:
        cause = f"is not valid until {format_time(anchor.not_before)}"
        fix = "wait, or check the clocks of its issuer and of this machine"
        yield Flaw(Code.CERTIFICATE_NOT_YET_VALID, cause, fix)


def _issuing_doubts(anchors: Sequence[Certificate]) -> Iterator[Flaw]:
    """Yield why clients may refuse what the anchors have signed.

    These are only doubts, because an anchor may also be the very certificate that a peer sends.
    """
    authorities = [anchor for anchor in anchors if anchor.is_ca]
    if anchors and not authorities:
        cause = "none of its certificates is marked as a CA, so each may vouch only for itself"
        yield Flaw(Code.UNTRUSTED_CHAIN, cause, "trust the CA that issued them", fails=())
    for ca in authorities:
        if ca.key_usages and "cert sign" not in ca.key_usages:
            cause = f"no client accepts what the CA {ca} has signed, because of its key usage"
            fix = 'issue it again with the key usage "cert sign"'
            yield Flaw(Code.UNTRUSTED_CHAIN, cause, fix, fails=())
        for part in _unusual_parts(ca):
            problem = not_judged(part)
            yield Flaw(problem.code, problem.cause, problem.fix, fails=())


def _is_a_plain_root(anchor: Certificate) -> bool:
    return is_root(anchor) and not any(_unusual_parts(anchor))


def _unusual_parts(ca: Certificate) -> Iterator[str]:
    """Yield a description of each part of an anchor that we do not judge."""
    yield from unusual_for_go(ca)
    yield from unusual_for_openssl(ca)
    if not seems_issued_by(ca, ca) and is_root(ca):
        yield f"the CA {ca} is a root that names another certificate as its issuer"


def _lasting(anchors: Sequence[Certificate], now: datetime) -> dict[bytes, Certificate]:
    """Return the anchors that do not expire soon, by subject, from the oldest to the newest."""
    by_age = sorted(anchors, key=lambda anchor: anchor.not_before)
    return {anchor.subject_der: anchor for anchor in by_age if anchor.not_after - now >= SOON}


def _flaws(anchor: Certificate, lasting: dict[bytes, Certificate], now: datetime) -> Iterator[Flaw]:
    """Yield the flaws of one anchor. Each cause is the rest of a sentence about it."""
    yield from _expiry_flaws(anchor, lasting, now)
    yield from _key_flaws(anchor)
    if anchor.is_ca:
        yield from not_strict(anchor)


def _expiry_flaws(
    anchor: Certificate, lasting: dict[bytes, Certificate], now: datetime
) -> Iterator[Flaw]:
    """Yield a flaw if the anchor has expired, or soon will and has no successor of its name."""
    end = format_time(anchor.not_after)
    has_successor = anchor.subject_der in lasting
    newest = next(reversed(lasting.values()), None)
    has_newer = newest is not None and newest.not_before >= anchor.not_before
    if anchor.not_after < now:
        fix = "remove it" if has_successor or has_newer else "remove it, and add its successor"
        yield Flaw(Code.ANCHOR_EXPIRED, f"expired at {end}", fix)
    elif anchor.not_after - now < SOON and not has_successor:
        if has_newer:
            fix = f"check that a newer anchor beside it, such as {newest}, takes over in time"
        else:
            fix = "add its successor beside it now"
        yield Flaw(Code.ANCHOR_EXPIRING, f"expires at {end}", fix, fails=())


def _key_flaws(anchor: Certificate) -> Iterator[Flaw]:
    """Yield a flaw if the anchor's key is short, or of an unusual kind."""
    least = _LEAST_BITS.get(anchor.key.algorithm)
    if not least or anchor.key.bits < least:
        cause = f"has a key that is {anchor.key}, which TLS clients may refuse"
        fix = "move to a CA with RSA 2048 or more, P-256 or more, or Ed25519"
        fails = BUT_GO if is_short_rsa(anchor) else ()
        yield Flaw(Code.ANCHOR_WEAK, cause, fix, fails)


def is_short_rsa(certificate: Certificate) -> bool:
    """Return whether the key is RSA, and too short for OpenSSL's usual security level, 2."""
    key = certificate.key
    return key.algorithm is KeyAlgorithm.RSA and key.bits < _SHORTEST_RSA_FOR_OPENSSL


def not_strict(ca: Certificate, *, is_top: bool = False) -> Iterator[Flaw]:
    """Yield a flaw if strict mode refuses a CA. Its cause is the rest of a sentence about the CA.

    `is_top` says that the CA ends a path, and so need not identify its issuer.
    """
    if faults := list(strict_faults(ca, is_top=is_top)):
        cause = f"{', and '.join(faults)}, so strict TLS clients such as Python 3.13 refuse it"
        fix = (
            "issue it again with the same key, subject and key identifier; a certificate below it "
            "that names its serial number must be issued again too"
        )
        yield Flaw(Code.ANCHOR_NOT_STRICT, cause, fix, (Client.PYTHON,))
