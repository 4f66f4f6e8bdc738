"""From a URL and a method to a verb on a resource."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from k8scerts._text import excerpt, quote
from k8scerts.errors import NotFoundError
from k8scerts.models import Resource, Subresource
from k8scerts.models._internal import as_served
from k8scerts.testing.http._discovery import SUBRESOURCES
from k8scerts.testing.http._messages import HttpError, HttpRequest
from k8scerts.testing.http._tables import table

_ON_A_COLLECTION = {"GET": "list", "POST": "create", "DELETE": "deletecollection"}
_ON_AN_OBJECT = {"GET": "get", "PUT": "update", "PATCH": "patch", "DELETE": "delete"}


class Call(NamedTuple):
    """A request to one of the three kinds."""

    request: HttpRequest
    verb: str
    kind: type[Resource]
    api_version: str
    namespace: str
    name: str
    subresource: Subresource | None

    @property
    def wants_table(self) -> bool:
        offers = (offer for offer in self.request.accept.split(",") if "protobuf" not in offer)
        return "as=Table" in next(offers, "")

    @property
    def is_dry_run(self) -> bool:
        return is_dry_run([self.request.query["dryRun"]] if "dryRun" in self.request.query else [])

    def shown(self, obj: Resource, now: datetime) -> dict[str, Any]:
        served = as_served(obj, self.api_version)
        if not self.wants_table:
            return served.to_dict()
        metadata = {"resourceVersion": obj.metadata.resource_version}
        return table(
            self.kind, [served], metadata, self.request.query.get("includeObject", ""), now
        )


def is_dry_run(values: Sequence[object]) -> bool:
    if any(value != "All" for value in values):
        raise HttpError(422, 'dryRun takes only "All"')
    return bool(values)


def route(request: HttpRequest, served: Mapping[str, list[type[Resource]]]) -> Call:
    api_version, rest = "/".join(request.path[1:3]), request.path[3:]
    namespace = ""
    if len(rest) > 2 and rest[0] == "namespaces":
        namespace, rest = rest[1], rest[2:]
    plural, name, subresource, *surplus = *rest, "", "", ""
    kind = next((one for one in served.get(api_version, ()) if one.plural == plural), None)
    if (
        request.path[:1] != ("apis",)
        or not kind
        or any(surplus)
        or (namespace and not kind.namespaced)
        or (name and kind.namespaced and not namespace)
        or (subresource and subresource not in SUBRESOURCES[kind.kind])
    ):
        raise NotFoundError(f"this server has nothing at {quote('/' + '/'.join(request.path))}")

    verb = (_ON_AN_OBJECT if name else _ON_A_COLLECTION).get(request.method)
    is_across_namespaces = kind.namespaced and not namespace
    if not verb or (subresource and verb == "delete") or (is_across_namespaces and verb != "list"):
        raise HttpError(405, f"{excerpt(request.method)} is not allowed here")
    verb = "watch" if verb == "list" and request.flag("watch") else verb
    return Call(request, verb, kind, api_version, namespace, name, subresource or None)
