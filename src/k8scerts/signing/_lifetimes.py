"""When a certificate starts, ends and should be replaced."""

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
    """When a certificate starts and ends."""

    not_before: datetime
    not_after: datetime


@attrs.frozen
class PodValidity(Validity):
    """When a pod's certificate starts and ends, and when the kubelet should replace it."""

    begin_refresh_at: datetime


def csr_validity(
    *,
    now: datetime,
    max_lifetime: timedelta = DEFAULT_DURATION,
    expiration_seconds: int | None = None,
    ca_not_after: datetime = LATEST,
) -> Validity:
    """The times that kube-controller-manager would choose. An expired CA is a `SigningError`."""
    now, ca_not_after = whole_seconds(now), whole_seconds(ca_not_after)
    life = csr_lifetime(optional_int32(expiration_seconds), positive(max_lifetime))
    if now >= ca_not_after:
        raise SigningError(f"the CA expired at {format_time(ca_not_after)}; replace it")
    not_before = shifted(now, -_CSR_BACKDATE)
    not_after = whole_seconds(shifted(not_before if life >= _LONG_LIFE else now, life))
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
    """Three times, in whole seconds, that the server accepts for a pod's certificate.

    The life is `lifetime`, but at least the server's minimum of an hour, at most
    `max_expiration_seconds`, and never past the CA. A CA that is not valid for the next hour is
    a `SigningError`: the kubelet waits for a pending request, but never retries a Failed one.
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
    """Return the planned times, moved so that the server accepts a leaf from `start`."""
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
    if not isinstance(value, float) or not 0 < value < 1:
        raise ArgumentError(f"refresh_fraction is {value!r}; it must be a number between 0 and 1")
    return value


def with_refresh(not_before: datetime, not_after: datetime, refresh_fraction: float) -> PodValidity:
    life, margin = not_after - not_before, REFRESH_MARGIN
    wait = max(min(life * fraction(refresh_fraction), life - margin), margin)
    return PodValidity(not_before, not_after, whole_seconds(shifted(not_before, wait)))
