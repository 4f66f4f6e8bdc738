"""The three kinds of patch, each from a stored body to a new one.

Upstream: `applyJSPatch` and `strategicPatchObject` in
staging/src/k8s.io/apiserver/pkg/endpoints/handlers/patch.go (Kubernetes). `mergeMap` and
`mergeSlice` in staging/src/k8s.io/apimachinery/pkg/util/strategicpatch/patch.go.
`JSONPatchMaxCopyBytes` in staging/src/k8s.io/apiserver/pkg/server/config.go.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from k8scerts._common.text import quote
from k8scerts._frozen import thaw
from k8scerts.errors import ApiError, BadRequestError, DecodeError, FieldError, InvalidError
from k8scerts.models import PodCertificateRequest
from k8scerts.models._internal import ApiObject, ObjectT, Reading, dig, items_at, read_json
from k8scerts.validation._internal import invalid

_MOST_OPERATIONS = 10_000
_MOST_COPIED_BYTES = 3 * 1024 * 1024
# The lists that a strategic patch merges, each with the key that identifies an item. With None, an
# item is identified by its value. Any other list, such as a CSR's conditions, is replaced.
_MERGE_KEYS = {"finalizers": None, "ownerReferences": "uid"}


class PatchTooLongError(BadRequestError):
    """413: a JSON patch has too many operations."""

    code = 413
    reason = "RequestEntityTooLarge"


class PatchFailedError(ApiError):
    """422: a JSON patch cannot be applied to this object."""

    code = 422
    reason = "Invalid"


def patched(stored: ObjectT, body: Any, patch: Any, apply: Callable[[Any, Any], Any]) -> ObjectT:
    """Return the stored object with a patch applied. Unknown fields are kept.

    Args:
        stored: The object to patch.
        body: The same object, as the server sends it.
        patch: What the client sends.
        apply: `merge_patch`, `strategic_merge_patch` or `json_patch`.
    """
    reading = Reading(strict=False)
    changes = thaw(read_json(patch, "", reading))
    if reading.errors:
        raise BadRequestError(f"the patch is not JSON: {reading.errors[0].cause}")
    new_body = apply(body, changes)
    if isinstance(new_body, dict) and not new_body.get("apiVersion"):
        raise BadRequestError("a patch cannot remove the apiVersion")
    try:
        new = stored.from_dict(new_body)
    except DecodeError as refusal:
        raise unreadable_patch(stored, refusal.errors[0]) from None
    if new.api_version != stored.api_version:
        raise BadRequestError("a patch cannot change the apiVersion")
    if new.metadata.name != stored.metadata.name:
        raise BadRequestError("a patch cannot change or remove the name")
    if new.namespaced and new.metadata.namespace not in ("", stored.metadata.namespace):
        raise BadRequestError("a patch cannot change the namespace")
    return new


def unreadable_patch(stored: ApiObject, error: FieldError) -> InvalidError:
    """Return the error for a patch whose result cannot be decoded."""
    cause = f"the patched object cannot be read at {quote(error.field)}: {error.cause}"
    return InvalidError(stored.kind, stored.metadata.name, [invalid("patch", cause, error.fix)])


def merge_patch(body: Any, patch: Any) -> Any:
    """Return the body with a JSON merge patch applied (RFC 7386)."""
    return _merged(body, _expect_object(patch))


def strategic_merge_patch(body: Any, patch: Any) -> Any:
    """Return the body with a strategic merge patch applied.

    It follows the directives `$patch` and `$deleteFromPrimitiveList`, and ignores the others.
    """
    merge_keys = dict(_MERGE_KEYS)
    if body["kind"] == PodCertificateRequest.kind:
        merge_keys["conditions"] = "type"
    return _merged_strategically(body, _expect_object(patch), merge_keys)


def _expect_object(patch: Any) -> Any:
    if not isinstance(patch, dict):
        raise BadRequestError("a merge patch must be a JSON object")
    return patch


def _merged(target: Any, patch: Any) -> Any:
    """Return `target` with the patch merged in. Anything but an object replaces it whole."""
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        result[key] = _merged(result.get(key), value)
    return _without_nulls(result)


def _merged_strategically(target: Any, patch: Any, merge_keys: Mapping[str, str | None]) -> Any:
    """Return what `_merged` does, but follow directives and merge the lists in `merge_keys`."""
    if not isinstance(patch, dict):
        return patch
    directive = patch.get("$patch")
    if directive == "delete":
        return {}
    result = {}
    if isinstance(target, dict) and directive is None:  # Any other directive means "replace".
        result = dict(target)
    for key, value in patch.items():
        if key.startswith("$"):
            operation, _, field = key.partition("/")
            if operation == "$deleteFromPrimitiveList" and isinstance(value, list):
                result[field] = [item for item in items_at(result, field) if item not in value]
        elif key in merge_keys and isinstance(value, list):
            result[key] = _merged_list(items_at(result, key), value, merge_keys[key])
        else:
            result[key] = _merged_strategically(result.get(key), value, merge_keys)
    return _without_nulls(result)


def _without_nulls(body: dict[str, Any]) -> dict[str, Any]:
    """Return the body without its null fields. In a merge patch, null means "remove"."""
    return {key: value for key, value in body.items() if value is not None}


def _merged_list(stored: Sequence[Any], patch: list[Any], merge_key: str | None) -> list[Any]:
    """Return the patch's items, each merged with its stored one, then the other stored items."""

    def identity_of(item: Any) -> str:
        # The repr, because the value may be a list or a dict, which cannot be hashed.
        return repr(dig(item, merge_key) if merge_key else item)

    stored_items = {identity_of(item): item for item in stored}
    merged = {}
    deleted = set()
    for item in patch:
        identity = identity_of(item)
        merged[identity] = _merged_strategically(stored_items.get(identity), item, {})
        if dig(item, "$patch") == "delete":
            deleted.add(identity)
    for identity, item in stored_items.items():
        merged.setdefault(identity, item)
    return [item for identity, item in merged.items() if identity not in deleted]


