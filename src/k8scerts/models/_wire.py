"""The wire form of a model, worked out from the names and types of its fields."""

import functools
import types
import typing
from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import takewhile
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
    if value is not None and (type(value) is not int or not -(2**31) <= value < 2**31):
        raise ArgumentError("seconds and file modes must be ints that fit in 32 bits")
    return value


# Field metadata: write it even when it is empty.
ALWAYS_WRITTEN = FrozenMap({"always_written": True})

_ACRONYMS = {"uid", "pkcs10", "api"}


# No slots, here and in every model: a frozen class with them is slower to define and to fill.
@attrs.frozen(kw_only=True, slots=False)
class Record:
    """A JSON object. What a newer server adds to it is kept in `unknown_fields`."""

    unknown_fields: Mapping[str, Any] = attrs.field(default=EMPTY, converter=freeze, repr=False)

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], *, strict: bool = False) -> Self:
        """Raises `DecodeError`; with `strict`, also for a field that is not known."""
        reading = Reading(strict)
        record = cls._decode(body, reading)
        if reading.errors:
            raise DecodeError(reading.errors)
        return record

    @classmethod
    def _decode(cls, body: Any, reading: Reading) -> Self:
        return decode(cls, body, "", reading)

    def to_dict(self) -> dict[str, Any]:
        """A fresh JSON-ready body. As in Kubernetes, empty fields are left out."""
        body, values_by_name = {}, vars(self)
        for key, field in _layout(type(self)).fields.items():
            value = values_by_name[field.name]
            if field.always_written or (value is not field.default and value != field.default):
                body[key] = field.write(value)
        for key, value in self.unknown_fields.items():
            body.setdefault(key, thaw(value))
        return body


R = TypeVar("R", bound=Record)
_Read = Callable[[Any, str, Reading], Any]
_Write = Callable[[Any], Any]


class _Field(NamedTuple):
    name: str
    default: object
    always_written: bool
    read: _Read
    write: _Write


class _Layout(NamedTuple):
    fields: dict[str, _Field]
    defaults: dict[str, Any]


_LAYOUTS: dict[type[Record], _Layout] = {}


def decode(cls: type[R], body: Any, path: str, reading: Reading) -> R:
    """The faults are noted in `reading`. A field that has one holds an empty value."""
    if body is None:
        reading.mismatch(path, body, "a mapping")
    return _read_record(cls, body, path, reading)


@functools.cache
def wire_name(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.upper() if word in _ACRONYMS else word.title() for word in rest)


def _read_record(cls: type[R], body: Any, path: str, reading: Reading) -> R:
    if not is_mapping(body):
        if body is not None:
            reading.mismatch(path, body, "a mapping")
        return cls()
    fields, defaults = _layout(cls)
    known, unknown, prefix = defaults.copy(), {}, path and path + "."
    for key, value in body.items():
        field = fields.get(key)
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
        for key in takewhile(lambda _: not reading.is_full, unknown if reading.strict else ()):
            fix = reading.absent[key] if key in fields else _fix_for_unknown(cls, key, reading)
            cause = f"there is no field {quote(key)} here"
            reading.refuse(prefix + key, cause, fix, ErrorType.NOT_SUPPORTED)
    return assemble(cls, known)


def _fix_for_unknown(cls: type[Record], key: str, reading: Reading) -> str:
    here = [name for name in _layout(cls).fields if name not in reading.absent]
    homes = []
    for field in () if nearest(key, here, 0.9) else attrs.fields(cls):
        inner = (*typing.get_args(field.type), field.type)[0]  # X, of X or X | None
        if isinstance(inner, type) and issubclass(inner, Record) and key in _layout(inner).fields:
            homes.append(wire_name(field.name))
    if homes:
        return f"indent it under {' or '.join(homes)}"
    return suggestion(key, here)


def _read_list(read: _Read, value: Any, path: str, reading: Reading) -> tuple[Any, ...]:
    if isinstance(value, list | tuple):
        return tuple([read(item, f"{path}[{index}]", reading) for index, item in enumerate(value)])
    if value is not None:
        reading.mismatch(path, value, "a list", "put each item on its own line after a dash")
    return ()


def _read_map(read: _Read, value: Any, path: str, reading: Reading) -> Mapping[str, Any]:
    if not is_mapping(value):
        reading.mismatch(path, value, "a mapping", "write `key: value` lines with no dashes")
    elif values.has_text_keys(value, path, reading):
        return FrozenMap(
            {key: read(item, f"{path}[{key}]", reading) for key, item in value.items()}
        )
    return EMPTY


_SCALARS: dict[object, tuple[_Read, _Write]] = {
    str: (values.read_text, str),  # str() also turns an enum member into plain text.
    bool: (values.read_flag, bool),
    int: (functools.partial(values.read_integer, 64), int),
    Int32: (functools.partial(values.read_integer, 32), int),
    bytes: (values.read_bytes, pem.base64),
    datetime: (values.read_time, format_time),
    Any: (values.read_json, thaw),
}


def _codec(annotation: Any) -> tuple[_Read, _Write]:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return _codec(arguments[0])
    if origin is tuple:
        read, write = _codec(arguments[0])
        return functools.partial(_read_list, read), lambda items: list(map(write, items))
    if origin is Mapping:
        read, write = _codec(arguments[1])
        return (
            functools.partial(_read_map, read),
            lambda items: {str(key): write(item) for key, item in items.items()},
        )
    return functools.partial(_read_record, annotation), Record.to_dict


def _layout(cls: type[Record]) -> _Layout:
    if cls not in _LAYOUTS:
        by_wire_name = {
            field.metadata.get("wire_name") or wire_name(field.name): _Field(
                field.name, field.default, "always_written" in field.metadata, *_codec(field.type)
            )
            for field in attrs.fields(cls)
            if field.name != "unknown_fields"
        }
        _LAYOUTS[cls] = _Layout(by_wire_name, vars(cls()))
    return _LAYOUTS[cls]


def without_unknown_fields(record: R) -> R:
    """As the server stores it."""

    def pruned(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(pruned, value))
        return without_unknown_fields(value) if isinstance(value, Record) else value

    fields = {name: pruned(getattr(record, name)) for name in attrs.fields_dict(type(record))}
    return assemble(type(record), fields | {"unknown_fields": EMPTY})
