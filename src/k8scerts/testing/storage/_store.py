"""The stored objects, and the history of their changes.

Upstream: `convertToWatchEvent` in staging/src/k8s.io/apiserver/pkg/storage/cacher/cache_watcher.go
(Kubernetes).
"""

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
_Key = tuple[str, str]  # the namespace and the name
ResourceT_co = TypeVar("ResourceT_co", bound=Resource | dict[str, Any], covariant=True)


@attrs.frozen
class WatchEvent(Generic[ResourceT_co]):
    """One change to an object, as a watch reports it.

    Attributes:
        type: "ADDED", "MODIFIED" or "DELETED".
        object: The object after the change. For "DELETED", it is the object as it last was, with
            the resourceVersion of the change.
    """

    type: _EventType
    object: ResourceT_co

    def to_dict(self) -> dict[str, Any]:
        """Return the event as the JSON that a watch sends."""
        body = self.object if isinstance(self.object, dict) else self.object.to_dict()
        return {"type": self.type, "object": body}


class _Change(NamedTuple):
    """One write. A create has no `before`, and a delete has no `after`."""

    key: _Key
    before: ApiObject | None
    after: ApiObject | None


class Store:
    """The objects of every kind, and every write so far. It checks nothing."""

    def __init__(self) -> None:
        self._objects: dict[str, dict[_Key, Any]] = {kind: {} for kind in BY_NAME}
        self._history: list[_Change] = []

    @property
    def version(self) -> int:
        """The resourceVersion of the last write.

        An empty store is at 1, because in a request "0" means "any version".
        """
        return len(self._history) + 1

    def find(self, kind: type[ObjectT], name: str, namespace: str) -> ObjectT | None:
        """Return the object, or None. A kind that has no namespaces ignores `namespace`."""
        key = (namespace if kind.namespaced else "", name)
        return self._objects[kind.kind].get(key)

    def get(self, kind: type[ObjectT], name: str, namespace: str) -> ObjectT:
        """Return the object, or raise `NotFoundError`."""
        if found := self.find(kind, name, namespace):
            return found
        where = f" in the namespace {quote(namespace)}" if kind.namespaced else ""
        raise NotFoundError(f"there is no {kind.kind} {quote(name)}{where}")

    def all(self, kind: type[ObjectT], at: int | None = None) -> list[ObjectT]:
        """Return a kind's objects, by namespace and name, as they are now or were at a version."""
        objects = dict(self._objects[kind.kind])
        if at:
            # Undo the later writes, the newest first. To undo a create leaves None.
            for change in reversed(self._changes_after(at)):
                if isinstance(change.before or change.after, kind):
                    objects[change.key] = change.before
        return [objects[key] for key in sorted(objects) if objects[key]]

    def put(self, obj: ObjectT) -> ObjectT:
        """Store an object, and return it with its new resourceVersion.

        A write that changes nothing keeps the old version, and makes no event.
        """
        objects = self._objects[obj.kind]
        key = key_of_object(obj)
        before = objects.get(key)
        if before and in_version(before, obj.api_version) == obj:
            return obj
        after = with_metadata(obj, resource_version=str(self.version + 1))
        objects[key] = after
        self._history.append(_Change(key, before, after))
        return after

    def remove(self, obj: ObjectT) -> ObjectT:
        """Remove an object, and return it with the resourceVersion of its removal."""
        key = key_of_object(obj)
        before = self._objects[obj.kind].pop(key)
        self._history.append(_Change(key, before, after=None))
        return with_metadata(obj, resource_version=str(self.version))

    def events(
        self, since: int, selected: Callable[[ApiObject], bool]
    ) -> Iterator[tuple[_EventType, ApiObject]]:
        """Yield the type and the object of each event after the version `since`.

        An object that starts to be selected is ADDED, and one that stops is DELETED.
        """
        for version, change in enumerate(self._changes_after(since), start=since + 1):
            was_selected = change.before is not None and selected(change.before)
            if change.after and selected(change.after):
                event_type: _EventType = "MODIFIED" if was_selected else "ADDED"
                yield event_type, change.after
            elif change.before and was_selected:
                yield "DELETED", with_metadata(change.before, resource_version=str(version))

    def _changes_after(self, version: int) -> list[_Change]:
        return self._history[version - 1 :]  # The first change makes version 2.


def key_of_object(obj: ApiObject) -> _Key:
    """Return the namespace and the name, by which the object is stored and sorted."""
    namespace = obj.metadata.namespace if obj.namespaced else ""
    return namespace, obj.metadata.name
