"""What the server says of itself: its version, its groups and its resources."""

from collections.abc import Iterator
from typing import Any

from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    Resource,
    Subresource,
)
from k8scerts.models._internal import GROUP, KINDS, V1, V1ALPHA1, V1BETA1
from k8scerts.testing.http._messages import Response
from k8scerts.validation import Release
from k8scerts.validation._internal import served_versions, serves_kind

AUTHORIZATION = "authorization.k8s.io"
REVIEWS = {
    "subjectaccessreviews": "SubjectAccessReview",
    "selfsubjectaccessreviews": "SelfSubjectAccessReview",
}
SUBRESOURCES: dict[str, tuple[Subresource, ...]] = {
    CertificateSigningRequest.kind: ("approval", "status"),
    PodCertificateRequest.kind: ("status",),
    ClusterTrustBundle.kind: (),
}

_VERBS = ["create", "delete", "deletecollection", "get", "list", "patch", "update", "watch"]
_SHORT_NAMES = {CertificateSigningRequest.kind: {"shortNames": ["csr"]}}
_OPENAPI_V2 = "application/com.github.proto-openapi.spec.v2.v1.0+protobuf"


def served_kinds(release: Release) -> dict[str, list[type[Resource]]]:
    """By API version, the best first."""
    kinds = [kind for kind in KINDS.values() if serves_kind(release, kind.kind)]
    by_version = {
        version: [kind for kind in kinds if version in served_versions(kind.kind, release.minor)]
        for version in (V1, V1BETA1, V1ALPHA1)
    }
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
        GROUP: _group(GROUP, list(served)),
        AUTHORIZATION: _group(AUTHORIZATION, [f"{AUTHORIZATION}/v1"]),
    }
    reviews = [_resource(plural, kind, False, ["create"]) for plural, kind in REVIEWS.items()]
    bodies: dict[str, Any] = {
        "api": {"kind": "APIVersions", "versions": ["v1"], "serverAddressByClientCIDRs": []},
        # kopf does not start until it has seen namespaces, even if it will never ask for one.
        "api/v1": _resources("v1", [_resource("namespaces", "Namespace", False, [])]),
        "apis": {"kind": "APIGroupList", "apiVersion": "v1", "groups": list(groups.values())},
        **{
            f"apis/{name}": {"kind": "APIGroup", "apiVersion": "v1"} | group
            for name, group in groups.items()
        },
        f"apis/{AUTHORIZATION}/v1": _resources(f"{AUTHORIZATION}/v1", reviews),
        "openapi/v3": {
            "paths": {f"apis/{v}": {"serverRelativeURL": f"/openapi/v3/apis/{v}"} for v in served}
        },
    }
    for version, kinds in served.items():
        bodies[f"apis/{version}"] = _resources(
            version, [one for kind in kinds for one in _entries(kind)]
        )
        bodies[f"openapi/v3/apis/{version}"] = _openapi(version, kinds)
    # No bytes are a valid document with no schemas, which is enough for kubectl to go on.
    empty = Response(200, b"", content_type=_OPENAPI_V2)
    return {path: Response(200, body) for path, body in bodies.items()} | {"openapi/v2": empty}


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


def _entries(kind: type[Resource]) -> Iterator[dict[str, Any]]:
    yield _resource(kind.plural, kind.kind, kind.namespaced, _VERBS) | _SHORT_NAMES.get(
        kind.kind, {}
    )
    for name in SUBRESOURCES[kind.kind]:
        yield _resource(
            f"{kind.plural}/{name}", kind.kind, kind.namespaced, ["get", "patch", "update"]
        )


def _openapi(version: str, kinds: list[type[Resource]]) -> dict[str, Any]:
    """Only what tells kubectl to leave the checking of fields to the server."""
    parameter = {"name": "fieldValidation", "in": "query", "schema": {"type": "string"}}
    paths = {
        f"/apis/{version}/{kind.plural}/{{name}}": {
            "patch": {
                "parameters": [parameter],
                "x-kubernetes-group-version-kind": {
                    "group": GROUP,
                    "version": version.partition("/")[2],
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
