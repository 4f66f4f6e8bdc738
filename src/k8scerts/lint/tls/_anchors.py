"""Trust anchors that will let their users down."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from k8scerts._common.time import format_time
from k8scerts.errors import PkiError
from k8scerts.lint._findings import BUT_GO, Client, Code, Finding, Findings, Flaw
from k8scerts.pki import Certificate, KeyAlgorithm
from k8scerts.pki._internal import entry, pem, read_block, strict_faults

SOON = timedelta(days=30)
_LEAST_BITS = {KeyAlgorithm.RSA: 2048, KeyAlgorithm.ECDSA: 256, KeyAlgorithm.ED25519: 256}


def anchor_findings(data: bytes, field: str, now: datetime) -> Findings:
    anchors = {}
    for block in pem.blocks(data):
        with suppress(PkiError):  # Validation has said so.
            (anchors[block.position],) = read_block(block)
    authorities = {position: one for position, one in anchors.items() if one.is_ca}
    lasting = _lasting(list(authorities.values()), now)
    for position, anchor in authorities.items():
        for code, cause, fix, *_ in _flaws(anchor, lasting, now):
            yield Finding(field, Code(code), f"{entry(position, anchor.der)} {cause}", fix)


def trust_flaws(anchors: Sequence[Certificate], now: datetime) -> Iterator[Flaw]:
    """With no leaf in sight, a client is sure to fail only if it can use none of the anchors."""
    lasting = _lasting(anchors, now)
    flaws = {anchor: list(_flaws(anchor, lasting, now)) for anchor in anchors}
    failing = set(Client).intersection(
        *({client for flaw in own for client in flaw.fails} for own in flaws.values())
    )
    for anchor, own in flaws.items():
        for flaw in own:
            fails = tuple(client for client in flaw.fails if client in failing)
            yield flaw._replace(cause=f"the CA {anchor} {flaw.cause}", fails=fails)


def _lasting(anchors: Sequence[Certificate], now: datetime) -> dict[bytes, Certificate]:
    """By subject, and with the newest last."""
    by_age = sorted(anchors, key=lambda anchor: anchor.not_before)
    return {one.subject_der: one for one in by_age if one.not_after - now >= SOON}


def _flaws(anchor: Certificate, lasting: dict[bytes, Certificate], now: datetime) -> Iterator[Flaw]:
    end, has_successor = format_time(anchor.not_after), anchor.subject_der in lasting
    newest = next(reversed(lasting.values()), None)
    newer = newest if newest and newest.not_before >= anchor.not_before else None
    if anchor.not_after < now:
        fix = "remove it" if has_successor or newer else "remove it, and add its successor"
        yield Flaw(Code.ANCHOR_EXPIRED, f"expired at {end}", fix)
    elif anchor.not_after - now < SOON and not has_successor:
        fix = (
            f"check that a newer anchor beside it, such as {newer}, takes over in time"
            if newer
            else "add its successor beside it now"
        )
        yield Flaw(Code.ANCHOR_EXPIRING, f"expires at {end}", fix, ())
    least = _LEAST_BITS.get(anchor.key.algorithm)
    if not least or anchor.key.bits < least:
        cause = f"has a key that is {anchor.key}, which TLS clients may refuse"
        fix = "move to a CA with RSA 2048 or more, P-256 or more, or Ed25519"
        yield Flaw(Code.ANCHOR_WEAK, cause, fix, BUT_GO * is_short_rsa(anchor))
    if anchor.is_ca:
        yield from not_strict(anchor)


def is_short_rsa(certificate: Certificate) -> bool:
    """OpenSSL refuses it at security level 2, which Python and most distributions set."""
    return certificate.key.algorithm is KeyAlgorithm.RSA and certificate.key.bits < 2048


def not_strict(ca: Certificate, *, is_top: bool = False) -> Iterator[Flaw]:
    """Its cause is the rest of a sentence about the CA."""
    if faults := list(strict_faults(ca, is_top=is_top)):
        cause = f"{', and '.join(faults)}, so strict TLS clients such as Python 3.13 refuse it"
        fix = (
            "issue it again with the same key, subject and key identifier; a certificate below it "
            "that names its serial number must be issued again too"
        )
        yield Flaw(Code.ANCHOR_NOT_STRICT, cause, fix, (Client.PYTHON,))
