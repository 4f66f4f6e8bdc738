"""One short way to make each type of field error."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from k8scerts._common.text import listing, quote, suggestion
from k8scerts.errors import ErrorType, FieldError

Errors: TypeAlias = Iterator[FieldError]
MISSING = "it is missing or empty"


def invalid(field: str, cause: str, fix: str) -> FieldError:
    return FieldError(field, ErrorType.INVALID, cause, fix)


def forbidden(field: str, cause: str, fix: str) -> FieldError:
    return FieldError(field, ErrorType.FORBIDDEN, cause, fix)


def required(field: str, fix: str) -> FieldError:
    return FieldError(field, ErrorType.REQUIRED, MISSING, fix)


def duplicate(field: str, value: str) -> FieldError:
    return FieldError(field, ErrorType.DUPLICATE, f"{quote(value)} comes twice", "keep only one")


def not_supported(field: str, value: str, known: Iterable[str], fix: str = "") -> FieldError:
    if not value:
        fix = fix or f"set it to one of {listing(known)}"
        return FieldError(field, ErrorType.NOT_SUPPORTED, MISSING, fix)
    cause = f"{quote(value)} is not a value that Kubernetes takes here"
    return FieldError(field, ErrorType.NOT_SUPPORTED, cause, fix or suggestion(value, known))


def too_long(field: str, length: int, limit: int, what: str = "it") -> FieldError:
    cause = f"{what} has {length} bytes"
    return FieldError(field, ErrorType.TOO_LONG, cause, f"shorten it to {limit} or fewer")


def immutable(field: str) -> FieldError:
    fix = "leave it as it is, or delete the object and create it again"
    return invalid(field, "it differs from what is stored, and cannot change", fix)
