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
_SUBRESOURCE_VERBS = ["get", "patch", "update"]
_OPENAPI_V2 = "application/com.github.proto-openapi.spec.v2.v1.0+protobuf"


def served_kinds(release: Release) -> dict[str, list[type[ApiObject]]]:
    """Return the kinds that each API version serves. The preferred version comes first."""
    enabled = [kind for kind in KINDS.values() if serves_kind(release, kind.kind)]
    by_version: dict[str, list[type[ApiObject]]] = {}
    for version in (V1, V1BETA1, V1ALPHA1):
        kinds = [kind for kind in enabled if version in served_versions(kind.kind, release.minor)]
        if kinds:
            by_version[version] = list(kinds)
    for kind in TRAITS:
        if issubclass(kind, PlainObject):
            by_version.setdefault(kind().api_version, []).append(kind)
    return by_version


def public_answers(release: Release) -> dict[str, Response]:
    """Return the answers that need no credentials, by path."""
    version = {
        "major": "1",
        "minor": str(release.minor),
        "gitVersion": f"v{release}.0",
        "gitTreeState": "clean",
        "gitCommit": "",
        "buildDate": "",
        "goVersion": "",
        "compiler": "",
        "platform": "",
    }
    healthy = Response(200, b"ok", content_type="text/plain")
    return {
        "version": Response(200, version),
        "healthz": healthy,
        "livez": healthy,
        "readyz": healthy,
    }


def discovery_answers(release: Release) -> dict[str, Response]:
    """Return the discovery and OpenAPI documents, by path. Any user who logs in may get them."""
    served = served_kinds(release)
    authorization_v1 = f"{AUTHORIZATION}/v1"
    groups = [
        _group(name, [*served, authorization_v1])
        for name in (GROUP, "coordination.k8s.io", AUTHORIZATION)
    ]
    bodies: dict[str, Any] = {
        "api": {"kind": "APIVersions", "versions": ["v1"], "serverAddressByClientCIDRs": []},
        "apis": {"kind": "APIGroupList", "apiVersion": "v1", "groups": groups},
    }
    for group in groups:
        bodies[f"apis/{group['name']}"] = {"kind": "APIGroup", "apiVersion": "v1"} | group

    reviews = [
        _resource(plural, kind, namespaced=False, verbs=["create"])
        for plural, kind in REVIEWS.items()
    ]
    bodies[_root(authorization_v1)] = _resources(authorization_v1, reviews)

    openapi_paths = {}
    for version, kinds in served.items():
        root = _root(version)
        resources: list[dict[str, Any]] = []
        for kind in kinds:
            resources += _entries(kind)
        bodies[root] = _resources(version, resources)
        bodies[f"openapi/v3/{root}"] = _openapi(version, kinds)
        openapi_paths[root] = {"serverRelativeURL": f"/openapi/v3/{root}"}
    bodies["openapi/v3"] = {"paths": openapi_paths}

    answers = {path: Response(200, body) for path, body in bodies.items()}
    # In protobuf, no bytes are a valid document with no schemas. That lets kubectl go on.
    answers["openapi/v2"] = Response(200, b"", content_type=_OPENAPI_V2)
    return answers


def _root(api_version: str) -> str:
    """Return the path of an API version. The core group has a prefix of its own."""
    return f"apis/{api_version}" if "/" in api_version else f"api/{api_version}"


def _group(name: str, api_versions: list[str]) -> dict[str, Any]:
    """Return the APIGroup of this name, with those of the API versions that are in it."""
    versions = []
    for api_version in api_versions:
        group, _, version = api_version.rpartition("/")
        if group == name:
            versions.append({"groupVersion": api_version, "version": version})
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
    """Yield the APIResource of a kind, and then that of each subresource."""
    traits = TRAITS[kind]
    resource = _resource(kind.plural, kind.kind, kind.namespaced, _VERBS)
    if traits.short_names:
        resource["shortNames"] = list(traits.short_names)
    yield resource
    for name in traits.subresources:
        yield _resource(f"{kind.plural}/{name}", kind.kind, kind.namespaced, _SUBRESOURCE_VERBS)


def _openapi(api_version: str, kinds: list[type[ApiObject]]) -> dict[str, Any]:
    """Return an OpenAPI v3 document with no schemas.

    It says only that a patch takes `fieldValidation`. kubectl then leaves the checking of fields to
    the server.
    """
    _, _, version = api_version.rpartition("/")
    parameter = {"name": "fieldValidation", "in": "query", "schema": {"type": "string"}}
    paths = {}
    for kind in kinds:
        identity = {"group": group_of(kind), "version": version, "kind": kind.kind}
        patch = {"parameters": [parameter], "x-kubernetes-group-version-kind": identity}
        paths[f"/{_root(api_version)}/{kind.plural}/{{name}}"] = {"patch": patch}
    return {
        "openapi": "3.0.0",
        "info": {"title": "Kubernetes", "version": api_version},
        "paths": paths,
        "components": {"schemas": {}},
    }
