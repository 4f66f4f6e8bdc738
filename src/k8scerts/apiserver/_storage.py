"""The rules of storage itself: preconditions, merge patches and finalizers."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, cast

import attrs

from k8scerts._text import quote
from k8scerts._time import whole_seconds
from k8scerts.errors import BadRequestError, ConflictError
from k8scerts.models import Resource
from k8scerts.models._internal import Reading, ResourceT, is_mapping, read_json


def check_preconditions(stored: Resource, *, uid: str = "", resource_version: str = "") -> None:
    """An empty precondition always holds."""
    meta = stored.metadata
    name = f"the {stored.kind} {quote(meta.name)}"
    if uid not in ("", meta.uid):
        raise ConflictError(f"{name} was deleted and made again; read it again")
    if resource_version not in ("", meta.resource_version):
        raise ConflictError(f"{name} has changed since it was read; read it again")


def patched(stored: ResourceT, patch: Mapping[str, Any]) -> ResourceT:
    """Apply a JSON merge patch (RFC 7386)."""
    reading = Reading(strict=False)
    changes = read_json(patch, "", reading)
    if reading.errors or not is_mapping(changes):
        raise BadRequestError("a merge patch must be a JSON object")
    return cast(ResourceT, stored.from_dict(_merged(stored.to_dict(), changes)))


def _merged(target: Any, patch: Any) -> Any:
    if not is_mapping(patch):
        return patch
    result = dict(target) if is_mapping(target) else {}
    for key, value in patch.items():
        result[key] = _merged(result.get(key), value)
    return {key: value for key, value in result.items() if value is not None}


def with_metadata(obj: ResourceT, **changes: Any) -> ResourceT:
    return attrs.evolve(obj, metadata=attrs.evolve(obj.metadata, **changes))


def marked_deleted(obj: ResourceT, now: datetime) -> ResourceT:
    moment = obj.metadata.deletion_timestamp or whole_seconds(now)
    return with_metadata(obj, deletion_timestamp=moment, deletion_grace_period_seconds=0)


def is_gone(obj: Resource) -> bool:
    """A deleted object stays until its last finalizer is removed."""
    return bool(obj.metadata.deletion_timestamp and not obj.metadata.finalizers)
