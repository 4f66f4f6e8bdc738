"""Create, update, patch and delete over HTTP."""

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
from k8scerts.validation._internal import FIELDS_ADDED

PATCHES = {
    "application/merge-patch+json": merge_patch,
    "application/json-patch+json": json_patch,
    "application/strategic-merge-patch+json": strategic_merge_patch,
}
_MOST_WARNINGS = 20


def post(api: Api, call: Call) -> Response:
    stored = api.create(_sent(api, call), call.request.user, call.is_dry_run)
    return Response(201, call.shown(stored, api.now))


def put(api: Api, call: Call) -> Response:
    obj = _sent(api, call)
    if obj.metadata.name != call.name:
        raise BadRequestError(
            f"the body is named {quote(obj.metadata.name)}, and the URL {quote(call.name)}"
        )
    stored = api.update(obj, call.subresource, call.request.user, call.is_dry_run)
    return Response(200, call.shown(stored, api.now))


def patch(api: Api, call: Call) -> Response:
    request = call.request
    old = api.store.get(call.kind, call.name, call.namespace)
    changes, repeats = request.json_and_repeats(PATCHES)
    if PATCHES[request.content_type] is strategic_merge_patch:
        _refuse_unsimulated_merges(changes, call)
    served = in_version(old, call.api_version)
    result = patched(served, as_sent(served), changes, PATCHES[request.content_type])
    try:
        new = _decoded(api, call, result.to_dict(), repeats)
    except DecodeError as refusal:
        raise unreadable_patch(old, refusal.errors[0]) from None
    stored = api.replace(new, old, call.subresource, request.user, "patch", call.is_dry_run)
    return Response(200, call.shown(stored, api.now))


def _refuse_unsimulated_merges(changes: Any, call: Call) -> None:
    ignores_metadata = call.kind is PodCertificateRequest and call.subresource == "status"
    for prefix, mapping in mappings(changes):
        in_metadata = prefix.startswith("metadata.")
        for key, value in mapping.items():
            if key.startswith(("$retainKeys", "$setElementOrder")):
                is_simulated = in_metadata and ignores_metadata
            else:  # In the other kinds, each list has a rule of its own for merging.
                is_simulated = call.kind.kind in KINDS or in_metadata or not isinstance(value, list)
            if not is_simulated:
                raise BadRequestError(
                    f"the test cluster does not simulate {quote(prefix + key)} in a strategic "
                    "merge patch; send a JSON patch or a JSON merge patch"
                )


def delete(api: Api, call: Call) -> Response:
    old = api.store.get(call.kind, call.name, call.namespace)
    last = api.delete(old, call.request.user, _deletion(call))
    if last.metadata.finalizers:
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
    objects, metadata = page(api, call, watches)
    for obj in objects:
        if current := api.store.find(call.kind, obj.metadata.name, obj.metadata.namespace):
            api.delete(current, call.request.user, _deletion(call))
    return listed(api, call, objects, metadata)


def _deletion(call: Call) -> Deletion:
    options = call.options
    older_form = {True: "Orphan", False: "Background", None: None}[options.get("orphanDependents")]
    return Deletion(
        uid=dig(options, "preconditions", "uid"),
        resource_version=dig(options, "preconditions", "resourceVersion"),
        propagation=options.get("propagationPolicy", older_form),
        dry_run=call.is_dry_run,
    )


def _sent(api: Api, call: Call) -> ApiObject:
    body, repeats = call.request.json_and_repeats()
    if not isinstance(body, dict):
        raise BadRequestError("the body is not a JSON object")
    for key, implied in (("kind", call.kind.kind), ("apiVersion", call.api_version)):
        if body.setdefault(key, implied) not in (implied, "", None):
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
    """The object less the fields that its release does not know, which are warned of or refused."""
    is_plain = issubclass(call.kind, PlainObject)
    reading, unknown = Reading(strict=not is_plain), []
    for path, since in FIELDS_ADDED.get(call.kind.kind, {}).items():
        part, key = path.split(".")
        if api.release.minor < since and dig(body, part, key) is not None:
            del body[part][key]
            unknown.append(path)
    obj = call.kind._decode(body, reading)
    if any(fault.type is not ErrorType.NOT_SUPPORTED for fault in reading.errors):
        raise DecodeError(reading.errors)
    unknown += [fault.field for fault in reading.errors]

    doubts = [*(("unknown", path) for path in unknown), *(("duplicate", key) for key in repeats)]
    mode = call.options.get("fieldValidation") or "Warn"
    if doubts and mode == "Strict":
        raise DecodeError(
            FieldError(path, ErrorType.NOT_SUPPORTED, f"{what} field {quote(path)}", "remove it")
            for what, path in doubts
        )
    if mode == "Warn":
        call.warnings.extend(
            f"{what} field {quote(path)}" for what, path in doubts[:_MOST_WARNINGS]
        )
    if without_repeated_owners(obj) is not obj:
        call.warnings.append("an owner comes twice in metadata.ownerReferences, and is kept once")
    return without_unknown_fields(obj) if reading.errors else obj
