"""SubjectAccessReview and SelfSubjectAccessReview, answered by the cluster's authorizer."""

import re
from typing import Any

from k8scerts.apiserver import AccessReview
from k8scerts.apiserver._internal import ask, privileged, require
from k8scerts.errors import ArgumentError, BadRequestError, InvalidError
from k8scerts.models import UserInfo
from k8scerts.models._internal import dig, items_at, text_at
from k8scerts.testing.api._verbs import Api
from k8scerts.testing.http._discovery import AUTHORIZATION, REVIEWS
from k8scerts.testing.http._messages import HttpError, HttpRequest, Response
from k8scerts.validation._internal import invalid, required

_ATTRIBUTES = ("verb", "group", "resource", "subresource", "name", "namespace")


def review_access(api: Api, request: HttpRequest) -> Response:
    plural, authorizer = request.path[3], api.full_authorizer
    if request.method != "POST":
        raise HttpError(405, "a review can only be created")
    is_about_self = plural.startswith("self")
    if not is_about_self:
        require(
            authorizer,
            AccessReview(user=request.user, verb="create", group=AUTHORIZATION, resource=plural),
        )
    if not isinstance(spec := dig(request.json(), "spec") or {}, dict):
        raise BadRequestError("the spec is not an object")
    user = request.user if is_about_self else _subject(spec)
    attributes = spec.get("resourceAttributes")
    if not isinstance(attributes, dict | None):
        raise BadRequestError("resourceAttributes is not an object")
    if (attributes is None) == (spec.get("nonResourceAttributes") is None):
        raise HttpError(422, "a review has either resourceAttributes or nonResourceAttributes")

    access = privileged(user)  # The other URLs are not modelled.
    if attributes is not None:
        selector = _field_selector(dig(attributes, "fieldSelector"))
        asked = {key: text_at(attributes, key) for key in _ATTRIBUTES}
        access = ask(authorizer, AccessReview(user=user, field_selector=selector, **asked))
    status = {"allowed": access.allowed, "reason": access.reason if attributes is not None else ""}
    head = {"apiVersion": f"{AUTHORIZATION}/v1", "kind": REVIEWS[plural], "metadata": {}}
    return Response(201, head | {"spec": spec, "status": status})


def _field_selector(given: Any) -> str:
    """Of its requirements, an authorizer can use only those with one value."""
    raw, requirements = text_at(given, "rawSelector"), items_at(given, "requirements")
    field = "spec.resourceAttributes.fieldSelector"
    if raw and requirements:
        error = invalid(f"{field}.rawSelector", "both forms are given", "keep only one")
        raise InvalidError("SubjectAccessReview", "", [error])
    if given is not None and not raw and not requirements:
        error = required(f"{field}.requirements", "give rawSelector or requirements")
        raise InvalidError("SubjectAccessReview", "", [error])
    signs = {"In": "=", "NotIn": "!="}
    return raw or ",".join(
        text_at(one, "key") + sign + re.sub(r"([\\,=])", r"\\\1", str(values[0]))
        for one in requirements
        if (sign := signs.get(text_at(one, "operator")))
        and len(values := items_at(one, "values")) == 1
    )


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
