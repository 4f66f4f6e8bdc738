"""When kube-controller-manager's cleaners delete a request."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from k8scerts._common.time import shifted, utc
from k8scerts.errors import PkiError
from k8scerts.models import (
    CertificateSigningRequest,
    ConditionType,
    PodCertificateRequest,
    Resource,
)
from k8scerts.models._internal import expect_model
from k8scerts.pki._internal import pem, read_concatenated
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, Change, as_release

__all__ = ["garbage_from", "is_garbage"]

_POD_REQUEST = timedelta(minutes=15)
_FINISHED = timedelta(hours=1)
_WAITING = timedelta(hours=24)
# A CSR goes once it is strictly older than its limit; a PCR goes on the dot.
_JUST_AFTER = timedelta.resolution


def is_garbage(obj: Resource, *, now: datetime, release: Release | str = DEFAULT_RELEASE) -> bool:
    """Whether a cleaner's pass at `now` would delete the object."""
    now, moment = utc(now), garbage_from(obj, release=release)
    return moment is not None and now >= moment


def garbage_from(obj: Resource, *, release: Release | str = DEFAULT_RELEASE) -> datetime | None:
    """The first moment at which `is_garbage` holds, or None if it never will as things stand."""
    created = expect_model(obj).metadata.creation_timestamp
    if isinstance(obj, PodCertificateRequest):
        return created and shifted(created, _POD_REQUEST)
    if isinstance(obj, CertificateSigningRequest):
        ends = (
            shifted(start, wait + _JUST_AFTER)
            for start, wait in _timers(obj, as_release(release))
            if start
        )
        return min(ends, default=None)
    return None


def _timers(
    csr: CertificateSigningRequest, release: Release
) -> Iterator[tuple[datetime | None, timedelta]]:
    """Each limit and what it runs from. Conditions of other types hold a CSR for ever."""
    if not csr.status.conditions:
        yield csr.metadata.creation_timestamp, _WAITING
    for condition in csr.status.conditions:
        if condition.type in (ConditionType.DENIED, ConditionType.FAILED):
            yield condition.last_update_time, _FINISHED
        elif condition.type == ConditionType.APPROVED:
            if csr.status.certificate:  # The hour runs from the approval, not from the issuance.
                yield condition.last_update_time, _FINISHED
            elif Change.UNISSUED_CSRS_ARE_DELETED.holds_in(release):
                yield condition.last_update_time, _WAITING
            yield _expiry(csr.status.certificate), timedelta()


def _expiry(chain: bytes) -> datetime | None:
    try:
        first = next(pem.blocks(chain), None)
        return first and read_concatenated(first.der)[0].not_after
    except PkiError:
        return None
