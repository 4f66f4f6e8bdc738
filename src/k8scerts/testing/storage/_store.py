"""What etcd would hold: the objects, and the history of their changes."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import attrs

from k8scerts._common.text import quote
from k8scerts.apiserver._internal import with_metadata
from k8scerts.errors import NotFoundError
from k8scerts.models import Resource
from k8scerts.models._internal import ApiObject, ObjectT
from k8scerts.testing.storage._kinds import BY_NAME, in_version

_EventType = Literal["ADDED", "MODIFIED", "DELETED"]
ResourceT_co = TypeVar("ResourceT_co", bound=Resource | dict[str, Any], covariant=True)


@attrs.frozen
class WatchEvent(Generic[ResourceT_co]):
    """One change. A DELETED event has the object as it last was, with the version of the change."""

    type: _EventType
    object: ResourceT_co

    def to_dict(self) -> dict[str, Any]:
        """The event as a watch sends it."""
        body = self.object if isinstance(self.object, dict) else self.object.to_dict()
        return {"type": self.type, "object": body}


class _Change(NamedTuple):
    key: tuple[str, str]
    before: ApiObject | None
    after: ApiObject | None


class Store:
    def __init__(self) -> None:
        self._objects: dict[str, dict[tuple[str, str], Any]] = {kind: {} for kind in BY_NAME}
        self._history: list[_Change] = []

    @property
    def version(self) -> int:
        """It starts at 1, because to a watch "0" means "from wherever you like"."""
        return len(self._history) + 1

    def find(self, kind: type[ObjectT], name: str, namespace: str) -> ObjectT | None:
        return self._objects[kind.kind].get((namespace if kind.namespaced else "", name))

    def get(self, kind: type[ObjectT], name: str, namespace: str) -> ObjectT:
        if found := self.find(kind, name, namespace):
            return found
        where = f" in the namespace {quote(namespace)}" if kind.namespaced else ""
        raise NotFoundError(f"there is no {kind.kind} {quote(name)}{where}")

    def all(self, kind: type[ObjectT], at: int | None = None) -> list[ObjectT]:
        """In order of namespace and name, as they were at a version."""
        later = reversed(self._history[at - 1 :] if at else ())
        undone = {key: before for key, before, after in later if isinstance(before or after, kind)}
        objects: dict[tuple[str, str], Any] = self._objects[kind.kind] | undone
        return [objects[key] for key in sorted(objects) if objects[key]]

    def put(self, obj: ObjectT) -> ObjectT:
        """A write that changes nothing keeps its version, and makes no event."""
        objects, key = self._objects[obj.kind], key_of_object(obj)
        before = objects.get(key)
        if before and in_version(before, obj.api_version) == obj:
            return obj
        objects[key] = after = with_metadata(obj, resource_version=str(self.version + 1))
        self._history.append(_Change(key, before, after))
        return after

    def remove(self, obj: ObjectT) -> ObjectT:
        key = key_of_object(obj)
        self._history.append(_Change(key, self._objects[obj.kind].pop(key), None))
        return with_metadata(obj, resource_version=str(self.version))

    def events(
        self, since: int, selected: Callable[[ApiObject], bool]
    ) -> Iterator[tuple[_EventType, ApiObject]]:
        """To a watch with a selector, an object that starts or stops matching comes or goes."""
        for version, (_, before, after) in enumerate(self._history[since - 1 :], since + 1):
            was_seen = before and selected(before)
            if after and selected(after):
                yield "MODIFIED" if was_seen else "ADDED", after
            elif before and was_seen:
                yield "DELETED", with_metadata(before, resource_version=str(version))


def key_of_object(obj: ApiObject) -> tuple[str, str]:
    return obj.metadata.namespace if obj.namespaced else "", obj.metadata.name
