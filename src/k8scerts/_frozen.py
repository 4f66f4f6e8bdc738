"""What makes a value immutable all the way down, and what keeps a secret one in its process.

Pickled models name this module, so it cannot move.
"""

from collections.abc import ItemsView, Iterator, KeysView, Mapping
from typing import Any, NoReturn, Self, TypeVar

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

    # Mapping has these too, but its versions are slow, and every request meets them.

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __eq__(self, other: object) -> bool:
        if type(other) is FrozenMap:
            return self._items == other._items
        return super().__eq__(other)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMap, (self._items,)

    def keys(self) -> KeysView[str]:
        return self._items.keys()

    def items(self) -> ItemsView[str, V_co]:
        return self._items.items()


EMPTY: FrozenMap[Any] = FrozenMap({})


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
