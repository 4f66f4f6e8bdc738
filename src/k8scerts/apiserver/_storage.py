"""The rules of storage itself: versions, preconditions and finalizers."""

import re
from datetime import datetime
from typing import Any

import attrs

from k8scerts._text import quote
from k8scerts._time import whole_seconds
from k8scerts.errors import ApiError, ConflictError, InternalError
from k8scerts.models import Resource
from k8scerts.models._internal import ResourceT


class StorageError(InternalError):
    """What etcd's layer refuses reaches the client as a 500 with no reason."""

    reason = ""


class ExpiredError(ApiError):
    code = 410
    reason = "Expired"


def version_number(resource_version: str) -> int:
    """0 stands for none."""
    if not re.fullmatch("[0-9]{0,40}", resource_version) or int(resource_version or 0) >> 64:
        raise StorageError(f"{quote(resource_version)} is not a resourceVersion")
    return int(resource_version or 0)


def check_unversioned(obj: Resource) -> None:
    """For a create. The server overlooks a version that it cannot read."""
    try:
        version = version_number(obj.metadata.resource_version)
    except StorageError:
        return
    if version:
        raise StorageError("a new object has no resourceVersion; remove it, or send an update")


def check_preconditions(stored: Resource, *, uid: str = "", resource_version: str = "") -> None:
    """An empty precondition always holds."""
    meta = stored.metadata
    name = f"the {stored.kind} {quote(meta.name)}"
    if uid not in ("", meta.uid):
        raise ConflictError(f"{name} was deleted and made again; read it again")
    if resource_version not in ("", meta.resource_version):
        raise ConflictError(f"{name} has changed since it was read; read it again")


def with_metadata(obj: ResourceT, **changes: Any) -> ResourceT:
    return attrs.evolve(obj, metadata=attrs.evolve(obj.metadata, **changes))


def without_repeated_owners(obj: ResourceT) -> ResourceT:
    owners = obj.metadata.owner_references
    distinct = [owner for index, owner in enumerate(owners) if owner not in owners[:index]]
    return obj if len(distinct) == len(owners) else with_metadata(obj, owner_references=distinct)


def marked_deleted(obj: ResourceT, now: datetime) -> ResourceT:
    """What is stored while finalizers hold an object back."""
    if (meta := obj.metadata).deletion_timestamp:
        return obj
    return with_metadata(
        obj,
        deletion_timestamp=whole_seconds(now),
        deletion_grace_period_seconds=0,
        generation=meta.generation and meta.generation + 1,
    )


def is_gone(obj: Resource) -> bool:
    """A deleted object stays until its last finalizer is removed."""
    return bool(obj.metadata.deletion_timestamp and not obj.metadata.finalizers)
