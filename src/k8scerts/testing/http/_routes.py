"""From a URL and a method to a verb on a resource.

Upstream: `NewRequestInfo` in staging/src/k8s.io/apiserver/pkg/endpoints/request/requestinfo.go
(Kubernetes).
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple, cast

from k8scerts._common.text import excerpt, quote
from k8scerts.apiserver import AccessReview
from k8scerts.errors import NotFoundError
from k8scerts.models import Subresource
from k8scerts.models._internal import ApiObject
from k8scerts.testing.api._selection import selected_name
from k8scerts.testing.http._messages import HttpError, HttpRequest
from k8scerts.testing.http._tables import table
from k8scerts.testing.storage._kinds import TRAITS, as_sent, in_version

_ON_AN_OBJECT = {
    "GET": "get",
    "POST": "create",
    "PUT": "update",
    "PATCH": "patch",
    "DELETE": "delete",
}
_ON_A_COLLECTION = _ON_AN_OBJECT | {"GET": "list", "DELETE": "deletecollection"}
# How many parts of a path come before the resource: /api/VERSION, or /apis/GROUP/VERSION.
_PREFIX_LENGTHS = {"api": 2, "apis": 3}


class Target(NamedTuple):
    """What a URL asks for, whether or not the cluster has such a thing. Authorization uses this.

    Attributes:
        has_surplus: Whether the path has a part that no route has, so that it cannot be served.
    """

    verb: str
    api_version: str
    namespace: str
    plural: str
    name: str
    subresource: str
    has_surplus: bool

    def review(self, request: HttpRequest) -> AccessReview:
        """Return the question that the authorizer is asked about this request."""
        group, _, version = self.api_version.rpartition("/")
        selector = request.first("fieldSelector")
        namespace = self.namespace
        if not namespace and self.plural == "namespaces":
            namespace = self.name  # A Namespace counts as being inside itself.
        name = self.name
        if not name and self.verb in ("list", "watch"):
            name = selected_name(selector)
        return AccessReview(
            user=request.user,
            verb=self.verb,
            group=group,
            version=version,
            resource=self.plural,
            subresource=self.subresource,
            namespace=namespace,
            name=name,
            field_selector=selector,
        )


class Call(NamedTuple):
    """A request to a kind that the cluster stores.

    Attributes:
        options: What `read_options` returned. It is empty until the call has been authorized.
        warnings: A handler adds to these. They are sent as headers, even with a refusal.
    """

    request: HttpRequest
    verb: str
    kind: type[ApiObject]
    api_version: str
    namespace: str
    name: str
    subresource: Subresource | None
    options: Mapping[str, Any]
    warnings: list[str]

    @property
    def wants_table(self) -> bool:
        """Whether the client's first choice of format, apart from protobuf, is a table."""
        for offer in self.request.accept.split(","):
            if "protobuf" not in offer:
                return "as=Table" in offer
        return False

    @property
    def is_dry_run(self) -> bool:
        return bool(self.options.get("dryRun"))

    def shown(self, obj: ApiObject, now: datetime) -> dict[str, Any]:
        """Return an object in the API version and the format that the client asked for."""
        served = in_version(obj, self.api_version)
        if not self.wants_table:
            return as_sent(served)
        metadata = {"resourceVersion": obj.metadata.resource_version}
        return table(self.kind, [served], metadata, self.request.first("includeObject"), now)


def target_of(request: HttpRequest) -> Target:
    """Return what a request asks for. Raise `NotFoundError` if its path names no resource.

    After the API version, a path is `[watch/][namespaces/NAMESPACE/]PLURAL[/NAME[/SUBRESOURCE]]`.
    """
    path = request.path
    if not path or path[0] not in _PREFIX_LENGTHS:
        raise _not_found(request)
    prefix_length = _PREFIX_LENGTHS[path[0]]
    api_version = "/".join(path[1:prefix_length])
    parts = path[prefix_length:]
    if not parts:
        raise _not_found(request)

    has_watch_prefix = len(parts) > 1 and parts[0] == "watch"  # the older way to ask for a watch
    if has_watch_prefix:
        parts = parts[1:]
    namespace = ""
    # In `namespaces/NAME/status`, the Namespace is itself the object.
    if len(parts) > 2 and parts[0] == "namespaces" and parts[2] != "status":
        namespace = parts[1]
        parts = parts[2:]
    plural = parts[0]
    name = parts[1] if len(parts) > 1 else ""
    subresource = parts[2] if len(parts) > 2 else ""

    verb = _verb(request, has_name=bool(name), has_watch_prefix=has_watch_prefix)
    misuses_prefix = has_watch_prefix and (verb != "watch" or bool(subresource))
    has_surplus = len(parts) > 3 or misuses_prefix
    return Target(verb, api_version, namespace, plural, name, subresource, has_surplus)


def _verb(request: HttpRequest, *, has_name: bool, has_watch_prefix: bool) -> str:
    """Return the verb of a request, as RBAC names it."""
    if has_watch_prefix and request.method == "GET":
        return "watch"
    if has_name:
        return _ON_AN_OBJECT[request.method]
    verb = _ON_A_COLLECTION[request.method]
    if verb == "list" and request.first("watch", "0").lower() not in ("0", "false"):
        return "watch"
    return verb


def route(
    request: HttpRequest, target: Target, served: Mapping[str, list[type[ApiObject]]]
) -> Call:
    """Return the call for a target. Raise a 404 or a 405 if the cluster does not serve it."""
    by_plural = {kind.plural: kind for kind in served.get(target.api_version, ())}
    kind = by_plural.get(target.plural)
    if kind is None or not _is_path_of(kind, target):
        raise _not_found(request)
    if target.verb not in _allowed_verbs(kind, target):
        raise HttpError(405, f"{excerpt(request.method)} is not allowed here")
    return Call(
        request=request,
        verb=target.verb,
        kind=kind,
        api_version=target.api_version,
        namespace=target.namespace,
        name=target.name,
        subresource=cast(Subresource | None, target.subresource or None),
        options={},
        warnings=[],
    )


def _is_path_of(kind: type[ApiObject], target: Target) -> bool:
    """Return whether a kind has a path of this form."""
    if target.has_surplus:
        return False
    if target.namespace and not kind.namespaced:
        return False
    if target.name and kind.namespaced and not target.namespace:
        return False
    return not target.subresource or target.subresource in TRAITS[kind].subresources


def _allowed_verbs(kind: type[ApiObject], target: Target) -> tuple[str, ...]:
    if target.subresource:
        return "get", "update", "patch"
    if target.name:
        return "get", "update", "patch", "delete", "watch"
    if kind.namespaced and not target.namespace:  # across all namespaces
        return "list", "watch"
    return "list", "watch", "create", "deletecollection"


def _not_found(request: HttpRequest) -> NotFoundError:
    return NotFoundError(f"the test cluster has nothing at {quote('/' + '/'.join(request.path))}")
