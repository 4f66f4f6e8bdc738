"""Create, update, patch and delete over HTTP."""

import json
from typing import Any

from k8scerts._manifests import dig, items_at, text_at
from k8scerts._text import quote
from k8scerts.apiserver._internal import (
    json_patch,
    merge_patch,
    patched,
    strategic_merge_patch,
    with_metadata,
)
from k8scerts.errors import BadRequestError, DecodeError, ErrorType
from k8scerts.models import ListMeta, Resource
from k8scerts.models._internal import GROUP, as_served, decode_with_faults, without_unknown_fields
from k8scerts.testing._cluster import Cluster
from k8scerts.testing.http._messages import HttpError, Response
from k8scerts.testing.http._reads import listed, selection
from k8scerts.testing.http._routes import Call, is_dry_run

_DELETE_OPTIONS: dict[tuple[str, ...], type] = {
    (): dict,
    ("dryRun",): list,
    ("preconditions",): dict,
    ("preconditions", "resourceVersion"): str,
    ("preconditions", "uid"): str,
}
_PATCHES = {
    "application/merge-patch+json": merge_patch,
    "application/json-patch+json": json_patch,
    "application/strategic-merge-patch+json": strategic_merge_patch,
}


def post(cluster: Cluster, call: Call) -> Response:
    obj, warnings = _decoded(cluster, call)
    stored = cluster.create(obj, user=call.request.user, dry_run=call.is_dry_run)
    return Response(201, call.shown(stored, cluster.now), warnings)


def put(cluster: Cluster, call: Call) -> Response:
    obj, warnings = _decoded(cluster, call)
    if obj.metadata.name != call.name:
        raise BadRequestError(
            f"the body is named {quote(obj.metadata.name)}, and the URL {quote(call.name)}"
        )
    stored = cluster.update(obj, call.subresource, user=call.request.user, dry_run=call.is_dry_run)
    return Response(200, call.shown(stored, cluster.now), warnings)


def patch(cluster: Cluster, call: Call) -> Response:
    _authorize(cluster, call)
    request, changes = call.request, call.request.json(_PATCHES)
    old = cluster._fetch(
        call.kind, call.name, call.namespace, request.user, "patch", call.subresource
    )
    is_strict = _field_validation(call) == "Strict"
    new = patched(
        as_served(old, call.api_version), changes, _PATCHES[request.content_type], strict=is_strict
    )
    stored = cluster._replace(
        without_unknown_fields(new), old, call.subresource, request.user, "patch", call.is_dry_run
    )
    return Response(200, call.shown(stored, cluster.now))


def delete(cluster: Cluster, call: Call) -> Response:
    _authorize(cluster, call)
    options = _delete_options(call)
    deleted = cluster.delete(
        call.kind, call.name, call.namespace, user=call.request.user, **options
    )
    if deleted.metadata.finalizers:
        return Response(200, call.shown(deleted, cluster.now))
    details = {
        "name": call.name,
        "group": GROUP,
        "kind": call.kind.plural,
        "uid": deleted.metadata.uid,
    }
    status = {"apiVersion": "v1", "kind": "Status", "metadata": {}, "status": "Success"}
    return Response(200, status | {"details": details})


def delete_collection(cluster: Cluster, call: Call) -> Response:
    objects = list(filter(selection(cluster, call), cluster._store.all(call.kind)))
    options = _delete_options(call)
    for obj in objects:  # The right to delete the collection is enough.
        cluster.delete(call.kind, obj.metadata.name, obj.metadata.namespace, **options)
    return listed(cluster, call, objects, ListMeta(resource_version=cluster.resource_version))


def _delete_options(call: Call) -> dict[str, Any]:
    body = call.request.json() if call.request.data else {}
    for path, kind in _DELETE_OPTIONS.items():
        if (value := dig(body, *path)) is not None and not isinstance(value, kind):
            raise BadRequestError(f"{'.'.join(path) or 'the body'} has the wrong type")
    return {
        "uid": text_at(body, "preconditions", "uid"),
        "resource_version": text_at(body, "preconditions", "resourceVersion"),
        "dry_run": call.is_dry_run or is_dry_run(items_at(body, "dryRun")),
    }


def _authorize(cluster: Cluster, call: Call) -> None:
    """This comes before the body is looked at."""
    details = {"name": call.name, "subresource": call.subresource or ""}
    cluster._require(call.kind, call.namespace, call.request.user, call.verb, **details)


def _field_validation(call: Call) -> str:
    mode = call.request.query.get("fieldValidation") or "Warn"
    if mode not in ("Ignore", "Warn", "Strict"):
        raise HttpError(422, f"fieldValidation takes Ignore, Warn or Strict, not {quote(mode)}")
    return mode


def _decoded(cluster: Cluster, call: Call) -> tuple[Resource, list[tuple[str, str]]]:
    """The object less its unknown fields, and the headers that warn of those."""
    _authorize(cluster, call)
    if not isinstance(body := call.request.json(), dict):
        raise BadRequestError("the body is not a JSON object")
    for key, implied in (("kind", call.kind.kind), ("apiVersion", call.api_version)):
        if body.setdefault(key, implied) not in (implied, "", None):
            raise BadRequestError(
                f"the body's {key} is {quote(body[key])}, and the URL's {quote(implied)}"
            )
        body[key] = implied
    (obj, faults), mode = decode_with_faults(body), _field_validation(call)
    if any(mode == "Strict" or fault.type is not ErrorType.NOT_SUPPORTED for fault in faults):
        raise DecodeError(faults)
    if obj.namespaced:
        if obj.metadata.namespace not in ("", call.namespace):
            raise BadRequestError("the body is in another namespace than the URL")
        obj = with_metadata(obj, namespace=call.namespace)
    texts = (
        json.dumps(f"unknown field {quote(fault.field)}") for fault in faults[:20] if mode == "Warn"
    )
    warnings = [("Warning", f"299 - {text}") for text in texts]
    return without_unknown_fields(obj) if faults else obj, warnings
