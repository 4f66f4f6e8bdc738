"""The wire form of a model, worked out from the names and types of its fields.

A field's key is its name in camelCase, and its annotation picks a reader and a writer. That is done
once for each class, and is called its layout. A reader takes a value, its path and the `Reading`.
It notes each error there and returns a stand-in, so that one pass finds every error.
"""

import types
import typing
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from functools import cache, partial
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import attrs

from k8scerts._common.text import nearest, quote, suggestion
from k8scerts._common.time import format_time
from k8scerts._frozen import EMPTY, FrozenMap, assemble, freeze, thaw
from k8scerts.errors import ArgumentError, DecodeError, ErrorType
from k8scerts.models import _values as values
from k8scerts.models._values import Reading, is_mapping
from k8scerts.pki._internal import pem

Int32 = Annotated[int, 32]


def optional_int32(value: int | None) -> int | None:
    """Return the value if it is None or fits in 32 bits, and raise `ArgumentError` if not."""
    if value is None:
        return None
    if type(value) is not int or not -(2**31) <= value < 2**31:
        raise ArgumentError("seconds and file modes must be ints that fit in 32 bits")
    return value


# Field metadata: write it even when it is empty.
ALWAYS_WRITTEN = FrozenMap({"always_written": True})

_ACRONYMS = {"uid", "pkcs10", "api"}
_LIKENESS_OF_A_TYPO = 0.9


# No slots, here and in every model: a frozen class with them is slower to define and to fill.
@attrs.frozen(kw_only=True, slots=False)
class Record:
    """The base of every model: a JSON object with known fields.

    Attributes:
        unknown_fields: The fields that k8scerts does not know, as they came. `to_dict` writes them
            back, so a controller loses nothing that a newer server has added.
    """

    unknown_fields: Mapping[str, Any] = attrs.field(default=EMPTY, converter=freeze, repr=False)

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], *, strict: bool = False) -> Self:
        """Read the model from its wire form. This checks types, and does not judge values.

        Args:
            body: As JSON or YAML gives it.
            strict: Refuse unknown fields. Otherwise they are kept in `unknown_fields`.

        Raises:
            DecodeError: With every error and its path.
        """
        reading = Reading(strict)
        record = cls._decode(body, reading)
        if reading.errors:
            raise DecodeError(reading.errors)
        return record

    @classmethod
    def _decode(cls, body: Any, reading: Reading) -> Self:
        return decode(cls, body, "", reading)

    def to_dict(self) -> dict[str, Any]:
        """Return a new dict, ready for JSON or YAML. Empty fields are left out."""
        body = {}
        values_by_name = vars(self)
        for key, field in _layout(type(self)).fields.items():
            value = values_by_name[field.name]
            is_empty = value is field.default or value == field.default  # `is` is the quicker.
            if field.always_written or not is_empty:
                body[key] = field.write(value)
        for key, value in self.unknown_fields.items():
            body.setdefault(key, thaw(value))
        return body


R = TypeVar("R", bound=Record)
_Read = Callable[[Any, str, Reading], Any]
_Write = Callable[[Any], Any]


class _Codec(NamedTuple):
    """How values of one type are read from JSON and written to it."""

    read: _Read
    write: _Write


class _Field(NamedTuple):
    name: str  # in Python
    default: object
    always_written: bool
    read: _Read
    write: _Write


class _Layout(NamedTuple):
    fields: dict[str, _Field]  # by their keys on the wire
    defaults: dict[str, Any]  # by their names in Python


_LAYOUTS: dict[type[Record], _Layout] = {}


def decode(cls: type[R], body: Any, path: str, reading: Reading) -> R:
    """Return the model for a body. A field with an error is empty, and `reading` has the error."""
    if body is None:  # Inside a body, a null means that the field is not set. Here it is an error.
        reading.mismatch(path, body, "a mapping")
    return _read_record(cls, body, path, reading)


@cache
def wire_name(name: str) -> str:
    """Return Kubernetes' spelling of a field's name, such as `podUID` for `pod_uid`."""
    key, *words = name.split("_")
    for word in words:
        key += word.upper() if word in _ACRONYMS else word.title()
    return key


def _read_record(cls: type[R], body: Any, path: str, reading: Reading) -> R:
    if not is_mapping(body):
        if body is not None:
            reading.mismatch(path, body, "a mapping")
        return cls()

    layout = _layout(cls)
    prefix = f"{path}." if path else ""
    known = layout.defaults.copy()
    unknown = {}
    for key, value in body.items():
        field = layout.fields.get(key)
        if field is None or key in reading.absent:
            unknown[key] = value
        elif type(value) is str and field.read is values.read_text:
            known[field.name] = value  # Most fields are text, and this spares building a path.
        elif value is not None:
            known[field.name] = field.read(value, prefix + key, reading)

    if unknown and values.has_text_keys(unknown, path, reading):
        known["unknown_fields"] = FrozenMap(
            {key: values.read_json(value, prefix + key, reading) for key, value in unknown.items()}
        )
        if reading.strict:
            _refuse_unknown_keys(cls, unknown, prefix, reading)
    # The readers have checked every type, so the constructor's checks are skipped.
    return assemble(cls, known)


