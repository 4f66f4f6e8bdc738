"""The parts of an update that the server would ignore."""

from datetime import datetime
from typing import Any

from k8scerts.apiserver._resets import for_update
from k8scerts.models import Subresource
from k8scerts.models._internal import ResourceT

# Leaving one of these out of a manifest does not ask for its removal.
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
    """The paths, such as `status.conditions`, at which `update` would not store what was sent.

    A `spec` or `status` that is not sent at all counts as unchanged.
    """
    sent, kept = new.to_dict(), for_update(new, old, subresource, now).to_dict()
    paths = []
    for part in ("metadata", "spec", "status"):
        ours, theirs = sent.get(part, {}), kept.get(part, {})
        for key in ours and ours | theirs:
            path = f"{part}.{key}"
            if key in ours or path not in _FILLED_IN:
                paths += [path] if _differs(key, ours.get(key), theirs.get(key)) else []
    return tuple(path for path in paths if new.namespaced or path != "metadata.namespace")


def _differs(key: str, sent: Any, kept: Any) -> bool:
    if key == "conditions" and sent and kept and len(sent) == len(kept):
        return any(_without_fill_ins(b, a) != a for a, b in zip(sent, kept, strict=True))
    return bool(sent != kept)


def _without_fill_ins(kept: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in kept.items() if key in sent or not key.endswith("Time")}
