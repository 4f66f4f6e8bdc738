"""From a URL and a method to a verb on a resource."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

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


class Target(NamedTuple):
    """What a URL asks for, whether or not there is such a thing. Authorization goes by this."""

    verb: str
    api_version: str
    namespace: str
    plural: str
    name: str
    subresource: str
    has_surplus: bool

    def review(self, request: HttpRequest) -> AccessReview:
        group, _, version = self.api_version.rpartition("/")
        selector = request.first("fieldSelector")
        is_read = self.verb in ("list", "watch")
        return AccessReview(
            user=request.user,
            verb=self.verb,
            group=group,
            version=version,
            resource=self.plural,
            subresource=self.subresource,
            # A Namespace counts as being inside itself.
            namespace=self.namespace or (self.name if self.plural == "namespaces" else ""),
            name=self.name or (selected_name(selector) if is_read else ""),
            field_selector=selector,
        )


class Call(NamedTuple):
    """A request to a kind that the cluster stores."""

    request: HttpRequest
    verb: str
    kind: type[ApiObject]
    api_version: str
    namespace: str
    name: str
    subresource: Subresource | None
    options: Mapping[str, Any]
    warnings: list[str]  # They go out with a refusal too.

    @property
    def wants_table(self) -> bool:
        offers = (offer for offer in self.request.accept.split(",") if "protobuf" not in offer)
        return "as=Table" in next(offers, "")

    @property
    def is_dry_run(self) -> bool:
        return bool(self.options.get("dryRun"))

    def shown(self, obj: ApiObject, now: datetime) -> dict[str, Any]:
        served = in_version(obj, self.api_version)
        if not self.wants_table:
            return as_sent(served)
        metadata = {"resourceVersion": obj.metadata.resource_version}
        return table(self.kind, [served], metadata, self.request.first("includeObject"), now)


def target_of(request: HttpRequest) -> Target:
    root = {"api": 2, "apis": 3}.get(request.path[0] if request.path else "", 0)
    if not root or not (rest := request.path[root:]):
        raise _not_found(request)
    is_watch = rest[0] == "watch" and len(rest) > 1  # the older way to ask for one
    rest, namespace = rest[is_watch:], ""
    if len(rest) > 2 and rest[0] == "namespaces" and rest[2] != "status":
        namespace, rest = rest[1], rest[2:]
    plural, name, subresource, *surplus = *rest, "", "", ""
    verb = (_ON_AN_OBJECT if name else _ON_A_COLLECTION)[request.method]
    wants_watch = request.first("watch", "0").lower() not in ("0", "false")
    if (is_watch and request.method == "GET") or (verb == "list" and wants_watch):
        verb = "watch"
    api_version = "/".join(request.path[1:root])
    has_surplus = any(surplus) or (is_watch and (verb != "watch" or bool(subresource)))
    return Target(verb, api_version, namespace, plural, name, subresource, has_surplus)


def route(
    request: HttpRequest, target: Target, served: Mapping[str, list[type[ApiObject]]]
) -> Call:
    verb, api_version, namespace, plural, name, subresource, has_surplus = target
    kind = next((one for one in served.get(api_version, ()) if one.plural == plural), None)
    if (
        not kind
        or has_surplus
        or (namespace and not kind.namespaced)
        or (name and kind.namespaced and not namespace)
        or (subresource and subresource not in TRAITS[kind].subresources)
    ):
        raise _not_found(request)
    verbs = (
        ("get", "update", "patch") if subresource
        else ("get", "update", "patch", "delete", "watch") if name
        else ("list", "watch") if kind.namespaced and not namespace
        else ("list", "watch", "create", "deletecollection")
    )  # fmt: skip
    if verb not in verbs:
        raise HttpError(405, f"{excerpt(request.method)} is not allowed here")
    return Call(request, verb, kind, api_version, namespace, name, subresource or None, {}, [])


def _not_found(request: HttpRequest) -> NotFoundError:
    return NotFoundError(f"the test cluster has nothing at {quote('/' + '/'.join(request.path))}")
