"""Helpers for immutable values: a read-only mapping, and a base class that forbids pickling.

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

    # `Mapping` has its own `__contains__`, `__eq__`, `keys` and `items`. They are slow, and every
    # request uses them.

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
    """Return a JSON value with tuples for its arrays and read-only mappings for its objects."""
    if type(value) is FrozenMap:
        return value
    if isinstance(value, Mapping):
        return FrozenMap({key: freeze(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(map(freeze, value))
    return value


def thaw(value: Any) -> Any:
    """Return a copy of a frozen value that is made of new dicts and lists, ready for JSON."""
    if isinstance(value, Mapping):
        return {key: thaw(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(thaw, value))
    return value


def assemble(cls: type[T], fields: dict[str, Any]) -> T:
    """Return an instance of `cls` without running its `__init__`, converters or validators.

    This is for reading, for `create` and for a new status, where those would cost a fifth of the
    library's time. Anywhere else, use the constructor or `attrs.evolve`.

    Args:
        cls: A class that has no slots.
        fields: A frozen value for every field. The instance keeps this dict, and not a copy.
    """
    instance = object.__new__(cls)
    object.__setattr__(instance, "__dict__", fields)
    return instance


def byte_count(data: str | bytes) -> str:
    """Return a repr such as `<512 bytes>`, for a field that is long or may hold a pasted key."""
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
