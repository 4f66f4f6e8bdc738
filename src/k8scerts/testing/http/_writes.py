"""Create, update, patch and delete over HTTP.

Upstream: `DeleteResource` in staging/src/k8s.io/apiserver/pkg/endpoints/handlers/delete.go
(Kubernetes).
"""

from collections.abc import Sequence
from typing import Any

from k8scerts._common.text import quote
from k8scerts.apiserver._internal import (
    json_patch,
    merge_patch,
    patched,
    strategic_merge_patch,
    unreadable_patch,
    with_metadata,
    without_repeated_owners,
)
from k8scerts.errors import BadRequestError, DecodeError, ErrorType, FieldError
from k8scerts.models import PodCertificateRequest
from k8scerts.models._internal import (
    KINDS,
    ApiObject,
    Reading,
    dig,
    mappings,
    without_unknown_fields,
)
from k8scerts.testing.api._verbs import Api, Deletion
from k8scerts.testing.http._messages import Response
from k8scerts.testing.http._reads import Watches, listed, page
from k8scerts.testing.http._routes import Call
from k8scerts.testing.storage._kinds import TRAITS, PlainObject, as_sent, group_of, in_version
from k8scerts.validation import Release
from k8scerts.validation._internal import FIELDS_ADDED

PATCHES = {
    "application/merge-patch+json": merge_patch,
    "application/json-patch+json": json_patch,
    "application/strategic-merge-patch+json": strategic_merge_patch,
}
_MOST_WARNINGS = 20


def post(api: Api, call: Call) -> Response:
    """Create the object in the body."""
    stored = api.create(_sent(api, call), call.request.user, call.is_dry_run)
    return Response(201, call.shown(stored, api.now))


def put(api: Api, call: Call) -> Response:
    """Replace an object, or a subresource, with the one in the body."""
    obj = _sent(api, call)
    if obj.metadata.name != call.name:
        raise BadRequestError(
            f"the body is named {quote(obj.metadata.name)}, and the URL {quote(call.name)}"
        )
    stored = api.update(obj, call.subresource, call.request.user, call.is_dry_run)
    return Response(200, call.shown(stored, api.now))


def patch(api: Api, call: Call) -> Response:
    """Apply the patch in the body. Its content type is one of `PATCHES`."""
    request = call.request
    old = api.store.get(call.kind, call.name, call.namespace)
    changes, repeats = request.json_and_repeats(PATCHES)
    apply = PATCHES[request.content_type]
    if apply is strategic_merge_patch:
        _refuse_unsimulated_merges(changes, call)
    served = in_version(old, call.api_version)
    result = patched(served, as_sent(served), changes, apply)
    try:
        new = _decoded(api, call, result.to_dict(), repeats)
    except DecodeError as refusal:
        raise unreadable_patch(old, refusal.errors[0]) from None
    stored = api.replace(new, old, call.subresource, request.user, "patch", call.is_dry_run)
    return Response(200, call.shown(stored, api.now))


def _refuse_unsimulated_merges(changes: Any, call: Call) -> None:
    """Raise a 400 for a strategic merge patch that we might apply differently from a server."""
    ignores_metadata = call.kind is PodCertificateRequest and call.subresource == "status"
    for prefix, mapping in mappings(changes):
        in_metadata = prefix.startswith("metadata.")
        for key, value in mapping.items():
            if key.startswith(("$retainKeys", "$setElementOrder")):
                # We do not apply these. That is harmless only where the write is ignored.
                is_simulated = in_metadata and ignores_metadata
            else:
                # Each list in a plain object has its own rule for merging, which we do not know.
                is_simulated = call.kind.kind in KINDS or in_metadata or not isinstance(value, list)
            if not is_simulated:
                raise BadRequestError(
                    f"the test cluster does not simulate {quote(prefix + key)} in a strategic "
                    "merge patch; send a JSON patch or a JSON merge patch"
                )


