"""SubjectAccessReview and SelfSubjectAccessReview, answered by the cluster's authorizer."""

from typing import Any

from k8scerts._manifests import dig, text_at
from k8scerts.apiserver import AccessReview
from k8scerts.apiserver._internal import ask, privileged, require
from k8scerts.errors import ArgumentError, BadRequestError
from k8scerts.models import UserInfo
from k8scerts.testing._cluster import Cluster
from k8scerts.testing.http._discovery import AUTHORIZATION, REVIEWS
from k8scerts.testing.http._messages import HttpError, HttpRequest, Response

_ATTRIBUTES = ("verb", "group", "resource", "subresource", "name", "namespace")


def review_access(cluster: Cluster, request: HttpRequest) -> Response:
    plural, authorizer = request.path[3], cluster._authorizer()
    if request.method != "POST":
        raise HttpError(405, "a review can only be created")
    is_about_self = plural.startswith("self")
    if not is_about_self:
        require(
            authorizer,
            AccessReview(user=request.user, verb="create", group=AUTHORIZATION, resource=plural),
        )
    if not isinstance(spec := dig(request.json(), "spec"), dict):
        raise BadRequestError("the body has no spec")
    user = request.user if is_about_self else _subject(spec)
    attributes = spec.get("resourceAttributes")
    if not isinstance(attributes, dict | None):
        raise BadRequestError("resourceAttributes is not an object")
    if (attributes is None) == (spec.get("nonResourceAttributes") is None):
        raise HttpError(422, "a review has either resourceAttributes or nonResourceAttributes")

    access = privileged(user)  # The other URLs are not modelled.
    if attributes is not None:
        selector = text_at(attributes, "fieldSelector", "rawSelector")
        asked = {key: text_at(attributes, key) for key in _ATTRIBUTES}
        access = ask(authorizer, AccessReview(user=user, field_selector=selector, **asked))
    status = {"allowed": access.allowed, "reason": access.reason if attributes is not None else ""}
    head = {"apiVersion": f"{AUTHORIZATION}/v1", "kind": REVIEWS[plural], "metadata": {}}
    return Response(201, head | {"spec": spec, "status": status})


def _subject(spec: dict[str, Any]) -> UserInfo:
    try:
        user = UserInfo(
            username=spec.get("user") or "",
            uid=spec.get("uid") or "",
            groups=spec.get("groups") or (),
            extra=spec.get("extra") or {},
        )
    except ArgumentError as error:
        raise BadRequestError(f"the review's user cannot be read: {error}") from None
    if not user.username and not user.groups:
        raise HttpError(422, "a review needs a user or a group")
    return user
