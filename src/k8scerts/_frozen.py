"""What makes a value immutable all the way down, and what keeps a secret one in its process."""

from collections.abc import ItemsView, Iterable, Iterator, Mapping
from typing import Any, NoReturn, Self, TypeVar

from k8scerts._text import quote
from k8scerts.errors import ArgumentError

T = TypeVar("T")
V_co = TypeVar("V_co", covariant=True)


class FrozenMap(Mapping[str, V_co]):
    """A read-only mapping that, unlike `MappingProxyType`, can be hashed and pickled."""

    __slots__ = ("_items",)

    def __init__(self, items: Mapping[str, V_co]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> V_co:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMap, (self._items,)

    def items(self) -> ItemsView[str, V_co]:
        return self._items.items()


EMPTY: FrozenMap[Any] = FrozenMap({})


def expect(kind: type[T], value: T, name: str) -> T:
    """Catch a caller's slip where it is made, and not as an AttributeError further on."""
    if not isinstance(value, kind):
        raise ArgumentError(f"{name} takes a {kind.__name__}, not a {type(value).__name__}")
    return value


def strings(values: Iterable[str]) -> tuple[str, ...]:
    if type(values) is tuple:
        return values
    if isinstance(values, str):
        raise ArgumentError(f"expected a list of strings, not the one string {quote(values)}")
    if not isinstance(values, Iterable):
        raise ArgumentError(f"expected a list of strings, not a {type(values).__name__}")
    return tuple(values)


def string_map(values: Mapping[str, str]) -> Mapping[str, str]:
    if type(values) is FrozenMap:
        return values
    if not isinstance(values, Mapping) or not all(isinstance(v, str) for v in values.values()):
        raise ArgumentError("expected a mapping whose values are all strings")
    return FrozenMap(values)


def strings_map(values: Mapping[str, Iterable[str]]) -> Mapping[str, tuple[str, ...]]:
    if values is EMPTY:
        return EMPTY
    return FrozenMap({key: strings(items) for key, items in values.items()})


def freeze(value: Any) -> Any:
    """A JSON value with tuples for its arrays and read-only mappings for its objects."""
    if type(value) is FrozenMap:
        return value
    if isinstance(value, Mapping):
        return FrozenMap({key: freeze(item) for key, item in value.items()})
    return tuple(map(freeze, value)) if isinstance(value, list | tuple) else value


def thaw(value: Any) -> Any:
    """A fresh, JSON-ready copy of a frozen value."""
    if isinstance(value, Mapping):
        return {key: thaw(item) for key, item in value.items()}
    return list(map(thaw, value)) if isinstance(value, list | tuple) else value


def assemble(cls: type[T], fields: dict[str, Any]) -> T:
    """An instance from values that are already frozen, for every field. It keeps the dict.

    Reading and `create` are the hot path, and there `__init__` and its converters would cost a
    fifth of the time that is ours. Anywhere else, use the constructor or `attrs.evolve`.
    """
    instance = object.__new__(cls)
    object.__setattr__(instance, "__dict__", fields)
    return instance


def byte_count(data: str | bytes) -> str:
    """The repr of a field that is too long to print, and into which people paste keys."""
    return f"<{len(data)} bytes>"


class HoldsKey:
    """The base of immutable values that hold a private key: they refuse to be pickled."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise ArgumentError(f"a {type(self).__name__} holds a private key and cannot be pickled")

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self
