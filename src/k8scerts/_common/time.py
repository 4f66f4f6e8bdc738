"""Moments and durations, in the forms that Kubernetes reads and writes."""

import re
from datetime import UTC, datetime, timedelta

from k8scerts.errors import ArgumentError

EARLIEST = datetime.min.replace(tzinfo=UTC)
LATEST = datetime.max.replace(microsecond=0, tzinfo=UTC)

# Go also takes an hour of one digit, a decimal comma, and a zone of up to 24:60.
_RFC3339 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)T(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?"
    r"(?:Z|([+-])([01]\d|2[0-4]):([0-5]\d|60))",
    re.ASCII,
)
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))
_SECONDS = dict(_UNITS) | {"y": 365 * 86400}
_AGE_UNITS = (
    (2 * _SECONDS["m"], ("s", "")),
    (10 * _SECONDS["m"], ("m", "s")),
    (3 * _SECONDS["h"], ("m", "")),
    (8 * _SECONDS["h"], ("h", "m")),
    (2 * _SECONDS["d"], ("h", "")),
    (8 * _SECONDS["d"], ("d", "h")),
    (2 * _SECONDS["y"], ("d", "")),
    (8 * _SECONDS["y"], ("y", "d")),
    (float("inf"), ("y", "")),
)


def utc(moment: datetime) -> datetime:
    if type(moment) is datetime and moment.tzinfo is UTC:
        return moment
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise ArgumentError(f"{moment!r} is not an aware datetime; pass one like datetime.now(UTC)")
    return moment.astimezone(UTC)


def optional_utc(moment: datetime | None) -> datetime | None:
    return None if moment is None else utc(moment)


def whole_seconds(moment: datetime) -> datetime:
    """In UTC and rounded down, which is all that a certificate or etcd can hold."""
    moment = utc(moment)
    return moment - timedelta(0, 0, moment.microsecond)


def shifted(moment: datetime, by: timedelta) -> datetime:
    """`moment + by`, stopping at the ends of the calendar."""
    try:
        return moment + by
    except OverflowError:
        return LATEST if by > timedelta() else EARLIEST


def parse_time(text: str) -> datetime | None:
    """An RFC 3339 time in UTC, or None if the text is not one."""
    if not (match := _RFC3339.fullmatch(text)):
        return None
    *fields, fraction, sign, hours, minutes = match.groups()
    year, month, day, hour, minute, second = map(int, fields)
    # Go counts nanoseconds. Rounding up keeps a time that is not whole from becoming whole.
    micro = min(-(-int(fraction[:9].ljust(9, "0")) // 1000), 999_999) if fraction else 0
    try:
        moment = datetime(year, month, day, hour, minute, second, micro, UTC)
    except ValueError:
        return None
    if not sign:
        return moment
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return shifted(moment, offset if sign == "-" else -offset)


def format_time(moment: datetime) -> str:
    return utc(moment).isoformat(timespec="seconds").replace("+00:00", "Z")


def format_duration(duration: timedelta) -> str:
    """Exact to the second, as in `1d2h30s`."""
    left, parts = abs(int(duration.total_seconds())), []
    for unit, seconds in _UNITS:
        amount, left = divmod(left, seconds)
        if amount:
            parts.append(f"{amount}{unit}")
    return "-" * (duration < timedelta()) + ("".join(parts) or "0s")


def format_age(duration: timedelta) -> str:
    """As kubectl prints it: one or two units, cut off and not rounded."""
    seconds = int(duration.total_seconds())
    if seconds < 0:
        return "0s" if seconds > -2 else "<invalid>"
    large, small = next(units for below, units in _AGE_UNITS if seconds < below)
    amount, rest = divmod(seconds, _SECONDS[large])
    tail = rest // _SECONDS[small] if small else 0
    return f"{amount}{large}{f'{tail}{small}' if tail else ''}"
