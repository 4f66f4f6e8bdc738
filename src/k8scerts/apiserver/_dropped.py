"""The parts of an update that the server would ignore."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from k8scerts.apiserver._resets import for_update
from k8scerts.models import Subresource
from k8scerts.models._internal import ResourceT

# The server fills these in. A manifest that leaves one out does not ask for its removal.
_FILLED_IN = frozenset(
    {
        "metadata.creationTimestamp",
        "metadata.deletionGracePeriodSeconds",
        "metadata.deletionTimestamp",
        "metadata.generation",
        "metadata.namespace",
        "metadata.resourceVersion",
        "metadata.selfLink",
        "metadata.uid",
        "spec.extra",
        "spec.groups",
        "spec.maxExpirationSeconds",
        "spec.uid",
        "spec.username",
    }
)


def dropped_fields(
    new: ResourceT, old: ResourceT, subresource: Subresource | None = None, *, now: datetime
) -> tuple[str, ...]:
    """Return the paths at which `update` would not store what was sent.

    The server ignores some changes without an error, such as a new status that is not sent to a
    subresource. This does not validate the write. A `spec` or `status` that is not sent at all
    counts as unchanged.

    Args:
        new: What the client sends.
        old: What is stored.
        subresource: None, "status" or "approval".
        now: The time of the write.

    Returns:
        Paths of two parts, such as `status.conditions`.

    Raises:
        BadRequestError: `new` and `old` are of different kinds.
        NotFoundError: The kind has no such subresource.
    """
    sent = new.to_dict()
    kept = for_update(new, old, subresource, now).to_dict()
    paths: list[str] = []
    for part in ("metadata", "spec", "status"):
        if sent.get(part):
            paths += _dropped_in(part, sent[part], kept.get(part, {}))
    if not new.namespaced and "metadata.namespace" in paths:
        paths.remove("metadata.namespace")
    return tuple(paths)


def _dropped_in(part: str, sent: dict[str, Any], kept: dict[str, Any]) -> Iterator[str]:
    """Yield the path of each field of `part` that is not kept as it was sent."""
    for key in sent | kept:
        path = f"{part}.{key}"
        if key not in sent and path in _FILLED_IN:
            continue
        if _differs(key, sent.get(key), kept.get(key)):
            yield path


def _differs(key: str, sent: Any, kept: Any) -> bool:
    """Return whether a field is not kept as it was sent. Added times of conditions do not count."""
    if key == "conditions" and sent and kept and len(sent) == len(kept):
        return any(
            _without_added_times(kept_condition, sent_condition) != sent_condition
            for sent_condition, kept_condition in zip(sent, kept, strict=True)
        )
    return bool(sent != kept)


def _without_added_times(kept: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    """Return the kept condition without the times that the server filled in."""
    return {key: value for key, value in kept.items() if key in sent or not key.endswith("Time")}
