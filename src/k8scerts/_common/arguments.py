"""Checks of what a caller passes, so that a mistake is reported where it is made.

A check returns the value that it was given, so it can be an attrs converter. It raises
`ArgumentError` for a bad value. `name` is how the message names the argument.
"""

import os
import types
import typing
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any, TypeVar

import attrs

from k8scerts._common.text import quote, utf8
from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts.errors import ArgumentError

T = TypeVar("T")

_PLAIN_TYPES = (str, bytes, bool, int)


def wrong_type(name: str, wanted: str, value: object) -> ArgumentError:
    """Return the error for an argument that is not what is `wanted`, such as "a str"."""
    message = f"{name} takes {wanted}, not a {type(value).__name__}"
    if isinstance(value, os.PathLike):
        message += "; read the file, and pass its content"
    return ArgumentError(message)


def expect(kind: type[T], value: T, name: str) -> T:
    """Return the value, if it has this type. A bool does not count as an int."""
    if not isinstance(value, kind) or (kind is int and type(value) is bool):
        raise wrong_type(name, f"a {kind.__name__}", value)
    return value


def expect_all(kind: type[T], values: Iterable[T], name: str) -> tuple[T, ...]:
    """Return the values as a tuple, if each has this type."""
    if type(values) not in (tuple, list):  # The other tests are slow.
        is_one_value = isinstance(values, str | bytes | Mapping)
        if is_one_value or not isinstance(values, Iterable):
            raise wrong_type(name, f"a list of {kind.__name__}", values)
    return tuple([expect(kind, value, f"an item of {name}") for value in values])


def text_or_bytes(value: str | bytes, name: str) -> bytes:
    """Return the value as bytes. Text is encoded as UTF-8."""
    if not isinstance(value, str | bytes | bytearray):
        raise wrong_type(name, "text or bytes", value)
    return bytes(utf8(value))


def strings(values: Iterable[str]) -> tuple[str, ...]:
    """Return the strings as a tuple. A single string is refused, and not split into letters."""
    if type(values) not in (tuple, list):
        if isinstance(values, str):
            raise ArgumentError(f"expected a list of strings, not the one string {quote(values)}")
        if not isinstance(values, Iterable):
            raise ArgumentError(f"expected a list of strings, not a {type(values).__name__}")
    texts = tuple(values)
    for text in texts:
        if not isinstance(text, str):
            raise ArgumentError(f"expected a list of strings, and found a {type(text).__name__}")
    return texts


def string_map(values: Mapping[str, str]) -> Mapping[str, str]:
    """Return a read-only copy of a mapping of strings. A `FrozenMap` is returned unchecked."""
    if type(values) is FrozenMap:
        return values
    if not isinstance(values, Mapping) or not all(
        isinstance(key, str) and isinstance(value, str) for key, value in values.items()
    ):
        raise ArgumentError("expected a mapping whose keys and values are all strings")
    return FrozenMap(values)


def strings_map(values: Mapping[str, Iterable[str]]) -> Mapping[str, tuple[str, ...]]:
    """Return a read-only copy of a mapping, with a tuple for each list of strings."""
    if values is EMPTY:
        return EMPTY
    if not isinstance(values, Mapping):
        raise ArgumentError(f"expected a mapping of lists, not a {type(values).__name__}")
    return FrozenMap({key: strings(items) for key, items in values.items()})


def positive(lifetime: timedelta) -> timedelta:
    """Return the lifetime, if it is a timedelta above zero."""
    if not isinstance(lifetime, timedelta) or lifetime <= timedelta():
        raise ArgumentError(f"a lifetime is a positive timedelta, not {lifetime!r}")
    return lifetime


def not_negative(duration: timedelta, name: str) -> timedelta:
    """Return the duration, if it is a timedelta of zero or more."""
    if expect(timedelta, duration, name) < timedelta():
        raise ArgumentError(f"{name} cannot be negative")
    return duration


def optional_positive(lifetime: timedelta | None) -> timedelta | None:
    """Return the lifetime, if it is None or a timedelta above zero."""
    return None if lifetime is None else positive(lifetime)


def type_checked(cls: type, fields: list["attrs.Attribute[Any]"]) -> list["attrs.Attribute[Any]"]:
    """Return the fields, with validators that check their types. It is a `field_transformer`.

    A field is checked if it has no converter, and its annotation is `str`, `bytes`, `bool`, `int`
    or an attrs class, with or without `| None`.
    """
    return [field if field.converter else _with_validator(field) for field in fields]


def _with_validator(field: "attrs.Attribute[Any]") -> "attrs.Attribute[Any]":
    """Return the field with a check of its type, or unchanged if we have no check for it."""
    kind: Any = field.type
    is_optional = False
    if isinstance(kind, types.UnionType):
        kind, *other_kinds = typing.get_args(kind)
        if other_kinds != [types.NoneType]:
            return field
        is_optional = True
    is_attrs_class = isinstance(kind, type) and attrs.has(kind)
    if kind not in _PLAIN_TYPES and not is_attrs_class:
        return field

    def validate(instance: object, _: object, value: object) -> None:
        if type(value) is not kind and not (is_optional and value is None):
            expect(kind, value, field.name)

    return field.evolve(validator=validate)
