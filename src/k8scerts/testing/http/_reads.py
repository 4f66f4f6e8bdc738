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
from k8scerts.errors import BadRequestError, InternalError
from k8scerts.models import ListMeta
from k8scerts.models._internal import ApiObject
from k8scerts.testing.api._selection import selection
from k8scerts.testing.api._verbs import Api
from k8scerts.testing.http._messages import HttpError, Response
from k8scerts.testing.http._routes import Call
from k8scerts.testing.http._tables import table
from k8scerts.testing.storage._kinds import as_sent, in_version
from k8scerts.testing.storage._store import key_of_object

_BOOKMARK_SECONDS = 1.0  # The real server's minute would be too long for a test.


@attrs.define
class Watches:
    """What the open watches share with their server. The cluster's lock guards it."""

    oldest_version: int = 0  # One before this has expired.
    expiries: int = 0
    is_closing: bool = False


def get(api: Api, call: Call) -> Response:
    _reached_version(api, call)
    return Response(200, call.shown(api.store.get(call.kind, call.name, call.namespace), api.now))


def _selection(call: Call) -> Callable[[ApiObject], bool]:
    labels, fields = (call.options.get(name, "") for name in ("labelSelector", "fieldSelector"))
    selected = selection(call.kind, call.namespace, labels, fields)
    return lambda obj: selected(obj) and call.name in ("", obj.metadata.name)


def _reached_version(api: Api, call: Call) -> int:
    try:
        wanted = version_number(call.options.get("resourceVersion", ""))
    except InternalError as fault:
        raise BadRequestError(str(fault)) if call.verb != "get" else fault from None
    if wanted > api.store.version:
        raise HttpError(504, f"the resourceVersion {wanted} has not been reached")
    return wanted


def list_page(api: Api, call: Call, watches: Watches) -> Response:
    return listed(api, call, *page(api, call, watches))


def page(api: Api, call: Call, watches: Watches) -> tuple[list[ApiObject], ListMeta]:
    """Every page of a list shows the objects as they were at its first."""
    selected, options = _selection(call), call.options
    wanted, limit = _reached_version(api, call), options.get("limit", 0)
    version, after = api.store.version, ("", "")
    if token := options.get("continue"):
        if wanted:
            raise BadRequestError("continue cannot be given together with a resourceVersion")
        version, after = _continuation(token)
    elif (
        wanted
        and (options.get("resourceVersionMatch") or ("Exact" if limit > 0 else "")) == "Exact"
    ):
        version = wanted
    if version < watches.oldest_version:
        raise ExpiredError("the list is too old to go on with; start it again")

    objects = [
        one
        for one in api.store.all(call.kind, version)
        if key_of_object(one) > after and selected(one)
    ]
    metadata = ListMeta(resource_version=str(version))
    # The server's cache answers for "0", and gives everything at once.
    if 0 < limit < len(objects) and (token or options.get("resourceVersion") != "0"):
        place = json.dumps([version, *key_of_object(objects[limit - 1])])
        is_counted = not (options.get("labelSelector") or options.get("fieldSelector"))
        return objects[:limit], attrs.evolve(
            metadata,
            continue_token=base64.urlsafe_b64encode(place.encode()).decode(),
            remaining_item_count=len(objects) - limit if is_counted else None,
        )
    return objects, metadata


def _continuation(token: str) -> tuple[int, tuple[str, str]]:
    with suppress(ValueError, RecursionError):
        match json.loads(base64.urlsafe_b64decode(token)):
            case [int(version), str(namespace), str(name)] if version > 0:
                return version, (namespace, name)
    raise BadRequestError("the continue token is not one that this server gave")


def listed(api: Api, call: Call, objects: Iterable[ApiObject], metadata: ListMeta) -> Response:
    """The items of a list have no version and no kind."""
    served = [in_version(obj, call.api_version) for obj in objects]
    if call.wants_table:
        include = call.request.first("includeObject")
        return Response(200, table(call.kind, served, metadata.to_dict(), include, api.now))
    head = {"apiVersion": call.api_version, "kind": f"{call.kind.kind}List"}
    items = [
        {key: value for key, value in as_sent(one).items() if key not in head} for one in served
    ]
    return Response(200, head | {"metadata": metadata.to_dict(), "items": items})


def watch(api: Api, call: Call, watches: Watches) -> Response:
    """A refusal comes before the headers, except that of an expired version, which is an event."""
    selected, options = _selection(call), call.options
    since, first = version_number(options.get("resourceVersion", "")), []
    if options.get("sendInitialEvents", not since):
        since, existing = api.store.version, filter(selected, api.store.all(call.kind))
        first = [{"type": "ADDED", "object": call.shown(obj, api.now)} for obj in existing]
        if options.get("sendInitialEvents") and options.get("allowWatchBookmarks"):
            first.append(_bookmark(call, since, annotations={"k8s.io/initial-events-end": "true"}))
    timeout = options.get("timeoutSeconds", 0)
    end = time.monotonic() + timeout if timeout > 0 else float("inf")
    later = _later_events(
        api, call, selected, since or api.store.version, end, watches, watches.expiries
    )
    return Response(200, chain(first, later))


def _later_events(
    api: Api,
    call: Call,
    selected: Callable[[ApiObject], bool],
    since: int,
    end: float,
    watches: Watches,
    expiries: int,
) -> Iterator[dict[str, Any] | None]:
    """None means that nothing has happened for a while, and lets the caller look at its socket."""
    store, next_bookmark = api.store, time.monotonic() + _BOOKMARK_SECONDS
    while True:
        with api.lock:
            if store.version <= since and not watches.is_closing and expiries == watches.expiries:
                api.lock.wait(min(end, next_bookmark) - time.monotonic())
            if watches.is_closing:
                return
            if since < watches.oldest_version or expiries != watches.expiries:
                break
            events, since = list(store.events(since, selected)), max(since, store.version)
        yield from ({"type": change, "object": call.shown(obj, api.now)} for change, obj in events)
        if (now := time.monotonic()) >= min(end, next_bookmark):
            yield _bookmark(call, since) if call.options.get("allowWatchBookmarks") else None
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
