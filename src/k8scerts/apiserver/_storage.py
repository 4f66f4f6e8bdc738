"""The rules of storage itself: versions, preconditions and finalizers.

Upstream: in staging/src/k8s.io/apiserver/pkg (Kubernetes), `ParseResourceVersion` in
storage/api_object_versioner.go, `Preconditions.Check` in storage/interfaces.go, and
`dedupOwnerReferences` in endpoints/handlers/rest.go. Also `markAsDeleting`,
`deletionFinalizersForGarbageCollection` and `ShouldDeleteDuringUpdate` in
registry/generic/registry/store.go.
"""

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
    """500 with no `reason`: how an error of storage, or a failed look-up, reaches the client."""

    reason = ""


class ExpiredError(ApiError):
    """410: the server no longer has the resourceVersion that was asked for."""

    code = 410
    reason = "Expired"


def version_number(resource_version: str) -> int:
    """Return a resourceVersion as an unsigned 64-bit number. An empty one gives 0."""
    if re.fullmatch("[0-9]{0,40}", resource_version):
        number = int(resource_version or 0)
        if number < 2**64:
            return number
    raise UnexplainedError(f"{quote(resource_version)} is not a resourceVersion")


def check_unversioned(obj: ApiObject) -> None:
    """Refuse to create an object that has a resourceVersion.

    Like the server, this ignores a version that is not a number.
    """
    try:
        version = version_number(obj.metadata.resource_version)
    except UnexplainedError:
        return
    if version:
        raise UnexplainedError("a new object has no resourceVersion; remove it, or send an update")


def check_preconditions(
    stored: ApiObject, *, uid: str | None = None, resource_version: str | None = None
) -> None:
    """Raise `ConflictError` if a UID or version is given, and is not the stored one."""
    meta = stored.metadata
    name = f"the {stored.kind} {quote(meta.name)}"
    if uid not in (None, meta.uid):
        raise ConflictError(f"{name} was deleted and made again; read it again")
    if resource_version not in (None, meta.resource_version):
        raise ConflictError(f"{name} has changed since it was read; read it again")


def with_metadata(obj: ObjectT, **changes: Any) -> ObjectT:
    """Return a copy of the object with these fields of its metadata replaced."""
    return attrs.evolve(obj, metadata=attrs.evolve(obj.metadata, **changes))


def without_repeated_owners(obj: ObjectT) -> ObjectT:
    """Return the object with only the first of any equal owner references."""
    owners = obj.metadata.owner_references
    distinct = [owner for index, owner in enumerate(owners) if owner not in owners[:index]]
    if len(distinct) == len(owners):
        return obj
    return with_metadata(obj, owner_references=distinct)


def deletion_finalizers(finalizers: tuple[str, ...], propagation: str | None) -> tuple[str, ...]:
    """Return an object's finalizers after a delete with this propagation policy.

    A finalizer is how the policy reaches the garbage collector. "Background" has none.
    """
    if propagation is None:
        return finalizers
    updated = [name for name in finalizers if name not in _PROPAGATION_FINALIZERS.values()]
    if propagation in _PROPAGATION_FINALIZERS:
        updated.append(_PROPAGATION_FINALIZERS[propagation])
    if set(updated) == set(finalizers):
        return finalizers  # Their order stays too.
    return tuple(updated)


def marked_deleted(obj: ObjectT, now: datetime) -> ObjectT:
    """Return the object as it is stored after a delete, while its finalizers hold it back."""
    if obj.metadata.deletion_timestamp:
        return obj
    generation = obj.metadata.generation
    if generation:  # It stays unset if it was never counted.
        generation += 1
    return with_metadata(
        obj,
        deletion_timestamp=whole_seconds(now),
        deletion_grace_period_seconds=0,
        generation=generation,
    )


def is_gone(obj: ApiObject) -> bool:
    """Return whether the object is deleted and has no finalizer left to hold it back."""
    return bool(obj.metadata.deletion_timestamp and not obj.metadata.finalizers)
