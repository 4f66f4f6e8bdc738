"""Documents as plain values that remember their place in the file, built within limits."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from k8scerts._common.text import size
from k8scerts._documents._errors import LimitError, Position, UnreadableError
from k8scerts.errors import ErrorType, FieldError
from k8scerts.models._internal import as_item, is_item, mappings, says_what_it_is

DEEPEST = 100
MOST_VALUES = 1_000_000  # in one object
_SMALLEST_OBJECT = 5  # the values in {metadata: {name: a}}
LONGEST_VALUE = 32 * 1024 * 1024
# A reader gives up on a value before it has seen the end. This leaves room for indentation.
LONGEST_TOKEN = LONGEST_VALUE * 5 // 4
# Aliases may add this many values to a file, and ten more for each that is written out.
FREE_ALIAS_VALUES = 500_000
_ALIAS_FACTOR = 10
_BYTES_PER_VALUE = 64  # so that repeating a long string costs too

MERGE = object()  # YAML's `<<` key
_NO_KEY = object()
_STEP = re.compile(r"\.?([^.\[]+)|\[([^\]]*)\]")


class Map(dict[str, Any]):
    __slots__ = ("places", "repeats")

    def __init__(self) -> None:
        self.places: dict[str, Position] = {}
        self.repeats: list[tuple[str, Position, Any]] = []  # with the value overwritten

    def __or__(self, changes: dict[str, Any]) -> "Map":  # type: ignore[override]
        changed = Map()
        changed.update(self, **changes)
        changed.places, changed.repeats = self.places, self.repeats
        return changed


class Items(list[Any]):
    __slots__ = ("places",)

    def __init__(self) -> None:
        self.places: list[Position] = []


class Document(NamedTuple):
    value: Any
    position: Position
    has_repeats: bool
    source: str = ""  # the template that Helm says it came from


class _Anchored(NamedTuple):
    value: Any
    weight: int
    height: int


class _Open:
    """A collection whose end has not come yet."""

    __slots__ = ("anchor", "height", "key", "key_at", "merged", "position", "value", "weight")

    def __init__(self, value: Map | Items, at: Position, anchor: str | None, weight: int) -> None:
        self.value, self.position, self.anchor, self.weight = value, at, anchor, weight
        self.key: Any = _NO_KEY
        self.key_at = at
        self.merged: set[str] | None = None
        self.height = 1


class Builder:
    """Takes a parser's events for one file. It never recurses, and never copies an alias.

    The items of a list do not pile up: each goes to `ready` as soon as it is whole.

    Args:
        look_ahead: Gives the kind and the version of the document that starts at a position. It
            is asked only if an item lacks its own, and they have not come yet.
    """

    def __init__(self, look_ahead: Callable[[Position], dict[str, Any]]) -> None:
        self.ready: list[Document] = []
        self._look_ahead = look_ahead
        self._written = self._aliased = 0
        self.start_document()

    def start_document(self) -> None:
        self._limit = self._written + MOST_VALUES
        self._item_anchors = 0  # how many there were when the last item ended
        self._item_start = self._written
        self._stack: list[_Open] = []
        self._anchors: dict[str, _Anchored] = {}
        self._has_repeats = False

    @property
    def is_inside(self) -> bool:
        return bool(self._stack)

    def begin(self, value: Map | Items, at: Position, anchor: str | None = None) -> None:
        self._check_depth(1, at)
        self._stack.append(_Open(value, at, anchor, self._written + self._aliased))
        self._written += 1

    def end(self) -> None:
        done = self._stack.pop()
        if done.anchor:
            weight = self._written + self._aliased - done.weight
            self._anchors[done.anchor] = _Anchored(done.value, weight, done.height)
        self._add(done.value, done.position, done.height)

    def scalar(self, value: Any, at: Position, anchor: str | None = None) -> None:
        weight = 1 + len(value) // _BYTES_PER_VALUE if type(value) is str else 1
        if weight > 1 and size(value) > LONGEST_VALUE:
            raise too_long(at)
        self._written += weight
        if anchor:
            self._anchors[anchor] = _Anchored(value, weight, 0)
        self._add(value, at, 0)

    def alias(self, anchor: str, at: Position) -> None:
        if not (target := self._anchors.get(anchor)):
            cause = "an alias names no anchor that is complete before it in the same document"
            raise UnreadableError(
                cause, "define the anchor, or quote a value that starts with *", at
            )
        self._aliased += target.weight
        self._limit -= target.weight  # Whoever walks the object meets these values again.
        if self._aliased > FREE_ALIAS_VALUES + _ALIAS_FACTOR * self._written:
            raise LimitError("its aliases expand past the limit", "write the values out", at)
        self._check_depth(target.height, at)
        self._add(target.value, at, target.height)

    def _check_depth(self, height: int, at: Position) -> None:
        if len(self._stack) + height > DEEPEST:
            raise too_deep(at)

    def _add(self, value: Any, at: Position, height: int) -> None:
        if self._written > self._limit:
            fix = "no Kubernetes object is that large, so check the indentation"
            raise LimitError(
                f"one object has more than the limit of {MOST_VALUES:,} values", fix, at
            )
        if not self._stack:
            self.ready.append(Document(value, at, self._has_repeats))
            return
        if len(self._stack) == 2 and self._is_in_items():
            head = self._head_for(value)
            if is_item(value, head):
                self._hand_over(as_item(value, head), at)
                return
        parent = self._stack[-1]
        if height >= parent.height:
            parent.height = height + 1
        if type(parent.value) is Items:
            parent.value.append("<<" if value is MERGE else value)
            parent.value.places.append(at)
        elif parent.key is _NO_KEY:
            parent.key, parent.key_at = value if type(value) is str else _key(value, at), at
        else:
            self._set(parent, "<<" if value is MERGE else value)
            parent.key = _NO_KEY

    def _is_in_items(self) -> bool:
        head, items = self._stack
        return head.key == "items" and type(items.value) is Items and not items.anchor

    def _head_for(self, item: Any) -> Any:
        head = self._stack[0]
        if says_what_it_is(item) or says_what_it_is(head.value):
            return head.value
        return self._look_ahead(head.position)

    def _hand_over(self, item: Any, at: Position) -> None:
        self.ready.append(Document(item, at, self._has_repeats))
        # An item counts toward its list's limit if an anchor keeps it, or if it is no object.
        weight = self._written - self._item_start
        if len(self._anchors) == self._item_anchors and weight >= _SMALLEST_OBJECT:
            self._limit += weight
        self._item_anchors, self._item_start = len(self._anchors), self._written

    def _set(self, parent: _Open, value: Any) -> None:
        mapping, key = parent.value, parent.key
        assert isinstance(mapping, Map)
        if key is MERGE:
            parent.merged = (parent.merged or set()) | _merge(mapping, value, parent.key_at)
            return
        if parent.merged and key in parent.merged:
            parent.merged.remove(key)
        elif key in mapping:
            mapping.repeats.append((key, parent.key_at, mapping[key]))
            self._has_repeats = True
        mapping[key], mapping.places[key] = value, parent.key_at


def too_long(at: Position) -> LimitError:
    return LimitError("one value is longer than the limit of 32 MiB", "shorten it", at)


def too_deep(at: Position) -> LimitError:
    return LimitError(f"it is nested deeper than the limit of {DEEPEST}", "flatten it", at)


def _key(value: Any, at: Position) -> Any:
    """kubectl turns a key that is a number or a boolean into text."""
    if isinstance(value, dict | list):
        cause = "a key is not plain text, as when a {{ template }} was never rendered"
        raise UnreadableError(cause, "check the output of the template tool, not its input", at)
    if value is None:
        raise UnreadableError("a key is empty or null", "name it, in quotes if need be", at)
    return value if value is MERGE else str(value).lower()


def _merge(mapping: Map, value: Any, at: Position) -> set[str]:
    """As in kubectl, a merge overrides the keys above it, and the first of several wins."""
    sources = value if isinstance(value, list) else [value]
    if not all(isinstance(source, Map) for source in sources):
        raise UnreadableError("<< is given something other than mappings", "merge a mapping", at)
    for source in reversed(sources):
        mapping.update(source)
        mapping.places.update(source.places)
    return {key for source in sources for key in source}


def locate(value: Any, path: str, start: Position) -> Position:
    """Where a field path points, or else the nearest thing around it that exists."""
    for step in _STEP.finditer(path):
        name = step[1] or step[2]
        if isinstance(value, Map):
            if (rest := path[step.start() :].removeprefix(".")) in value:  # A key may hold dots.
                return value.places.get(rest, start)
            if name not in value:
                break
            start, value = value.places.get(name, start), value[name]
        elif isinstance(value, Items) and name.isdecimal() and int(name[:18]) < len(value):
            start, value = value.places[int(name[:18])], value[int(name[:18])]
        else:
            break
    return start


def as_kubectl_sends(number: float) -> float | int:
    """kubectl decodes and encodes again, which turns 600.0 and 6e2 into 600."""
    return int(number) if abs(number) < 2**63 and number.is_integer() else number


class Repeat(NamedTuple):
    """A key that comes twice in a mapping."""

    prefix: str
    key: str
    position: Position
    lost_value: Any

    @property
    def error(self) -> FieldError:
        fix = "keep only one; if a second object starts here, put `---` before it"
        return FieldError(self.prefix + self.key, ErrorType.DUPLICATE, "the key comes twice", fix)


def repeats(value: Any) -> Iterator[Repeat]:
    for prefix, mapping in mappings(value):
        yield from (Repeat(prefix, *one) for one in mapping.repeats)
