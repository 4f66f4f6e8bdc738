"""From any pile of PEM to a clean set of trust anchors, with an account of the rest."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum

import attrs

from k8scerts._text import quote
from k8scerts._time import format_time, optional_utc
from k8scerts.errors import PkiError
from k8scerts.pki import Certificate, CertificateSource
from k8scerts.pki import _mangling as mangling
from k8scerts.pki import _pem as pem
from k8scerts.pki._entries import each_source, entry, read_block


class DropReason(StrEnum):
    DAMAGED = "damaged"
    DUPLICATE = "duplicate"
    EXPIRED = "expired"
    NOT_A_CA = "not a CA"
    NOT_A_CERTIFICATE = "not a certificate"


@attrs.frozen
class Dropped:
    """`source` and `position` count from 1. The position is 0 for text that is no entry."""

    source: int
    position: int
    reason: DropReason
    detail: str

    def __str__(self) -> str:
        return f"source {self.source}: {self.detail}"


@attrs.frozen
class Anchors:
    """`certificates` is sorted by content, so the same anchors always give the same `pem`."""

    certificates: tuple[Certificate, ...]
    dropped: tuple[Dropped, ...] = ()

    @property
    def pem(self) -> str:
        return "".join(certificate.pem for certificate in self.certificates)


def collect_anchors(sources: CertificateSource, *, expired_at: datetime | None = None) -> Anchors:
    """Keep each CA certificate once. With `expired_at`, also drop those that have ended by then."""
    expired_at = optional_utc(expired_at)
    kept: set[Certificate] = set()
    dropped = []
    for source, data in enumerate(each_source(sources), 1):
        for position, found in sorted(_entries(data), key=lambda pair: pair[0]):
            if not isinstance(found, Certificate):
                dropped.append(Dropped(source, position, *found))
            elif flaw := _flaw(found, kept, expired_at):
                detail = f"{entry(position, found.der)} {flaw[1]}"
                dropped.append(Dropped(source, position, flaw[0], detail))
            else:
                kept.add(found)
    return Anchors(tuple(sorted(kept, key=lambda anchor: anchor.der)), tuple(dropped))


def _entries(data: bytes) -> Iterator[tuple[int, Certificate | tuple[DropReason, str]]]:
    blocks, damaged = list(pem.blocks(data)), list(mangling.damaged_blocks(data))
    if not blocks and not damaged:
        yield 0, (DropReason.DAMAGED, f"no certificate found: {mangling.why_no_block(data).cause}")
    for where, diagnosis in mangling.leftovers(data) if blocks else ():
        yield 0, (DropReason.DAMAGED, f"the text {where} is no entry: {diagnosis.cause}")
    for position, diagnosis, salvage in damaged:
        detail = f"{entry(position, salvage)} is damaged: {diagnosis.cause}"
        yield position, (DropReason.DAMAGED, detail)
    for block in blocks:
        if block.label != pem.CERTIFICATE:
            detail = f"entry {block.position} is labelled {quote(block.label)}"
            yield block.position, (DropReason.NOT_A_CERTIFICATE, detail)
            continue
        try:
            yield from ((block.position, found) for found in read_block(block, several=True))
        except PkiError as fault:
            yield block.position, (DropReason.DAMAGED, str(fault))


def _flaw(
    certificate: Certificate, kept: set[Certificate], expired_at: datetime | None
) -> tuple[DropReason, str] | None:
    if not certificate.is_ca:
        return DropReason.NOT_A_CA, "is not a CA certificate"
    if certificate in kept:
        return DropReason.DUPLICATE, "repeats an earlier entry"
    if expired_at and certificate.not_after < expired_at:
        return DropReason.EXPIRED, f"expired at {format_time(certificate.not_after)}"
    return None
