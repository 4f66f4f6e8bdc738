"""What the server says of itself: its version, its groups and its resources."""

from collections.abc import Iterator
from typing import Any

from k8scerts.models._internal import GROUP, KINDS, V1, V1ALPHA1, V1BETA1, ApiObject
from k8scerts.testing.http._messages import Response
from k8scerts.testing.storage._kinds import TRAITS, PlainObject, group_of
from k8scerts.validation import Release
from k8scerts.validation._internal import served_versions, serves_kind

AUTHORIZATION = "authorization.k8s.io"
REVIEWS = {
    "subjectaccessreviews": "SubjectAccessReview",
    "selfsubjectaccessreviews": "SelfSubjectAccessReview",
}

_VERBS = ["create", "delete", "deletecollection", "get", "list", "patch", "update", "watch"]
_OPENAPI_V2 = "application/com.github.proto-openapi.spec.v2.v1.0+protobuf"


def served_kinds(release: Release) -> dict[str, list[type[ApiObject]]]:
    """By API version, the best first."""
    kinds = [kind for kind in KINDS.values() if serves_kind(release, kind.kind)]
    by_version: dict[str, list[type[ApiObject]]] = {
        version: [kind for kind in kinds if version in served_versions(kind.kind, release.minor)]
        for version in (V1, V1BETA1, V1ALPHA1)
    }
    for plain in (kind for kind in TRAITS if issubclass(kind, PlainObject)):
        by_version.setdefault(plain().api_version, []).append(plain)
    return {version: kinds for version, kinds in by_version.items() if kinds}


def public_answers(release: Release) -> dict[str, Response]:
    """These need no credentials."""
    version = {
        "major": "1",
        "minor": str(release.minor),
        "gitVersion": f"v{release}.0",
        "gitTreeState": "clean",
    }
    version |= dict.fromkeys(["gitCommit", "buildDate", "goVersion", "compiler", "platform"], "")
    healthy = Response(200, b"ok", content_type="text/plain")
    return {
        "version": Response(200, version),
        **dict.fromkeys(["healthz", "livez", "readyz"], healthy),
    }


def discovery_answers(release: Release) -> dict[str, Response]:
    served = served_kinds(release)
    groups = {
        **{
            name: _group(name, [one for one in served if one.startswith(f"{name}/")])
            for name in (GROUP, "coordination.k8s.io")
        },
        AUTHORIZATION: _group(AUTHORIZATION, [f"{AUTHORIZATION}/v1"]),
    }
    reviews = [_resource(plural, kind, False, ["create"]) for plural, kind in REVIEWS.items()]
    bodies: dict[str, Any] = {
        "api": {"kind": "APIVersions", "versions": ["v1"], "serverAddressByClientCIDRs": []},
        "apis": {"kind": "APIGroupList", "apiVersion": "v1", "groups": list(groups.values())},
        **{
            f"apis/{name}": {"kind": "APIGroup", "apiVersion": "v1"} | group
            for name, group in groups.items()
        },
        f"apis/{AUTHORIZATION}/v1": _resources(f"{AUTHORIZATION}/v1", reviews),
        "openapi/v3": {
            "paths": {_root(v): {"serverRelativeURL": f"/openapi/v3/{_root(v)}"} for v in served}
        },
    }
    for version, kinds in served.items():
        bodies[_root(version)] = _resources(
            version, [one for kind in kinds for one in _entries(kind)]
        )
        bodies[f"openapi/v3/{_root(version)}"] = _openapi(version, kinds)
    # No bytes are a valid document with no schemas, which is enough for kubectl to go on.
    empty = Response(200, b"", content_type=_OPENAPI_V2)
    return {path: Response(200, body) for path, body in bodies.items()} | {"openapi/v2": empty}


def _root(api_version: str) -> str:
    return f"apis/{api_version}" if "/" in api_version else f"api/{api_version}"


def _group(name: str, group_versions: list[str]) -> dict[str, Any]:
    versions = [{"groupVersion": one, "version": one.partition("/")[2]} for one in group_versions]
    return {"name": name, "versions": versions, "preferredVersion": versions[0]}


def _resources(version: str, resources: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "kind": "APIResourceList",
        "apiVersion": "v1",
        "groupVersion": version,
        "resources": resources,
    }


def _resource(name: str, kind: str, namespaced: bool, verbs: list[str]) -> dict[str, Any]:
    singular = "" if "/" in name else kind.lower()
    return {
        "name": name,
        "singularName": singular,
        "namespaced": namespaced,
        "kind": kind,
        "verbs": verbs,
    }


def _entries(kind: type[ApiObject]) -> Iterator[dict[str, Any]]:
    short_names = {"shortNames": list(names)} if (names := TRAITS[kind].short_names) else {}
    yield _resource(kind.plural, kind.kind, kind.namespaced, _VERBS) | short_names
    for name in TRAITS[kind].subresources:
        yield _resource(
            f"{kind.plural}/{name}", kind.kind, kind.namespaced, ["get", "patch", "update"]
        )


def _openapi(version: str, kinds: list[type[ApiObject]]) -> dict[str, Any]:
    """Only what tells kubectl to leave the checking of fields to the server."""
    parameter = {"name": "fieldValidation", "in": "query", "schema": {"type": "string"}}
    paths = {
        f"/{_root(version)}/{kind.plural}/{{name}}": {
            "patch": {
                "parameters": [parameter],
                "x-kubernetes-group-version-kind": {
                    "group": group_of(kind),
                    "version": version.rpartition("/")[2],
                    "kind": kind.kind,
                },
            }
        }
        for kind in kinds
    }
    return {
        "openapi": "3.0.0",
        "info": {"title": "Kubernetes", "version": version},
        "paths": paths,
        "components": {"schemas": {}},
    }
