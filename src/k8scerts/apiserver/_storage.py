"""The rules of storage itself: versions, preconditions and finalizers."""

import re
from datetime import datetime
from typing import Any

import attrs

from k8scerts._common.text import quote
from k8scerts._common.time import whole_seconds
from k8scerts.errors import ApiError, ConflictError, InternalError
from k8scerts.models._internal import ApiObject, ObjectT

_PROPAGATION_FINALIZERS = {"Orphan": "orphan", "Foreground": "foregroundDeletion"}


class UnexplainedError(InternalError):
    """What storage or a failed look-up refuses reaches the client as a 500 with no reason."""

    reason = ""


class ExpiredError(ApiError):
    code = 410
    reason = "Expired"


def version_number(resource_version: str) -> int:
    """0 stands for none."""
    if not re.fullmatch("[0-9]{0,40}", resource_version) or int(resource_version or 0) >> 64:
        raise UnexplainedError(f"{quote(resource_version)} is not a resourceVersion")
    return int(resource_version or 0)


def check_unversioned(obj: ApiObject) -> None:
    """For a create. The server overlooks a version that it cannot read."""
    try:
        version = version_number(obj.metadata.resource_version)
    except UnexplainedError:
        return
    if version:
        raise UnexplainedError("a new object has no resourceVersion; remove it, or send an update")


def check_preconditions(
    stored: ApiObject, *, uid: str | None = None, resource_version: str | None = None
) -> None:
    meta = stored.metadata
    name = f"the {stored.kind} {quote(meta.name)}"
    if uid not in (None, meta.uid):
        raise ConflictError(f"{name} was deleted and made again; read it again")
    if resource_version not in (None, meta.resource_version):
        raise ConflictError(f"{name} has changed since it was read; read it again")


def with_metadata(obj: ObjectT, **changes: Any) -> ObjectT:
    return attrs.evolve(obj, metadata=attrs.evolve(obj.metadata, **changes))


def without_repeated_owners(obj: ObjectT) -> ObjectT:
    owners = obj.metadata.owner_references
    distinct = [owner for index, owner in enumerate(owners) if owner not in owners[:index]]
    return obj if len(distinct) == len(owners) else with_metadata(obj, owner_references=distinct)


def deletion_finalizers(finalizers: tuple[str, ...], propagation: str | None) -> tuple[str, ...]:
    """A delete tells the garbage collector what to do with dependents by way of a finalizer."""
    if propagation is None:
        return finalizers
    kept = [name for name in finalizers if name not in _PROPAGATION_FINALIZERS.values()]
    kept += filter(None, [_PROPAGATION_FINALIZERS.get(propagation)])
    return finalizers if set(kept) == set(finalizers) else tuple(kept)


def marked_deleted(obj: ObjectT, now: datetime) -> ObjectT:
    """What is stored while finalizers hold an object back."""
    if (meta := obj.metadata).deletion_timestamp:
        return obj
    return with_metadata(
        obj,
        deletion_timestamp=whole_seconds(now),
        deletion_grace_period_seconds=0,
        generation=meta.generation and meta.generation + 1,
    )


def is_gone(obj: ApiObject) -> bool:
    """A deleted object stays until its last finalizer is removed."""
    return bool(obj.metadata.deletion_timestamp and not obj.metadata.finalizers)
