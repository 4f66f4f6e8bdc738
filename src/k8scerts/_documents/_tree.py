"""Build documents from a parser's events, as dicts and lists that know their place in the file.

The limits here keep a hostile file from taking all the memory or time. They count weight: each
value weighs 1, and a long string weighs more. A value's height is how deeply it is nested inside,
which is 0 for a scalar.
"""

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
# One step of a field path: `.name` or `[name]`.
_STEP = re.compile(r"\.?(?P<dotted>[^.\[]+)|\[(?P<bracketed>[^\]]*)\]")


class Map(dict[str, Any]):
    """A mapping that was read from a file.

    Attributes:
        places: The position of each key.
        repeats: For each key that came again: the key, where it came again, and the value that it
            had until then.
    """

    __slots__ = ("places", "repeats")

    def __init__(self) -> None:
        self.places: dict[str, Position] = {}
        self.repeats: list[tuple[str, Position, Any]] = []

    def __or__(self, changes: dict[str, Any]) -> "Map":  # type: ignore[override]
        """Return a changed copy that keeps the positions."""
        changed = Map()
        changed.update(self, **changes)
        changed.places = self.places
        changed.repeats = self.repeats
        return changed


class Items(list[Any]):
    """A list that was read from a file. `places` has the position of each item."""

    __slots__ = ("places",)

    def __init__(self) -> None:
        self.places: list[Position] = []


class Document(NamedTuple):
    """One document of a file, or one item of a list of objects.

    Attributes:
        has_repeats: Whether a key has come twice in the document so far. If not, there is no need
            to call `repeats`.
        source: The template that it came from, if Helm has said so in a comment.
    """

    value: Any
    position: Position
    has_repeats: bool
    source: str = ""


class _Anchored(NamedTuple):
    """A value that has a YAML anchor, with what each alias of it adds to the limits."""

    value: Any
    weight: int
    height: int


class _Open:
    """A mapping or a list whose end has not come yet.

    Attributes:
        weight_before: The weight of the file, aliases included, when this collection began.
        key: In a mapping, the key that waits for its value, or `_NO_KEY`.
        key_at: The position of that key.
        merged: The keys that came from a `<<`. To set one of them is not a repeat.
    """

    __slots__ = (
        "anchor",
        "height",
        "key",
        "key_at",
        "merged",
        "position",
        "value",
        "weight_before",
    )

    def __init__(
        self, value: Map | Items, at: Position, anchor: str | None, weight_before: int
    ) -> None:
        self.value = value
        self.position = at
        self.anchor = anchor
        self.weight_before = weight_before
        self.key: Any = _NO_KEY
        self.key_at = at
        self.merged: set[str] | None = None
        self.height = 1


class Builder:
    """Builds the documents of one file from a parser's events.

    It never recurses, and never copies an alias. The items of a list of objects do not pile up:
    each goes to `ready` as a document of its own, as soon as it is complete.

    Args:
        look_ahead: Returns the kind and the apiVersion of the document that starts at a position.
            It is called only if an item lacks its own, and the list's have not been read yet.

    Attributes:
        ready: The documents that are complete. The parser takes them out.
    """

    def __init__(self, look_ahead: Callable[[Position], dict[str, Any]]) -> None:
        self.ready: list[Document] = []
        self._look_ahead = look_ahead
        self._written = 0  # the weight of what is written out in the file so far
        self._aliased = 0  # the weight that aliases have added to that
        self.start_document()

    def start_document(self) -> None:
        """Forget the last document, and its anchors."""
        self._limit = self._written + MOST_VALUES  # what `_written` may reach in this document
        self._anchors_after_last_item = 0
        self._written_after_last_item = self._written
        self._stack: list[_Open] = []
        self._anchors: dict[str, _Anchored] = {}
        self._has_repeats = False

    @property
    def is_inside(self) -> bool:
        """Whether a mapping or a list is open."""
        return bool(self._stack)

    def begin(self, value: Map | Items, at: Position, anchor: str | None = None) -> None:
        """Open a mapping or a list."""
        self._check_depth(1, at)
        self._stack.append(_Open(value, at, anchor, self._written + self._aliased))
        self._written += 1

    def end(self) -> None:
        """Close the innermost mapping or list."""
        closed = self._stack.pop()
        if closed.anchor:
            weight = self._written + self._aliased - closed.weight_before
            self._anchors[closed.anchor] = _Anchored(closed.value, weight, closed.height)
        self._add(closed.value, closed.position, closed.height)

    def scalar(self, value: Any, at: Position, anchor: str | None = None) -> None:
        """Add a key or a value that is not a collection."""
        weight = 1
        if type(value) is str:
            weight += len(value) // _BYTES_PER_VALUE
        if weight > 1 and size(value) > LONGEST_VALUE:
            raise too_long(at)
        self._written += weight
        if anchor:
            self._anchors[anchor] = _Anchored(value, weight, 0)
        self._add(value, at, 0)

    def alias(self, anchor: str, at: Position) -> None:
        """Add the value of an anchor again."""
        target = self._anchors.get(anchor)
        if target is None:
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
        """Put a complete value in the innermost collection, or in `ready` if it is a document."""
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
        # `<<` is special only as a key. Anywhere else it is text.
        if type(parent.value) is Items:
            parent.value.append("<<" if value is MERGE else value)
            parent.value.places.append(at)
        elif parent.key is _NO_KEY:
            parent.key = value if type(value) is str else _key(value, at)
            parent.key_at = at
        else:
            self._set(parent, "<<" if value is MERGE else value)
            parent.key = _NO_KEY

    def _is_in_items(self) -> bool:
        """Return whether the two open collections are a document and its `items`.

        A list with an anchor does not count, because an alias of it will need its items.
        """
        document, inner = self._stack
        return document.key == "items" and type(inner.value) is Items and not inner.anchor

    def _head_for(self, item: Any) -> Any:
        """Return the mapping that has the kind and the apiVersion of an item's list."""
        document = self._stack[0]
        if says_what_it_is(item) or says_what_it_is(document.value):
            return document.value
        return self._look_ahead(document.position)

    def _hand_over(self, item: Any, at: Position) -> None:
        """Make an item a document of its own, which no longer counts toward its list's limit."""
        self.ready.append(Document(item, at, self._has_repeats))
        # It still counts if an anchor keeps it in memory, or if it is too small to be an object.
        weight = self._written - self._written_after_last_item
        has_anchor = len(self._anchors) != self._anchors_after_last_item
        if not has_anchor and weight >= _SMALLEST_OBJECT:
            self._limit += weight
        self._anchors_after_last_item = len(self._anchors)
        self._written_after_last_item = self._written

    def _set(self, parent: _Open, value: Any) -> None:
        """Give its value to the key that waits in a mapping."""
        mapping, key = parent.value, parent.key
        assert isinstance(mapping, Map)
        if key is MERGE:
            merged_keys = _merge(mapping, value, parent.key_at)
            parent.merged = merged_keys | (parent.merged or set())
            return
        if parent.merged and key in parent.merged:
            parent.merged.remove(key)
        elif key in mapping:
            mapping.repeats.append((key, parent.key_at, mapping[key]))
            self._has_repeats = True
        mapping[key] = value
        mapping.places[key] = parent.key_at


