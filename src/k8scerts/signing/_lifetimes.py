"""When a certificate starts, ends and should be replaced.

Upstream: `PermissiveSigningPolicy.apply` in pkg/controller/certificates/authority/policies.go
(Kubernetes) has the times for a CSR. `signer.sign` in pkg/controller/certificates/signer/signer.go
(Kubernetes) has its two constants. `ValidatePodCertificateRequestStatusUpdate` in
pkg/apis/certificates/validation/validation.go (Kubernetes) has the bounds for a pod.
"""

from datetime import datetime, timedelta

import attrs

from k8scerts._common.arguments import expect, positive
from k8scerts._common.time import EARLIEST, LATEST, format_time, shifted, utc, whole_seconds
from k8scerts.errors import ArgumentError, SigningError
from k8scerts.models._internal import (
    DEFAULT_DURATION,
    DEFAULT_MAX_EXPIRATION_SECONDS,
    csr_lifetime,
    optional_int32,
)
from k8scerts.validation._internal import REFRESH_MARGIN, SHORTEST_POD_LIFE

_CSR_BACKDATE = timedelta(minutes=5)
# A shorter life would lose too much of itself to the backdating, so it is counted from now.
_LONG_LIFE = timedelta(hours=8)
# The server wants notBefore less than 5 minutes from its own clock. This leaves nearly 3 minutes
# for skew and for the write to arrive, and 2 for peers whose clocks are behind.
_POD_BACKDATE = timedelta(minutes=2)
VAULT_BACKDATE = timedelta(seconds=30)
_ORDER_DELAY = timedelta(seconds=30)  # until an outside CA reads its own clock


@attrs.frozen
class Validity:
    """The time in which a certificate is valid.

    Attributes:
        not_before: Its start.
        not_after: Its end.
    """

    not_before: datetime
    not_after: datetime


@attrs.frozen
class PodValidity(Validity):
    """The time in which a pod's certificate is valid, and when to replace it.

    Attributes:
        begin_refresh_at: When the kubelet should begin to ask for the next certificate.
    """

    begin_refresh_at: datetime


def csr_validity(
    *,
    now: datetime,
    max_lifetime: timedelta = DEFAULT_DURATION,
    expiration_seconds: int | None = None,
    ca_not_after: datetime = LATEST,
) -> Validity:
    """Return the times that kube-controller-manager would give a CSR's certificate.

    The certificate starts five minutes before `now`. One for eight hours or more also ends five
    minutes early.

    Args:
        now: The time of signing.
        max_lifetime: The longest lifetime. A request that names none gets this one.
        expiration_seconds: The lifetime that the request asks for. Less than ten minutes counts as
            ten minutes.
        ca_not_after: The end of the CA. The certificate ends no later.

    Raises:
        SigningError: The CA has expired.

    Examples:
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> hour = csr_validity(now=now, expiration_seconds=3600)
        >>> print(hour.not_before, "to", hour.not_after)
        2030-01-01 11:55:00+00:00 to 2030-01-01 13:00:00+00:00
        >>> print(csr_validity(now=now, max_lifetime=timedelta(days=1)).not_after)
        2030-01-02 11:55:00+00:00
    """
    now, ca_not_after = whole_seconds(now), whole_seconds(ca_not_after)
    life = csr_lifetime(optional_int32(expiration_seconds), positive(max_lifetime))
    if now >= ca_not_after:
        raise SigningError(f"the CA expired at {format_time(ca_not_after)}; replace it")
    not_before = shifted(now, -_CSR_BACKDATE)
    if life < _LONG_LIFE:
        not_after = whole_seconds(shifted(now, life))
    else:
        not_after = whole_seconds(shifted(not_before, life))
    return Validity(not_before, min(not_after, ca_not_after))