def delete(api: Api, call: Call) -> Response:
    """Delete one object, and answer with the object or with a Status."""
    old = api.store.get(call.kind, call.name, call.namespace)
    last = api.delete(old, call.request.user, _deletion(call))
    if last.metadata.finalizers:
        # The object stays for now. Only a client that set the older option to false gets a 202.
        code = 202 if call.options.get("orphanDependents") is False else 200
        return Response(code, call.shown(last, api.now))
    if TRAITS[call.kind].delete_gives_object:
        return Response(200, call.shown(last, api.now))
    details = {
        "name": call.name,
        "group": group_of(call.kind),
        "kind": call.kind.plural,
        "uid": last.metadata.uid,
    }
    status = {"apiVersion": "v1", "kind": "Status", "metadata": {}, "status": "Success"}
    return Response(200, status | {"details": details})


def delete_collection(api: Api, call: Call, watches: Watches) -> Response:
    """Delete the objects that a list would show, and answer with that list."""
    objects, metadata = page(api, call, watches)
    for obj in objects:
        # The list may be from an older version, so the object may have changed or gone.
        current = api.store.find(call.kind, obj.metadata.name, obj.metadata.namespace)
        if current:
            api.delete(current, call.request.user, _deletion(call))
    return listed(api, call, objects, metadata)


def _deletion(call: Call) -> Deletion:
    """Return the options of a delete."""
    options = call.options
    propagation = options.get("propagationPolicy")
    if "orphanDependents" in options:  # It is the older form. A request cannot have both.
        propagation = "Orphan" if options["orphanDependents"] else "Background"
    return Deletion(
        uid=dig(options, "preconditions", "uid"),
        resource_version=dig(options, "preconditions", "resourceVersion"),
        propagation=propagation,
        dry_run=call.is_dry_run,
    )


def _sent(api: Api, call: Call) -> ApiObject:
    """Return the object in the body. Its kind, version and namespace default to the URL's."""
    body, repeats = call.request.json_and_repeats()
    if not isinstance(body, dict):
        raise BadRequestError("the body is not a JSON object")
    for key, implied in (("kind", call.kind.kind), ("apiVersion", call.api_version)):
        if body.get(key) not in (implied, "", None):
            raise BadRequestError(
                f"the body's {key} is {quote(body[key])}, and the URL's {quote(implied)}"
            )
        body[key] = implied
    obj = _decoded(api, call, body, repeats)
    if not obj.namespaced:
        return obj
    if obj.metadata.namespace not in ("", call.namespace):
        raise BadRequestError("the body is in another namespace than the URL")
    return with_metadata(obj, namespace=call.namespace)


def _decoded(api: Api, call: Call, body: dict[str, Any], repeats: Sequence[str]) -> ApiObject:
    """Decode a body, and return the object without the fields that its release does not know.

    Args:
        repeats: The keys that came twice in the JSON.

    Raises:
        DecodeError: A field has the wrong type, or `fieldValidation` is Strict and a field is
            unknown or comes twice.
    """
    unknown = _remove_newer_fields(body, call.kind, api.release)
    reading = Reading(strict=not issubclass(call.kind, PlainObject))
    obj = call.kind._decode(body, reading)
    # A strict reading reports an unknown field as NOT_SUPPORTED. Any other error is fatal.
    if any(error.type is not ErrorType.NOT_SUPPORTED for error in reading.errors):
        raise DecodeError(reading.errors)
    unknown += [error.field for error in reading.errors]

    errors = [_field_error("unknown", path) for path in unknown]
    errors += [_field_error("duplicate", key) for key in repeats]
    mode = call.options.get("fieldValidation") or "Warn"
    if errors and mode == "Strict":
        raise DecodeError(errors)
    if mode == "Warn":
        call.warnings.extend(error.cause for error in errors[:_MOST_WARNINGS])
    if without_repeated_owners(obj) is not obj:
        call.warnings.append("an owner comes twice in metadata.ownerReferences, and is kept once")
    return without_unknown_fields(obj) if reading.errors else obj


def _remove_newer_fields(
    body: dict[str, Any], kind: type[ApiObject], release: Release
) -> list[str]:
    """Remove from a body the fields that came after this release, and return their paths."""
    removed = []
    for path, added_in in FIELDS_ADDED.get(kind.kind, {}).items():
        part, key = path.split(".")
        if release.minor < added_in and dig(body, part, key) is not None:
            del body[part][key]
            removed.append(path)
    return removed


def _field_error(adjective: str, path: str) -> FieldError:
    cause = f"{adjective} field {quote(path)}"
    return FieldError(path, ErrorType.NOT_SUPPORTED, cause, "remove it")
