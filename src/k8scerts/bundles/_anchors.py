"""Collecting trust anchors from any files, with a list of what was left out."""

from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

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
    """The reason why a part of a source is not in the bundle.

    Attributes:
        DAMAGED: It cannot be read.
        DUPLICATE: The same certificate came earlier.
        EXPIRED: It ended before `expired_at`.
        LIMITED_TRUST: It has trust settings that reject or limit a use. A bundle would lose those.
        NOT_A_CA: It is a certificate, but not that of a CA.
        NOT_A_CERTIFICATE: It is something else, such as a private key.
    """

    DAMAGED = "damaged"
    DUPLICATE = "duplicate"
    EXPIRED = "expired"
    LIMITED_TRUST = "limited trust"
    NOT_A_CA = "not a CA"
    NOT_A_CERTIFICATE = "not a certificate"


@attrs.frozen
class Dropped:
    """A part of a source that was left out.

    Attributes:
        source: Which of the sources it is in, counted from 1.
        position: Which entry of that source it is, counted from 1. It is 0 for text that is not an
            entry.
        reason: Why it was left out, for a program.
        detail: What it is and why it was left out, for a person.
    """

    source: int
    position: int
    reason: DropReason
    detail: str

    def __str__(self) -> str:
        return f"source {self.source}: {self.detail}"


@attrs.frozen
class Anchors:
    """The answer of `collect_anchors`: CA certificates, and what was left out.

    Attributes:
        certificates: The anchors, sorted by their bytes. So the same anchors always give the same
            `pem`.
        dropped: What was left out, in the order of the sources.
    """

    certificates: tuple[Certificate, ...]
    dropped: tuple[Dropped, ...] = ()

    @property
    def pem(self) -> str:
        """The anchors as one PEM text."""
        return "".join(certificate.pem for certificate in self.certificates)


class _Entry(NamedTuple):
    """A certificate, and its position in its source."""

    position: int
    certificate: Certificate


def collect_anchors(sources: CertificateSource, *, expired_at: datetime | None = None) -> Anchors:
    """Return each CA certificate in the sources once, and a list of all that was left out.

    A damaged part raises no error: it is listed in `dropped`. No signature is checked.

    Args:
        sources: The content of a file, a certificate, or a list of those.
        expired_at: Leave out the certificates that ended before this time. With None, dates are
            not checked.

    Examples:
        >>> from k8scerts import testing
        >>> ca = testing.make_ca("mesh", now=datetime.fromisoformat("2030-01-01T12:00:00Z"))
        >>> anchors = collect_anchors([ca.pem, ca.pem])
        >>> [str(anchor) for anchor in anchors.certificates]
        ['CN=mesh']
        >>> [(dropped.source, dropped.reason.value) for dropped in anchors.dropped]
        [(2, 'duplicate')]
    """
    expired_at = optional_utc(expired_at)
    kept: set[Certificate] = set()
    dropped = []
    for source, data in enumerate(each_source(sources), 1):
        for found in sorted(_read_source(source, data), key=lambda found: found.position):
            if isinstance(found, Dropped):
                dropped.append(found)
            elif unwanted := _unwanted(source, found, kept, expired_at):
                dropped.append(unwanted)
            else:
                kept.add(found.certificate)
    return Anchors(tuple(sorted(kept, key=lambda anchor: anchor.der)), tuple(dropped))


def _read_source(source: int, data: bytes) -> Iterator[_Entry | Dropped]:
    """Yield each certificate in a file, and a `Dropped` for all else that it holds."""
    parts, damage = split_parts(data, "certificate")
    for position, problem in damage:
        yield Dropped(source, position, DropReason.DAMAGED, problem.cause)
    for part in parts:
        if not holds_certificates(part):
            detail = f"{part} is {describe_part(part)}"
            yield Dropped(source, part.position, DropReason.NOT_A_CERTIFICATE, detail)
            continue
        try:
            for certificate in certificates_of(part):
                yield _Entry(part.position, certificate)
            if part.form is Form.PKCS12:
                key, _ = open_pkcs12(part.der, None)
                if key:
                    detail = f"{part} also holds a private key"
                    yield Dropped(source, part.position, DropReason.NOT_A_CERTIFICATE, detail)
        except LimitedTrustError as fault:
            yield Dropped(source, part.position, DropReason.LIMITED_TRUST, str(fault))
        except PkiError as fault:
            yield Dropped(source, part.position, DropReason.DAMAGED, str(fault))


def _unwanted(
    source: int, found: _Entry, kept: set[Certificate], expired_at: datetime | None
) -> Dropped | None:
    """Return why a certificate is left out, or None if it is to be kept."""
    certificate = found.certificate
    if not certificate.is_ca:
        reason, cause = DropReason.NOT_A_CA, why_no_ca(certificate)
    elif certificate in kept:
        reason, cause = DropReason.DUPLICATE, "repeats an earlier entry"
    elif expired_at and certificate.not_after < expired_at:
        reason, cause = DropReason.EXPIRED, f"expired at {format_time(certificate.not_after)}"
    else:
        return None
    detail = f"{entry(found.position, certificate.der)} {cause}"
    return Dropped(source, found.position, reason, detail)


def published_anchors(*bundles: ClusterTrustBundle) -> Anchors:
    """Return the anchors that pods get from these stored bundles.

    Only the PEM blocks that Go can see count, although `collect_anchors` reads more forms.
    """
    sources = []
    for bundle in bundles:
        for block in pem.blocks(utf8(bundle.spec.trust_bundle)):
            if block.label == pem.CERTIFICATE:
                sources.append(pem.encode(block.label, block.der))
    return collect_anchors(sources)