def json_patch(body: Any, operations: Any) -> Any:
    """Apply a JSON patch (RFC 6902), and return the new body. It may change `body` in place."""
    if not isinstance(operations, list) or not all(isinstance(step, dict) for step in operations):
        raise BadRequestError("a JSON patch must be a list of operations")
    if len(operations) > _MOST_OPERATIONS:
        raise PatchTooLongError(f"a JSON patch may have at most {_MOST_OPERATIONS} operations")
    # A pointer starts with "/", so its first part is empty. With the body under that key, even
    # the pointer to the whole body has a parent.
    root = {"": body}
    copied_bytes = 0
    for number, step in enumerate(operations):
        try:
            copied_bytes += _apply(root, step)
        except (LookupError, TypeError, ValueError):
            what = f"{quote(step.get('op', ''))} at {quote(step.get('path', ''))}"
            raise PatchFailedError(
                f"operation {number} of the patch, {what}, cannot be done"
            ) from None
        if copied_bytes > _MOST_COPIED_BYTES:
            raise PatchFailedError("the patch copies more than a request may hold")
    return root.get("")


def _apply(root: dict[str, Any], step: dict[str, Any]) -> int:
    """Apply one operation in place, and return about how many bytes it copied.

    If it cannot be done, this raises a `LookupError`, a `TypeError` or a `ValueError`.
    """
    operation, value = step["op"], step.get("value")
    if operation == "move":
        parent, key = _locate(root, step["from"])
        value = parent.pop(key)
    elif operation == "copy":
        parent, key = _locate(root, step["from"])
        value = thaw(parent[key])  # This makes a deep copy.

    parent, key = _locate(root, step["path"])
    if operation == "test":
        found = parent.get(key) if isinstance(parent, dict) else parent[key]
        if found != value:
            raise ValueError(key)
    elif operation == "remove":
        del parent[key]
    elif operation == "replace":
        # Unlike RFC 6902, section 4.3, the server lets `replace` set a key that is not there.
        parent[key] = value
    elif operation in ("add", "copy", "move"):
        _add(parent, key, value)
    else:
        raise ValueError(operation)
    return len(repr(value)) if operation == "copy" else 0


def _add(parent: Any, key: Any, value: Any) -> None:
    if isinstance(parent, list):
        parent.insert(key, value)
    else:
        parent[key] = value


def _locate(root: dict[str, Any], pointer: str) -> tuple[Any, Any]:
    """Return the list or dict in which a JSON pointer (RFC 6901) ends, and the index or key."""
    if not isinstance(pointer, str):
        raise TypeError(pointer)
    first, *rest = (part.replace("~1", "/").replace("~0", "~") for part in pointer.split("/"))
    parent: Any = root
    key: Any = first
    for part in rest:
        parent = parent[key]
        if isinstance(parent, dict):
            key = part
        elif isinstance(parent, list):
            key = len(parent) if part == "-" else int(part)  # "-" is the place after the last item.
            if key > len(parent):
                raise LookupError(pointer)
        else:
            raise LookupError(pointer)
    return parent, key
