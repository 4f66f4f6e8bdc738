"""Checking objects as updates of stored ones."""

from collections.abc import Iterator
from datetime import datetime

from k8scerts._common.text import quote
from k8scerts.apiserver import update_errors
from k8scerts.apiserver._internal import with_metadata
from k8scerts.errors import ErrorType, FieldError, NotFoundError
from k8scerts.lint._check import check_update
from k8scerts.lint._findings import Note
from k8scerts.models import Resource, Subresource
from k8scerts.validation import Release


class Stored:
    """The objects that the updates would replace. Either side may leave its namespace out."""

    def __init__(self) -> None:
        self._by_name: dict[tuple[str, str], dict[str, Resource]] = {}

    def add(self, obj: Resource) -> None:
        self._by_name.setdefault((obj.kind, obj.metadata.name), {})[_namespace(obj)] = obj

    def match(self, new: Resource) -> Resource | None:
        """Return the stored object that `new` would replace, or None if that is not clear."""
        namesakes = self._by_name.get((new.kind, new.metadata.name), {})
        if not _namespace(new) and len(namesakes) == 1:
            return next(iter(namesakes.values()))
        return namesakes.get(_namespace(new)) or namesakes.get("")


def _namespace(obj: Resource) -> str:
    return obj.metadata.namespace if obj.namespaced else ""


def in_namespace(obj: Resource, namespace: str) -> Resource:
    """Return the object with this namespace if it lacks one, as kubectl would fill it in."""
    if obj.namespaced and not obj.metadata.namespace:
        return with_metadata(obj, namespace=namespace)
    return obj


def update_notes(
    new: Resource,
    old: Resource | None,
    subresource: Subresource | None,
    now: datetime,
    release: Release,
) -> Iterator[Note]:
    """Yield the errors and the warnings for writing `new` over `old`."""
    if not old:
        cause = "the --old input has no one object of this kind, name and namespace"
        fix = "put the stored object there, or check a new object without --old"
        yield FieldError("metadata.name", ErrorType.INVALID, cause, fix)
        return
    # Either side may be a manifest, and lack what kubectl and the server would fill in.
    meta, old_meta = new.metadata, old.metadata
    version = old_meta.resource_version or meta.resource_version or "1"
    if meta.resource_version not in ("", version):
        cause = f"the stored object has moved on to {quote(version)}, so the write would conflict"
        yield FieldError("metadata.resourceVersion", ErrorType.INVALID, cause, "read it again")
    new = with_metadata(new, resource_version=version)
    old = with_metadata(
        in_namespace(old, _namespace(new) or "default"),
        resource_version=version,
        uid=old_meta.uid or meta.uid,
        creation_timestamp=old_meta.creation_timestamp or meta.creation_timestamp,
    )
    try:
        yield from update_errors(new, old, subresource, now=now, release=release)
        yield from check_update(new, old, subresource, now=now)
    except NotFoundError as refusal:
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, str(refusal), "drop --subresource")
