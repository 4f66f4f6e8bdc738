"""From any pile of files to a clean set of trust anchors, with an account of the rest."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum

import attrs

from k8scerts._common.text import utf8
from k8scerts._common.time import format_time, optional_utc
from k8scerts.errors import PkiError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, CertificateSource
from k8scerts.pki._internal import (
    Form,
    LimitedTrustError,
    certificates_of,
    describe_part,
    each_source,
    entry,
    holds_certificates,
    open_pkcs12,
    pem,
    split_parts,
    why_no_ca,
)


class DropReason(StrEnum):
    """Why a part of a source is not in the bundle."""

    DAMAGED = "damaged"
    DUPLICATE = "duplicate"
    EXPIRED = "expired"
    LIMITED_TRUST = "limited trust"
    NOT_A_CA = "not a CA"
    NOT_A_CERTIFICATE = "not a certificate"


@attrs.frozen
class Dropped:
    """A part of a source that was left out.

    `source` and `position` count from 1. The position is 0 for text that is no entry.
    """

    source: int
    position: int
    reason: DropReason
    detail: str

    def __str__(self) -> str:
        return f"source {self.source}: {self.detail}"


@attrs.frozen
class Anchors:
    """CA certificates, and what was left out. The same anchors always give the same `pem`."""

    certificates: tuple[Certificate, ...]
    dropped: tuple[Dropped, ...] = ()

    @property
    def pem(self) -> str:
        """The anchors as one PEM text."""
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
    parts, damage = split_parts(data, "certificate")
    for position, problem in damage:
        yield position, (DropReason.DAMAGED, problem.cause)
    for part in parts:
        if not holds_certificates(part):
            yield part.position, (DropReason.NOT_A_CERTIFICATE, f"{part} is {describe_part(part)}")
        try:
            yield from ((part.position, found) for found in certificates_of(part))
            if part.form is Form.PKCS12 and open_pkcs12(part.der, None)[0]:
                yield (
                    part.position,
                    (DropReason.NOT_A_CERTIFICATE, f"{part} also holds a private key"),
                )
        except LimitedTrustError as fault:
            yield part.position, (DropReason.LIMITED_TRUST, str(fault))
        except PkiError as fault:
            yield part.position, (DropReason.DAMAGED, str(fault))


def published_anchors(*bundles: ClusterTrustBundle) -> Anchors:
    """What pods get from stored bundles. A block that Go cannot see is no anchor of theirs."""
    return collect_anchors(
        pem.encode(block.label, block.der)
        for bundle in bundles
        for block in pem.blocks(utf8(bundle.spec.trust_bundle))
        if block.label == pem.CERTIFICATE
    )


def _flaw(
    certificate: Certificate, kept: set[Certificate], expired_at: datetime | None
) -> tuple[DropReason, str] | None:
    if not certificate.is_ca:
        return DropReason.NOT_A_CA, why_no_ca(certificate)
    if certificate in kept:
        return DropReason.DUPLICATE, "repeats an earlier entry"
    if expired_at and certificate.not_after < expired_at:
        return DropReason.EXPIRED, f"expired at {format_time(certificate.not_after)}"
    return None
