"""Get, list and watch over HTTP."""

import base64
import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import attrs

from k8scerts.apiserver._internal import ExpiredError, version_number
from k8scerts.errors import BadRequestError
from k8scerts.models import ListMeta, Resource, ResourceList
from k8scerts.models._internal import as_served
from k8scerts.testing._cluster import Cluster
from k8scerts.testing._store import key_of_object
from k8scerts.testing.http._messages import HttpError, Response
from k8scerts.testing.http._routes import Call
from k8scerts.testing.http._tables import table

_BOOKMARK_SECONDS = 1.0  # The real server's minute would be too long for a test.


@attrs.define
class Watches:
    """What the open watches share with their server. The cluster's lock guards it."""

    oldest_version: int = 0  # One before this has expired.
    expiries: int = 0
    is_closing: bool = False


def get(cluster: Cluster, call: Call) -> Response:
    obj = cluster._fetch(
        call.kind, call.name, call.namespace, call.request.user, "get", call.subresource
    )
    return Response(200, call.shown(obj, cluster.now))


def selection(cluster: Cluster, call: Call) -> Callable[[Resource], bool]:
    query = call.request.query
    selectors = query.get("labelSelector", ""), query.get("fieldSelector", "")
    return cluster._select(call.kind, call.namespace, *selectors, call.request.user, call.verb)


def list_page(cluster: Cluster, call: Call, watches: Watches) -> Response:
    """Every page of a list shows the objects as they were at its first."""
    selected, query = selection(cluster, call), call.request.query
    version, after = cluster._store.version, ("", "")
    wanted = version_number(query.get("resourceVersion", ""))
    if wanted > version:
        raise HttpError(504, f"the resourceVersion {wanted} has not been reached")
    if token := query.get("continue"):
        if wanted:
            raise BadRequestError("continue cannot be given together with a resourceVersion")
        version, after = _continuation(token)
    elif wanted and query.get("resourceVersionMatch") == "Exact":
        version = wanted
    if version < watches.oldest_version:
        raise ExpiredError("the list is too old to go on with; start it again")

    objects = [
        o
        for o in cluster._store.all(call.kind, version)
        if key_of_object(o) > after and selected(o)
    ]
    metadata, limit = ListMeta(resource_version=str(version)), call.request.number("limit")
    if 0 < limit < len(objects):
        token = base64.urlsafe_b64encode(
            json.dumps([version, *key_of_object(objects[limit - 1])]).encode()
        ).decode()
        is_counted = not (query.get("labelSelector") or query.get("fieldSelector"))
        remaining = len(objects) - limit if is_counted else None
        objects = objects[:limit]
        metadata = attrs.evolve(metadata, continue_token=token, remaining_item_count=remaining)
    return listed(cluster, call, objects, metadata)


def _continuation(token: str) -> tuple[int, tuple[str, str]]:
    with suppress(ValueError, RecursionError):
        match json.loads(base64.urlsafe_b64decode(token)):
            case [int(version), str(namespace), str(name)] if version > 0:
                return version, (namespace, name)
    raise BadRequestError("the continue token is not one that this server gave")


def listed(
    cluster: Cluster, call: Call, objects: Iterable[Resource], metadata: ListMeta
) -> Response:
    served = [as_served(obj, call.api_version) for obj in objects]
    if call.wants_table:
        include = call.request.query.get("includeObject", "")
        return Response(200, table(call.kind, served, metadata.to_dict(), include, cluster.now))
    kind = f"{call.kind.kind}List"
    page = ResourceList(api_version=call.api_version, kind=kind, metadata=metadata, items=served)
    return Response(200, page.to_dict())


def watch(cluster: Cluster, call: Call, watches: Watches) -> Response:
    """A refusal comes before the headers, except that of an expired version, which is an event."""
    request, selected = call.request, selection(cluster, call)
    since = version_number(request.query.get("resourceVersion", ""))
    timeout = request.number("timeoutSeconds")
    first = []
    wants_initial = request.flag("sendInitialEvents")
    if wants_initial or not since:
        since = cluster._store.version
        if wants_initial or "sendInitialEvents" not in request.query:
            existing = filter(selected, cluster._store.all(call.kind))
            first = [{"type": "ADDED", "object": call.shown(obj, cluster.now)} for obj in existing]
        if wants_initial:
            first.append(_bookmark(call, since, annotations={"k8s.io/initial-events-end": "true"}))
    end = time.monotonic() + timeout if timeout > 0 else float("inf")
    later = _later_events(cluster, call, selected, since, end, watches, watches.expiries)
    return Response(200, chain(first, later))


def _later_events(
    cluster: Cluster,
    call: Call,
    selected: Callable[[Resource], bool],
    since: int,
    end: float,
    watches: Watches,
    expiries: int,
) -> Iterator[dict[str, Any] | None]:
    """None means that nothing has happened for a while, and lets the caller look at its socket."""
    store, next_bookmark = cluster._store, time.monotonic() + _BOOKMARK_SECONDS
    while True:
        with cluster._lock:
            if store.version <= since and not watches.is_closing and expiries == watches.expiries:
                cluster._lock.wait(min(end, next_bookmark) - time.monotonic())
            if watches.is_closing:
                return
            if since < watches.oldest_version or expiries != watches.expiries:
                break
            events, since = list(store.events(since, selected)), max(since, store.version)
        yield from (
            {"type": one.type, "object": call.shown(one.object, cluster.now)} for one in events
        )
        if (now := time.monotonic()) >= min(end, next_bookmark):
            yield _bookmark(call, since) if call.request.flag("allowWatchBookmarks") else None
            next_bookmark = now + _BOOKMARK_SECONDS
        if now >= end:
            return
    error = ExpiredError(f"the resourceVersion {since} is too old; list again")
    yield {"type": "ERROR", "object": error.to_status()}


def _bookmark(call: Call, version: int, **metadata: object) -> dict[str, Any]:
    head = {"apiVersion": call.api_version, "kind": call.kind.kind}
    return {
        "type": "BOOKMARK",
        "object": head | {"metadata": {"resourceVersion": str(version), **metadata}},
    }
