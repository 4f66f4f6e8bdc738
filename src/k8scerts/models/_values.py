"""Reading one JSON value as Go would, and saying what is wrong with one that does not fit."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from k8scerts._common.text import quote, utf8
from k8scerts._common.time import EARLIEST, format_time, parse_time, utc
from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts.errors import ErrorType, FieldError
from k8scerts.pki._internal import pem, why_not_base64

MOST_ERRORS = 10_000
_DEEPEST = 100
_JSON_TYPES: dict[type | tuple[type, ...], str] = {
    bool: "a boolean",
    (int, float): "a number",
    str: "a string",
    (list, tuple): "a list",
    Mapping: "a mapping",
    type(None): "null",
}


class Reading:
    """The state of one decoding. A reader notes each error here, and goes on with a stand-in.

    Attributes:
        strict: Whether an unknown field is an error.
        absent: The keys that the object's API version lacks, each with what to do instead.
    """

    __slots__ = ("absent", "errors", "strict")

    def __init__(self, strict: bool) -> None:
        self.strict = strict
        self.absent: Mapping[str, str] = EMPTY
        self.errors: list[FieldError] = []

    def refuse(self, path: str, cause: str, fix: str, kind: ErrorType = ErrorType.INVALID) -> None:
        if not self.is_full:
            self.errors.append(FieldError(path, kind, cause, fix))

    @property
    def is_full(self) -> bool:
        """Whether it takes no more errors. A hostile body could hold millions."""
        return len(self.errors) >= MOST_ERRORS

    def mismatch(self, path: str, value: object, wanted: str, fix: str = "") -> None:
        """Note that a value has the wrong type."""
        cause = f"found {_type_in_words(value)} where {wanted} belongs"
        self.refuse(path, cause, fix or f"write {wanted}", ErrorType.TYPE_INVALID)


def _type_in_words(value: object) -> str:
    for kind, words in _JSON_TYPES.items():
        if isinstance(value, kind):
            return words
    return f"a Python {type(value).__name__}"


def is_mapping(value: object) -> bool:
    return type(value) is dict or isinstance(value, Mapping)  # The first test is much quicker.


def read_text(value: Any, path: str, reading: Reading) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        fix = "put it in quotes, as YAML takes a bare True, yes, no, on or off for a boolean"
        reading.mismatch(path, value, "a string", fix)
    elif isinstance(value, int | float | date):
        reading.mismatch(path, value, "a string", "put it in quotes")
    elif value is not None:
        reading.mismatch(path, value, "a string")
    return ""


def read_flag(value: Any, path: str, reading: Reading) -> bool:
    if not isinstance(value, bool):
        reading.mismatch(path, value, "a boolean", "write true or false, with no quotes")
    return value is True


def read_integer(bits: int, value: Any, path: str, reading: Reading) -> int:
    limit = 1 << (bits - 1)
    if isinstance(value, bool) or not isinstance(value, int):
        reading.mismatch(path, value, "an integer", "write only digits: no quotes, point or unit")
        return 0
    if not -limit <= value < limit:
        reading.refuse(path, f"the number does not fit in {bits} bits", f"stay below {limit}")
        return 0
    return value


def read_bytes(value: Any, path: str, reading: Reading) -> bytes:
    if isinstance(value, str):
        if (data := pem.unbase64(utf8(value))) is not None:
            return data
        problem = why_not_base64(value)
        reading.refuse(path, f"the value is not base64: {problem.cause}", problem.fix)
    elif isinstance(value, list) and all(type(item) is int and 0 <= item < 256 for item in value):
        return bytes(value)  # Go's JSON takes an array of numbers for any byte field.
    else:
        reading.mismatch(path, value, "base64 text")
    return b""


def read_time(value: Any, path: str, reading: Reading) -> datetime | None:
    """Read an RFC 3339 time, or a datetime, which is what clients and PyYAML hand over."""
    if isinstance(value, datetime):
        value = value.isoformat()
    if not isinstance(value, str):
        reading.mismatch(path, value, "a time", 'write one like "2026-01-02T15:04:05Z"')
        return None
    if (moment := parse_time(value)) is None:
        fix = 'write one like "2026-01-02T15:04:05Z", with the T and the zone'
        reading.refuse(path, f"{quote(value)} is not an RFC 3339 time", fix)
    return None if moment == EARLIEST else moment  # Go's zero time means "not set".


def has_text_keys(value: Mapping[Any, Any], path: str, reading: Reading) -> bool:
    for key in value:
        if not isinstance(key, str):
            reading.mismatch(path, key, "a string", "put every key in quotes")
            return False
    return True


def read_json(value: Any, path: str, reading: Reading, depth: int = 0) -> Any:
    """Return a frozen copy of any value that JSON can hold."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, datetime) and value.utcoffset() is not None:
        return format_time(utc(value))
    if depth >= _DEEPEST:
        reading.refuse(path, f"the value is nested more than {_DEEPEST} deep", "flatten it")
    elif isinstance(value, list | tuple):
        return tuple(read_json(item, path, reading, depth + 1) for item in value)
    elif not is_mapping(value):
        reading.mismatch(path, value, "a value that JSON can hold")
    elif has_text_keys(value, path, reading):
        return FrozenMap(
            {key: read_json(item, path, reading, depth + 1) for key, item in value.items()}
        )
    return None
