"""Moments and durations, in the forms that Kubernetes reads and writes.

Upstream: `Time.UnmarshalJSON` and `Time.MarshalJSON` in
staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/time.go (Kubernetes). `HumanDuration` in
staging/src/k8s.io/apimachinery/pkg/util/duration/duration.go (Kubernetes).
"""

import math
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
_AS_A_SERVER_WRITES = re.compile(r"\d{4}-\d\d-\d\dT(?!24)\d\d:\d\d:\d\dZ", re.ASCII)
_UNITS = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))
_SECONDS = dict(_UNITS) | {"y": 365 * 86400}
# An age below this many seconds is printed in this large unit, and in this small one if any.
_AGE_UNITS = (
    (2 * _SECONDS["m"], "s", None),
    (10 * _SECONDS["m"], "m", "s"),
    (3 * _SECONDS["h"], "m", None),
    (8 * _SECONDS["h"], "h", "m"),
    (2 * _SECONDS["d"], "h", None),
    (8 * _SECONDS["d"], "d", "h"),
    (2 * _SECONDS["y"], "d", None),
    (8 * _SECONDS["y"], "y", "d"),
)


def utc(moment: datetime) -> datetime:
    """Return the moment in UTC. Raise `ArgumentError` unless it is a datetime with a time zone."""
    if type(moment) is datetime and moment.tzinfo is UTC:
        return moment
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise ArgumentError(f"{moment!r} is not an aware datetime; pass one like datetime.now(UTC)")
    return moment.astimezone(UTC)


def optional_utc(moment: datetime | None) -> datetime | None:
    """Return the moment in UTC, or None for None."""
    return None if moment is None else utc(moment)


def whole_seconds(moment: datetime) -> datetime:
    """Return the moment in UTC, rounded down to the second, as a certificate or etcd holds it."""
    moment = utc(moment)
    if not moment.microsecond:
        return moment
    return moment - timedelta(microseconds=moment.microsecond)


def shifted(moment: datetime, by: timedelta) -> datetime:
    """Return `moment + by`, or the first or last moment of the calendar if that would overflow."""
    try:
        return moment + by
    except OverflowError:
        return LATEST if by > timedelta() else EARLIEST


def parse_time(text: str) -> datetime | None:
    """Return an RFC 3339 time as a moment in UTC, or None if the text is not such a time."""
    if _AS_A_SERVER_WRITES.fullmatch(text):  # Every object has several, and this way is quicker.
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            return None
    if not (match := _RFC3339.fullmatch(text)):
        return None
    *fields, fraction, sign, hours, minutes = match.groups()
    year, month, day, hour, minute, second = map(int, fields)
    microsecond = _microseconds(fraction) if fraction else 0
    try:
        moment = datetime(year, month, day, hour, minute, second, microsecond, UTC)
    except ValueError:
        return None
    if not sign:
        return moment
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return shifted(moment, offset if sign == "-" else -offset)


def _microseconds(fraction: str) -> int:
    """Return the digits after the decimal point as microseconds.

    Go counts nanoseconds. We round up, so that a time that is not a whole second to Go is not
    one here either.
    """
    nanoseconds = int(fraction[:9].ljust(9, "0"))
    return min(math.ceil(nanoseconds / 1000), 999_999)


def format_time(moment: datetime) -> str:
    """Return the moment as Kubernetes writes it, such as `2030-01-01T12:00:00Z`."""
    return utc(moment).isoformat(timespec="seconds").replace("+00:00", "Z")


def format_duration(duration: timedelta) -> str:
    """Return the duration exactly to the second, such as `1d2h30s`."""
    seconds_left = abs(int(duration.total_seconds()))
    parts = []
    for unit, seconds in _UNITS:
        amount, seconds_left = divmod(seconds_left, seconds)
        if amount:
            parts.append(f"{amount}{unit}")
    sign = "-" if duration < timedelta() else ""
    return sign + ("".join(parts) or "0s")


def format_age(duration: timedelta) -> str:
    """Return an age as kubectl prints it: in one or two units, and rounded down."""
    seconds = int(duration.total_seconds())
    if seconds < -1:
        return "<invalid>"
    if seconds < 0:  # Clocks may differ by this much.
        return "0s"
    large_unit, small_unit = _age_units(seconds)
    amount, seconds_left = divmod(seconds, _SECONDS[large_unit])
    age = f"{amount}{large_unit}"
    if small_unit and seconds_left >= _SECONDS[small_unit]:
        age += f"{seconds_left // _SECONDS[small_unit]}{small_unit}"
    return age


def _age_units(seconds: int) -> tuple[str, str | None]:
    """Return the large unit for an age, and the small one or None."""
    for limit, large_unit, small_unit in _AGE_UNITS:
        if seconds < limit:
            return large_unit, small_unit
    return "y", None
