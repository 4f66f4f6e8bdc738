"""Get, list and watch over HTTP.

Upstream: `ValidateListOptions` in staging/src/k8s.io/apiserver/pkg/storage/interfaces.go
(Kubernetes). `PrepareContinueToken` in staging/src/k8s.io/apiserver/pkg/storage/continue.go
(Kubernetes).
"""

import base64
import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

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
    """What the open watches share with their server. The cluster's lock guards it.

    Attributes:
        oldest_version: A watch or a page from a version before this one has expired.
        expiries: How often the test has expired the watches. A watch ends when this changes.
        is_closing: Whether the server is closing, which ends every watch.
    """

    oldest_version: int = 0
    expiries: int = 0
    is_closing: bool = False


def get(api: Api, call: Call) -> Response:
    """Answer with one object."""
    _requested_version(api, call)  # It is checked, but the answer is always the newest.
    obj = api.store.get(call.kind, call.name, call.namespace)
    return Response(200, call.shown(obj, api.now))


def _selection(call: Call) -> Callable[[ApiObject], bool]:
    """Return a function that says whether the call is about an object."""
    labels = call.options.get("labelSelector", "")
    fields = call.options.get("fieldSelector", "")
    selected = selection(call.kind, call.namespace, labels, fields)
    # The older form of a watch may have a name in its URL.
    return lambda obj: selected(obj) and call.name in ("", obj.metadata.name)


def _requested_version(api: Api, call: Call) -> int:
    """Return the call's resourceVersion, or 0. Raise if it is malformed, or not reached yet."""
    try:
        wanted = version_number(call.options.get("resourceVersion", ""))
    except InternalError as error:
        if call.verb == "get":  # For a malformed version, a get answers 500 and a list 400.
            raise
        raise BadRequestError(str(error)) from None
    if wanted > api.store.version:
        raise HttpError(504, f"the resourceVersion {wanted} has not been reached")
    return wanted


def list_page(api: Api, call: Call, watches: Watches) -> Response:
    """Answer with one page of a list."""
    objects, metadata = page(api, call, watches)
    return listed(api, call, objects, metadata)


def page(api: Api, call: Call, watches: Watches) -> tuple[list[ApiObject], ListMeta]:
    """Return the objects on one page of a list, and the list's metadata.

    Every page shows the objects as they were when the first page was read.
    """
    options = call.options
    selected = _selection(call)
    start = _start_of_page(api, call)
    if start.version < watches.oldest_version:
        raise ExpiredError("the list is too old to go on with; start it again")
    objects = [
        obj
        for obj in api.store.all(call.kind, start.version)
        if key_of_object(obj) > start.last_key and selected(obj)
    ]
    metadata = ListMeta(resource_version=str(start.version))

    limit = options.get("limit", 0)
    # A real server answers "0" from its cache, which ignores the limit.
    is_from_cache = options.get("resourceVersion") == "0" and not options.get("continue")
    if is_from_cache or limit <= 0 or len(objects) <= limit:
        return objects, metadata

    shown = objects[:limit]
    token = _Place(start.version, key_of_object(shown[-1])).to_token()
    has_selector = options.get("labelSelector") or options.get("fieldSelector")
    remaining = None if has_selector else len(objects) - limit
    return shown, attrs.evolve(metadata, continue_token=token, remaining_item_count=remaining)


class _Place(NamedTuple):
    """Where a page starts: after `last_key`, in the store as it was at `version`."""

    version: int
    last_key: tuple[str, str] = ("", "")

    def to_token(self) -> str:
        text = json.dumps([self.version, *self.last_key])
        return base64.urlsafe_b64encode(text.encode()).decode()

    @classmethod
    def from_token(cls, token: str) -> "_Place":
        with suppress(ValueError, RecursionError):
            match json.loads(base64.urlsafe_b64decode(token)):
                case [int(version), str(namespace), str(name)] if version > 0:
                    return cls(version, (namespace, name))
        raise BadRequestError("the continue token is not one that this server gave")