def pod_validity(
    *,
    now: datetime,
    max_expiration_seconds: int | None = None,
    lifetime: timedelta | None = None,
    ca_not_before: datetime = EARLIEST,
    ca_not_after: datetime = LATEST,
    refresh_fraction: float = 0.5,
) -> PodValidity:
    """Return times, in whole seconds, that the server accepts for a pod's certificate.

    The certificate starts two minutes before `now`, and its lifetime counts from that start.

    Args:
        now: The time of signing.
        max_expiration_seconds: The longest lifetime that the request allows. None means a day. It
            is taken as it is, though the server stores no request for over 91 days.
        lifetime: The lifetime that you want. It is raised to the server's minimum of an hour, and
            cut to `max_expiration_seconds`. None means as long as the request allows.
        ca_not_before: The start of the CA. The certificate starts no earlier.
        ca_not_after: The end of the CA. The certificate ends no later.
        refresh_fraction: How far into its life the certificate is replaced. The server wants that
            time at least ten minutes from the start and from the end, so it is moved if need be.

    Raises:
        SigningError: The CA is not valid for the next hour. Leave the request pending: the kubelet
            waits for a pending request, but never retries a Failed one.
        ArgumentError: `max_expiration_seconds` is under an hour, or `refresh_fraction` is not
            between 0 and 1.

    Examples:
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> times = pod_validity(now=now, lifetime=timedelta(hours=2))
        >>> print(times.not_before.time(), times.begin_refresh_at.time(), times.not_after.time())
        11:58:00 12:58:00 13:58:00
    """
    now, ca_not_after = utc(now), whole_seconds(ca_not_after)
    if ca_not_after - now < SHORTEST_POD_LIFE:
        raise SigningError(
            f"the CA ends at {format_time(ca_not_after)}, in under an hour; replace it"
        )
    if now < utc(ca_not_before):
        raise SigningError(f"the CA is not valid until {format_time(ca_not_before)}")

    if max_expiration_seconds is None:
        max_expiration_seconds = DEFAULT_MAX_EXPIRATION_SECONDS
    longest = timedelta(seconds=expect(int, max_expiration_seconds, "max_expiration_seconds"))
    if longest < SHORTEST_POD_LIFE:
        raise ArgumentError(f"max_expiration_seconds is {max_expiration_seconds}, under an hour")
    wanted = longest if lifetime is None else positive(lifetime)
    life = min(max(wanted, SHORTEST_POD_LIFE), longest)

    not_before = whole_seconds(max(shifted(now, -_POD_BACKDATE), utc(ca_not_before)))
    not_after = min(whole_seconds(shifted(not_before, life)), ca_not_after)
    return with_refresh(not_before, not_after, refresh_fraction)


def ordered_validity(
    planned: Validity,
    *,
    start: datetime,
    max_expiration_seconds: int | None,
    ca_not_after: datetime,
    refresh_fraction: float,
) -> Validity:
    """Return the times to order from an outside CA, which starts a pod's leaf at `start`.

    The server counts the lifetime from the real start. So the planned end is moved if the lifetime
    would otherwise be under an hour, or longer than the request allows.
    """
    longest = timedelta(seconds=max_expiration_seconds or DEFAULT_MAX_EXPIRATION_SECONDS)
    earliest_end = shifted(start, SHORTEST_POD_LIFE + _ORDER_DELAY)
    latest_end = min(shifted(start, longest), last_ordered_end(ca_not_after))
    end = min(max(planned.not_after, earliest_end), latest_end)
    if end == planned.not_after:
        return planned
    return with_refresh(start, end, refresh_fraction)


def last_ordered_end(ca_not_after: datetime) -> datetime:
    """Return the latest end that an outside CA is asked for.

    Vault adds the lifetime to its own clock, and refuses a leaf that would outlive its CA.
    """
    return shifted(ca_not_after, -_ORDER_DELAY)


def fraction(value: float) -> float:
    """Return a `refresh_fraction`. Raise `ArgumentError` unless it is between 0 and 1."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise ArgumentError(f"refresh_fraction is {value!r}; it must be a number between 0 and 1")
    return value


def with_refresh(not_before: datetime, not_after: datetime, refresh_fraction: float) -> PodValidity:
    """Return the two times with a refresh time that keeps the server's margin from both."""
    life = not_after - not_before
    wait = life * fraction(refresh_fraction)
    wait = min(wait, life - REFRESH_MARGIN)
    wait = max(wait, REFRESH_MARGIN)
    return PodValidity(not_before, not_after, whole_seconds(shifted(not_before, wait)))
