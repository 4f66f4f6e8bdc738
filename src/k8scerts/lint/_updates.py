"""`--old`: checking objects as updates of stored ones."""

from collections.abc import Iterator
from datetime import datetime

from k8scerts import apiserver, lint
from k8scerts._text import quote
from k8scerts.apiserver._storage import with_metadata
from k8scerts.cli.input import _objects as inputs
from k8scerts.cli.input._tree import locate
from k8scerts.cli.output._report import Note, Report, UnreadableError
from k8scerts.errors import DecodeError, ErrorType, FieldError, NotFoundError
from k8scerts.models import Resource, from_dict


class Stored:
    """The objects of `--old`. A manifest may leave its namespace out, on either side."""

    def __init__(self) -> None:
        self._by_name: dict[tuple[str, str], dict[str, Resource]] = {}

    def add(self, obj: Resource) -> None:
        self._by_name.setdefault((obj.kind, obj.metadata.name), {})[_namespace(obj)] = obj

    def match(self, new: Resource) -> Resource | None:
        namesakes = self._by_name.get((new.kind, new.metadata.name), {})
        if not _namespace(new) and len(namesakes) == 1:
            return next(iter(namesakes.values()))
        return namesakes.get(_namespace(new)) or namesakes.get("")


def _namespace(obj: Resource) -> str:
    return obj.metadata.namespace if obj.namespaced else ""


def in_namespace(obj: Resource, namespace: str) -> Resource:
    """A missing namespace is kubectl's to fill in."""
    missing = obj.namespaced and not obj.metadata.namespace
    return with_metadata(obj, namespace=namespace) if missing else obj


def read_stored(name: str, report: Report) -> Stored:
    reading = Report()
    stored = Stored()
    for found in inputs.objects([name], reading):
        try:
            if found.is_resource:
                stored.add(from_dict(found.body))
        except DecodeError as refusal:
            first = refusal.errors[0]
            cause = f"the stored object cannot be decoded at {quote(first.field)}: {first.cause}"
            at = locate(found.body, first.field, found.position)
            reading.add_unreadable(found.file, UnreadableError(cause, first.fix, at))
    report.results += reading.results
    return stored


def notes(
    new: Resource, old: Resource | None, subresource: str | None, now: datetime
) -> Iterator[Note]:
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
        yield from apiserver.update_errors(new, old, subresource, now=now)
        yield from lint.check_update(new, old, subresource, now=now)
    except NotFoundError as refusal:
        yield FieldError("kind", ErrorType.NOT_SUPPORTED, str(refusal), "drop --subresource")