def _refuse_unknown_keys(
    cls: type[Record], keys: Iterable[str], prefix: str, reading: Reading
) -> None:
    for key in keys:
        if reading.is_full:
            break  # To look for a fix is slow, and the error would be dropped.
        cause = f"there is no field {quote(key)} here"
        fix = _fix_for_unknown_key(cls, key, reading)
        reading.refuse(prefix + key, cause, fix, ErrorType.NOT_SUPPORTED)


def _fix_for_unknown_key(cls: type[Record], key: str, reading: Reading) -> str:
    """Return the fix for a key that is of another version, misspelt, or not indented enough."""
    fields = _layout(cls).fields
    if key in fields:
        return reading.absent[key]
    keys_here = [known for known in fields if known not in reading.absent]
    is_a_typo = nearest(key, keys_here, _LIKENESS_OF_A_TYPO)
    if not is_a_typo and (parents := _fields_with_the_key(cls, key)):
        return f"indent it under {' or '.join(parents)}"
    return suggestion(key, keys_here)


def _fields_with_the_key(cls: type[Record], key: str) -> list[str]:
    """Return the keys of this class's fields that hold a record in which `key` is known."""
    parents = []
    for field in attrs.fields(cls):
        # The X of `X`, `X | None` or `tuple[X, ...]`.
        held, *_ = typing.get_args(field.type) or [field.type]
        if isinstance(held, type) and issubclass(held, Record) and key in _layout(held).fields:
            parents.append(wire_name(field.name))
    return parents


def _read_list(read: _Read, value: Any, path: str, reading: Reading) -> tuple[Any, ...]:
    if isinstance(value, list | tuple):
        return tuple([read(item, f"{path}[{index}]", reading) for index, item in enumerate(value)])
    if value is not None:
        reading.mismatch(path, value, "a list", "put each item on its own line after a dash")
    return ()


def _write_list(write: _Write, items: Iterable[Any]) -> list[Any]:
    return list(map(write, items))


def _read_map(read: _Read, value: Any, path: str, reading: Reading) -> Mapping[str, Any]:
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping", "write `key: value` lines with no dashes")
        return EMPTY
    if not values.has_text_keys(value, path, reading):
        return EMPTY
    return FrozenMap({key: read(item, f"{path}[{key}]", reading) for key, item in value.items()})


def _write_map(write: _Write, items: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key): write(item) for key, item in items.items()}


_SCALARS: dict[object, _Codec] = {
    str: _Codec(values.read_text, str),  # str() also turns an enum member into plain text.
    bool: _Codec(values.read_flag, bool),
    int: _Codec(partial(values.read_integer, 64), int),
    Int32: _Codec(partial(values.read_integer, 32), int),
    bytes: _Codec(values.read_bytes, pem.base64),
    datetime: _Codec(values.read_time, format_time),
    Any: _Codec(values.read_json, thaw),
}


def _codec(annotation: Any) -> _Codec:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):  # X | None. A None is neither read nor written.
        return _codec(arguments[0])
    if origin is tuple:  # tuple[X, ...]
        item = _codec(arguments[0])
        return _Codec(partial(_read_list, item.read), partial(_write_list, item.write))
    if origin is Mapping:  # Mapping[str, X]
        item = _codec(arguments[1])
        return _Codec(partial(_read_map, item.read), partial(_write_map, item.write))
    return _Codec(partial(_read_record, annotation), Record.to_dict)


def _layout(cls: type[Record]) -> _Layout:
    if cls not in _LAYOUTS:
        _LAYOUTS[cls] = _make_layout(cls)
    return _LAYOUTS[cls]


def _make_layout(cls: type[Record]) -> _Layout:
    fields = {}
    for field in attrs.fields(cls):
        if field.name == "unknown_fields":
            continue
        key = field.metadata.get("wire_name") or wire_name(field.name)
        codec = _codec(field.type)
        fields[key] = _Field(
            name=field.name,
            default=field.default,
            always_written="always_written" in field.metadata,
            read=codec.read,
            write=codec.write,
        )
    return _Layout(fields, defaults=vars(cls()))


def without_unknown_fields(record: R) -> R:
    """Return the record as the server stores it, with no unknown field at any depth."""
    fields = {name: _pruned(getattr(record, name)) for name in attrs.fields_dict(type(record))}
    return assemble(type(record), fields | {"unknown_fields": EMPTY})


def _pruned(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_pruned, value))
    if isinstance(value, Record):
        return without_unknown_fields(value)
    return value