def too_long(at: Position) -> LimitError:
    return LimitError("one value is longer than the limit of 32 MiB", "shorten it", at)


def too_deep(at: Position) -> LimitError:
    return LimitError(f"it is nested deeper than the limit of {DEEPEST}", "flatten it", at)


def _key(value: Any, at: Position) -> Any:
    """Return the key for a value that is not text. kubectl makes text of a number or a boolean."""
    if isinstance(value, dict | list):
        cause = "a key is not plain text, as when a {{ template }} was never rendered"
        raise UnreadableError(cause, "check the output of the template tool, not its input", at)
    if value is None:
        raise UnreadableError("a key is empty or null", "name it, in quotes if need be", at)
    return value if value is MERGE else str(value).lower()


def _merge(mapping: Map, value: Any, at: Position) -> set[str]:
    """Apply a YAML `<<` to a mapping, and return the keys that it set.

    As in kubectl, a merge overrides the keys above it. Of several merged mappings, the first wins.
    """
    sources = value if isinstance(value, list) else [value]
    if not all(isinstance(source, Map) for source in sources):
        raise UnreadableError("<< is given something other than mappings", "merge a mapping", at)
    for source in reversed(sources):
        mapping.update(source)
        mapping.places.update(source.places)
    return {key for source in sources for key in source}


def locate(value: Any, path: str, start: Position) -> Position:
    """Return the position of a field, or that of the nearest field around it that exists.

    Args:
        value: The value of a document.
        path: A field path, such as `spec.usages[1]`.
        start: The position of the document.
    """
    position = start
    for step in _STEP.finditer(path):
        name = step["dotted"] or step["bracketed"]
        if isinstance(value, Map):
            rest_of_path = path[step.start() :].removeprefix(".")
            if rest_of_path in value:  # A key may have dots in it, as a label's does.
                return value.places.get(rest_of_path, position)
            if name not in value:
                break
            position = value.places.get(name, position)
            value = value[name]
        elif isinstance(value, Items) and name.isdecimal():
            index = int(name[:18])  # `int` refuses a very long number, and no list is that long.
            if index >= len(value):
                break
            position = value.places[index]
            value = value[index]
        else:
            break
    return position


def as_kubectl_sends(number: float) -> float | int:
    """Return a whole number as an int, if it fits in 64 bits.

    kubectl decodes a file and encodes it again, which turns 600.0 and 6e2 into 600.
    """
    return int(number) if abs(number) < 2**63 and number.is_integer() else number


class Repeat(NamedTuple):
    """A key that comes twice in a mapping.

    Attributes:
        prefix: The field path of the mapping, in the form to which the key can be appended.
        position: Where the key comes again.
        lost_value: The earlier value, which the later one has replaced.
    """

    prefix: str
    key: str
    position: Position
    lost_value: Any

    @property
    def error(self) -> FieldError:
        fix = "keep only one; if a second object starts here, put `---` before it"
        return FieldError(self.prefix + self.key, ErrorType.DUPLICATE, "the key comes twice", fix)


def repeats(value: Any) -> Iterator[Repeat]:
    """Yield each key that comes twice, at any depth of a document's value."""
    for prefix, mapping in mappings(value):
        for key, position, lost_value in mapping.repeats:
            yield Repeat(prefix, key, position, lost_value)