def _start_of_page(api: Api, call: Call) -> _Place:
    wanted = _requested_version(api, call)
    token = call.options.get("continue")
    if token:
        if wanted:
            raise BadRequestError("continue cannot be given together with a resourceVersion")
        return _Place.from_token(token)
    match = call.options.get("resourceVersionMatch")
    if not match and call.options.get("limit", 0) > 0:
        match = "Exact"  # That is what a limit meant before the option existed.
    if wanted and match == "Exact":
        return _Place(wanted)
    return _Place(api.store.version)


def listed(api: Api, call: Call, objects: Iterable[ApiObject], metadata: ListMeta) -> Response:
    """Answer with these objects, as a list or as a table."""
    served = [in_version(obj, call.api_version) for obj in objects]
    if call.wants_table:
        include = call.request.first("includeObject")
        return Response(200, table(call.kind, served, metadata.to_dict(), include, api.now))
    head = {"apiVersion": call.api_version, "kind": f"{call.kind.kind}List"}
    items = []
    for obj in served:  # An item has no apiVersion and no kind of its own.
        items.append({key: value for key, value in as_sent(obj).items() if key not in head})
    return Response(200, head | {"metadata": metadata.to_dict(), "items": items})


def watch(api: Api, call: Call, watches: Watches) -> Response:
    """Answer with a stream of events.

    A refusal is raised here, before any header is sent. But an expired version is an ERROR event.
    """
    options = call.options
    selected = _selection(call)
    since = version_number(options.get("resourceVersion", ""))
    initial = []
    # With no such option, a watch from no version, or from "0", starts with what exists.
    if options.get("sendInitialEvents", since == 0):
        since = api.store.version
        for obj in api.store.all(call.kind):
            if selected(obj):
                initial.append({"type": "ADDED", "object": call.shown(obj, api.now)})
        if options.get("sendInitialEvents") and options.get("allowWatchBookmarks"):
            annotations = {"k8s.io/initial-events-end": "true"}
            initial.append(_bookmark(call, since, annotations=annotations))

    timeout = options.get("timeoutSeconds", 0)
    deadline = time.monotonic() + timeout if timeout > 0 else math.inf
    later = _later_events(
        api,
        call,
        selected,
        watches,
        since=since or api.store.version,
        deadline=deadline,
        expiries_at_start=watches.expiries,
    )
    return Response(200, chain(initial, later))


def _later_events(
    api: Api,
    call: Call,
    selected: Callable[[ApiObject], bool],
    watches: Watches,
    *,
    since: int,
    deadline: float,
    expiries_at_start: int,
) -> Iterator[dict[str, Any] | None]:
    """Yield the events after the version `since` as they happen, until the watch ends.

    About once a second it yields a bookmark, or None if the client takes no bookmarks. Either lets
    the connection notice that its client has gone. It never holds the lock while it yields.
    """
    store = api.store
    next_bookmark = time.monotonic() + _BOOKMARK_SECONDS
    while True:
        wake_at = min(deadline, next_bookmark)
        with api.lock:
            must_end = watches.is_closing or watches.expiries != expiries_at_start
            if store.version <= since and not must_end:
                api.lock.wait(wake_at - time.monotonic())
            if watches.is_closing:
                return
            if since < watches.oldest_version or watches.expiries != expiries_at_start:
                break
            events = list(store.events(since, selected))
            since = max(since, store.version)
        for event_type, obj in events:
            yield {"type": event_type, "object": call.shown(obj, api.now)}

        now = time.monotonic()
        if now >= wake_at:
            yield _bookmark(call, since) if call.options.get("allowWatchBookmarks") else None
            next_bookmark = now + _BOOKMARK_SECONDS
        if now >= deadline:
            return
    error = ExpiredError(f"the resourceVersion {since} is too old; list again")
    yield {"type": "ERROR", "object": error.to_status()}


def _bookmark(call: Call, version: int, **metadata: object) -> dict[str, Any]:
    """Return the event which tells a watcher that it has seen everything up to a version."""
    head = {"apiVersion": call.api_version, "kind": call.kind.kind}
    return {
        "type": "BOOKMARK",
        "object": head | {"metadata": {"resourceVersion": str(version), **metadata}},
    }
