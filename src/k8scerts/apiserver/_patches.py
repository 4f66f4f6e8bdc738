"""The three kinds of patch, each from a stored body to a new one."""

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
# The lists that a strategic patch merges, and by which key. A CSR's conditions are replaced.
_MERGE_KEYS = {"finalizers": None, "ownerReferences": "uid"}


class PatchTooLongError(BadRequestError):
    code = 413
    reason = "RequestEntityTooLarge"


class PatchFailedError(ApiError):
    code = 422
    reason = "Invalid"


def patched(stored: ObjectT, body: Any, patch: Any, apply: Callable[[Any, Any], Any]) -> ObjectT:
    """`body` is the stored object as the server sends it. Unknown fields are kept."""
    reading = Reading(strict=False)
    changes = thaw(read_json(patch, "", reading))
    if reading.errors:
        raise BadRequestError(f"the patch is not JSON: {reading.errors[0].cause}")
    if isinstance(body := apply(body, changes), dict) and not body.get("apiVersion"):
        raise BadRequestError("a patch cannot remove the apiVersion")
    try:
        new = stored.from_dict(body)
    except DecodeError as refusal:
        raise unreadable_patch(stored, refusal.errors[0]) from None
    if new.api_version != stored.api_version:
        raise BadRequestError("a patch cannot change the apiVersion")
    if new.metadata.name != stored.metadata.name:
        raise BadRequestError("a patch cannot change or remove the name")
    if new.namespaced and new.metadata.namespace not in ("", stored.metadata.namespace):
        raise BadRequestError("a patch cannot change the namespace")
    return new


def unreadable_patch(stored: ApiObject, fault: FieldError) -> InvalidError:
    cause = f"the patched object cannot be read at {quote(fault.field)}: {fault.cause}"
    return InvalidError(stored.kind, stored.metadata.name, [invalid("patch", cause, fault.fix)])


def merge_patch(body: Any, patch: Any) -> Any:
    """RFC 7386."""
    return _merged(body, _an_object(patch), None)


def strategic_merge_patch(body: Any, patch: Any) -> Any:
    """Of the directives, it knows `$patch` and `$deleteFromPrimitiveList`."""
    by_type = {"conditions": "type"} if body["kind"] == PodCertificateRequest.kind else {}
    return _merged(body, _an_object(patch), _MERGE_KEYS | by_type)


def _an_object(patch: Any) -> Any:
    if not isinstance(patch, dict):
        raise BadRequestError("a merge patch must be a JSON object")
    return patch


def _merged(target: Any, patch: Any, merge_keys: Mapping[str, str | None] | None) -> Any:
    """With `merge_keys`, it is a strategic patch."""
    if not isinstance(patch, dict):
        return patch
    directive = None if merge_keys is None else patch.get("$patch")
    result = dict(target) if isinstance(target, dict) and directive is None else {}
    for key, value in () if directive == "delete" else patch.items():
        if merge_keys is not None and key.startswith("$"):
            operation, _, field = key.partition("/")
            if operation == "$deleteFromPrimitiveList" and isinstance(value, list):
                result[field] = [one for one in items_at(result, field) if one not in value]
        elif merge_keys and key in merge_keys and isinstance(value, list):
            result[key] = _merged_list(items_at(result, key), value, merge_keys[key])
        else:
            result[key] = _merged(result.get(key), value, merge_keys)
    return {key: value for key, value in result.items() if value is not None}


def _merged_list(stored: Sequence[Any], patch: list[Any], key: str | None) -> list[Any]:
    def identity(item: Any) -> str:
        return repr(dig(item, key) if key else item)

    old = {identity(item): item for item in stored}
    new = {identity(item): _merged(old.get(identity(item)), item, {}) for item in patch}
    deleted = {identity(item) for item in patch if dig(item, "$patch") == "delete"}
    return [item for name, item in ({**new, **old} | new).items() if name not in deleted]


def json_patch(body: Any, operations: Any) -> Any:
    """RFC 6902."""
    if not isinstance(operations, list) or not all(isinstance(one, dict) for one in operations):
        raise BadRequestError("a JSON patch must be a list of operations")
    if len(operations) > _MOST_OPERATIONS:
        raise PatchTooLongError(f"a JSON patch may have at most {_MOST_OPERATIONS} operations")
    root, copied = {"": body}, 0
    for number, step in enumerate(operations):
        try:
            copied += _apply(root, step)
        except (LookupError, TypeError, ValueError):
            what = f"{quote(step.get('op', ''))} at {quote(step.get('path', ''))}"
            raise PatchFailedError(
                f"operation {number} of the patch, {what}, cannot be done"
            ) from None
        if copied > _MOST_COPIED_BYTES:
            raise PatchFailedError("the patch copies more than a request may hold")
    return root.get("")


def _apply(root: dict[str, Any], step: dict[str, Any]) -> int:
    """Gives how much it copied."""
    operation, value = step["op"], step.get("value")
    if operation in ("move", "copy"):
        parent, key = _place(root, step["from"])
        value = parent.pop(key) if operation == "move" else thaw(parent[key])
    parent, key = _place(root, step["path"])
    if operation == "test":
        found = parent.get(key) if isinstance(parent, dict) else parent[key]
        if found != value:
            raise ValueError(key)
        return 0
    if operation not in ("add", "copy", "move", "remove", "replace"):
        raise ValueError(operation)
    # Unlike the RFC, the server lets `replace` set a key that is not there.
    if operation == "remove" or (operation == "replace" and isinstance(parent, list)):
        del parent[key]
    if operation != "remove":
        if isinstance(parent, list):
            parent.insert(key, value)
        else:
            parent[key] = value
    return len(repr(value)) if operation == "copy" else 0


def _place(root: dict[str, Any], pointer: str) -> tuple[Any, Any]:
    """The collection that a JSON pointer ends in, and the key or index there."""
    parent: Any = None
    key: Any = None
    for step in str.split(pointer, "/"):
        parent = root if parent is None else parent[key]
        key = step.replace("~1", "/").replace("~0", "~")
        if isinstance(parent, list):
            key = len(parent) if key == "-" else int(key)
        if not isinstance(parent, list | dict) or (isinstance(parent, list) and key > len(parent)):
            raise LookupError(pointer)
    return parent, key
