"""When kube-controller-manager's cleaners delete a request.

`is_garbage` says whether they would delete it now, and `garbage_from` gives the first such moment.

Upstream: `handle` in pkg/controller/certificates/cleaner/cleaner.go (Kubernetes), and `handle` in
pcrcleaner.go there. The limit for a pod's request is set by
`newPodCertificateRequestCleanerController` in cmd/kube-controller-manager/app/certificates.go.
"""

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

_KEEP_POD_REQUEST = timedelta(minutes=15)
_KEEP_FINISHED = timedelta(hours=1)
_KEEP_WAITING = timedelta(hours=24)
# A CSR is deleted only once it is older than its limit. A PCR is deleted at its limit exactly.
_JUST_AFTER = timedelta.resolution


def is_garbage(obj: Resource, *, now: datetime, release: Release | str = DEFAULT_RELEASE) -> bool:
    """Return whether a cleaner that runs at `now` would delete the object.

    `garbage_from` lists the limits.

    Examples:
        >>> from k8scerts import apiserver, cleanup, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> pcr = apiserver.create(testing.make_pcr(), user=testing.ADMIN, now=now)
        >>> cleanup.is_garbage(pcr, now=now + timedelta(minutes=14))
        False
        >>> cleanup.is_garbage(pcr, now=now + timedelta(minutes=15))
        True
    """
    now = utc(now)
    moment = garbage_from(obj, release=release)
    return moment is not None and now >= moment


def garbage_from(obj: Resource, *, release: Release | str = DEFAULT_RELEASE) -> datetime | None:
    """Return the first moment at which a cleaner would delete the object, if it stays as it is.

    A PodCertificateRequest is kept for 15 minutes after its creation. A CSR is kept until the first
    of these has passed:

    - With no condition: 24 hours after its creation.
    - Denied or failed: an hour after the condition's `lastUpdateTime`.
    - Approved and issued: an hour after the approval, or the end of its certificate's life.
    - Approved and not issued: 24 hours after the approval, from Kubernetes 1.35 on.

    The real delete may come later. The cleaner of CSRs runs once an hour, and that of
    PodCertificateRequests every five minutes.

    Returns:
        None if no limit applies, or if the time that it runs from is not set. A ClusterTrustBundle
        has no limit.

    Examples:
        >>> from k8scerts import approval, cleanup, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> denied = approval.deny(testing.make_csr(), now=now).request
        >>> print(cleanup.garbage_from(denied))
        2030-01-01 01:00:00.000001+00:00
    """
    created = expect_model(obj).metadata.creation_timestamp
    if isinstance(obj, PodCertificateRequest) and created:
        return shifted(created, _KEEP_POD_REQUEST)
    if isinstance(obj, CertificateSigningRequest):
        moments = []
        for start, limit in _limits(obj, as_release(release)):
            if start:
                moments.append(shifted(start, limit + _JUST_AFTER))
        return min(moments, default=None)
    return None


def _limits(
    csr: CertificateSigningRequest, release: Release
) -> Iterator[tuple[datetime | None, timedelta]]:
    """Yield each limit that applies to the CSR, as the time that it runs from and its length.

    A CSR that has only conditions of other types has no limit, and is kept for ever.
    """
    if not csr.status.conditions:
        yield csr.metadata.creation_timestamp, _KEEP_WAITING
    for condition in csr.status.conditions:
        if condition.type in (ConditionType.DENIED, ConditionType.FAILED):
            yield condition.last_update_time, _KEEP_FINISHED
        elif condition.type == ConditionType.APPROVED:
            if csr.status.certificate:
                # The hour runs from the approval, not from the issuance.
                yield condition.last_update_time, _KEEP_FINISHED
                yield _expiry(csr.status.certificate), timedelta()
            elif Change.UNISSUED_CSRS_ARE_DELETED.holds_in(release):
                yield condition.last_update_time, _KEEP_WAITING


def _expiry(chain: bytes) -> datetime | None:
    """Return when the first certificate of a PEM chain expires, or None if it cannot be read."""
    try:
        first_block = next(pem.blocks(chain), None)
        if first_block is None:
            return None
        return read_concatenated(first_block.der)[0].not_after
    except PkiError:
        return None
