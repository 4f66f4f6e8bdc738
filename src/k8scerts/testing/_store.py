"""What etcd would hold: the objects, and the history of their changes."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, Literal, NamedTuple, TypeVar, cast

import attrs

from k8scerts._text import quote
from k8scerts.apiserver._internal import is_gone, with_metadata
from k8scerts.errors import BadRequestError, NotFoundError
from k8scerts.models import Resource
from k8scerts.models._internal import ResourceT

_EventType = Literal["ADDED", "MODIFIED", "DELETED"]
ResourceT_co = TypeVar("ResourceT_co", bound=Resource, covariant=True)


@attrs.frozen
class WatchEvent(Generic[ResourceT_co]):
    """`type` is ADDED, MODIFIED or DELETED."""

    type: _EventType
    object: ResourceT_co

    def to_dict(self) -> dict[str, Any]:
        return {"type": self.type, "object": self.object.to_dict()}


class _Change(NamedTuple):
    before: Resource | None
    after: Resource
    removed: bool


_EVENT_TYPES: dict[tuple[bool, bool], _EventType] = {
    (False, True): "ADDED",
    (True, True): "MODIFIED",
    (True, False): "DELETED",
}


class Store:
    def __init__(self) -> None:
        self._objects: dict[tuple[str, str, str], Resource] = {}
        self._history: list[_Change] = []

    @property
    def version(self) -> int:
        """It starts at 1, because to a watch "0" means "from wherever you like"."""
        return len(self._history) + 1

    def find(self, kind: type[ResourceT], name: str, namespace: str) -> ResourceT | None:
        return cast(ResourceT | None, self._objects.get(_key(kind, name, namespace)))

    def get(self, kind: type[ResourceT], name: str, namespace: str) -> ResourceT:
        if found := self.find(kind, name, namespace):
            return found
        where = f" in the namespace {quote(namespace)}" if kind.namespaced else ""
        raise NotFoundError(f"there is no {kind.kind} {quote(name)}{where}")

    def all(self, kind: type[ResourceT]) -> list[ResourceT]:
        return [obj for _, obj in sorted(self._objects.items()) if isinstance(obj, kind)]

    def put(self, obj: ResourceT) -> ResourceT:
        """A write that changes nothing keeps its version, and makes no event."""
        key = _key(type(obj), obj.metadata.name, obj.metadata.namespace)
        before = self._objects.get(key)
        if obj == before:
            return obj
        after = with_metadata(obj, resource_version=str(self.version + 1))
        self._history.append(_Change(before, after, is_gone(after)))
        self._objects[key] = after
        if is_gone(after):
            del self._objects[key]
        return after

    def events(self, since: str, selected: Callable[[Resource], bool]) -> Iterator[WatchEvent[Any]]:
        """To a watch with a selector, an object that starts or stops matching comes or goes."""
        if not (since.isascii() and since.isdigit() and len(since) < 20):
            raise BadRequestError(f"{quote(since)} is not a resourceVersion")
        for before, after, removed in self._history[max(int(since) - 1, 0) :]:
            seen = bool(before and selected(before)), not removed and selected(after)
            if seen in _EVENT_TYPES:
                yield WatchEvent(_EVENT_TYPES[seen], after)


def _key(kind: type[ResourceT], name: str, namespace: str) -> tuple[str, str, str]:
    return kind.kind, namespace if kind.namespaced else "", name
