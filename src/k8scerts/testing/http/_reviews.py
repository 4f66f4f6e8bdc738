"""SubjectAccessReview and SelfSubjectAccessReview, answered by the cluster's authorizer.

Upstream: `REST.Create` in pkg/registry/authorization/subjectaccessreview/rest.go (Kubernetes).
`fieldSelectorAsSelector` in pkg/registry/authorization/util/helpers.go (Kubernetes).
"""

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
_SIGNS = {"In": "=", "NotIn": "!="}


def review_access(api: Api, request: HttpRequest) -> Response:
    """Answer a review of either kind with whether its user may do what it describes."""
    plural = request.path[-1]
    authorizer = api.full_authorizer
    if request.method != "POST":
        raise HttpError(405, "a review can only be created")
    is_about_self = plural == "selfsubjectaccessreviews"
    if not is_about_self:
        require(
            authorizer,
            AccessReview(user=request.user, verb="create", group=AUTHORIZATION, resource=plural),
        )
    spec = dig(request.json(), "spec") or {}
    if not isinstance(spec, dict):
        raise BadRequestError("the spec is not an object")
    user = request.user if is_about_self else _subject(spec)
    attributes = spec.get("resourceAttributes")
    if not isinstance(attributes, dict | None):
        raise BadRequestError("resourceAttributes is not an object")
    if (attributes is None) == (spec.get("nonResourceAttributes") is None):
        raise HttpError(422, "a review has either resourceAttributes or nonResourceAttributes")

    if attributes is None:
        # Rules for URLs that are not resources are not modelled, so only an admin is allowed.
        status = {"allowed": privileged(user).allowed, "reason": ""}
    else:
        selector = _field_selector(dig(attributes, "fieldSelector"))
        asked = {key: text_at(attributes, key) for key in _ATTRIBUTES}
        access = ask(authorizer, AccessReview(user=user, field_selector=selector, **asked))
        status = {"allowed": access.allowed, "reason": access.reason}
    head = {"apiVersion": f"{AUTHORIZATION}/v1", "kind": REVIEWS[plural], "metadata": {}}
    return Response(201, head | {"spec": spec, "status": status})


def _field_selector(given: Any) -> str:
    """Return a review's field selector as text.

    It leaves out each requirement that is not `In` or `NotIn` with exactly one value, because an
    authorizer cannot use those.
    """
    raw = text_at(given, "rawSelector")
    requirements = items_at(given, "requirements")
    field = "spec.resourceAttributes.fieldSelector"
    if raw and requirements:
        error = invalid(f"{field}.rawSelector", "both forms are given", "keep only one")
        raise InvalidError("SubjectAccessReview", "", [error])
    if given is not None and not raw and not requirements:
        error = required(f"{field}.requirements", "give rawSelector or requirements")
        raise InvalidError("SubjectAccessReview", "", [error])
    if raw:
        return raw

    terms = []
    for requirement in requirements:
        sign = _SIGNS.get(text_at(requirement, "operator"))
        values = items_at(requirement, "values")
        if sign and len(values) == 1:
            escaped = re.sub(r"([\\,=])", r"\\\1", str(values[0]))
            terms.append(text_at(requirement, "key") + sign + escaped)
    return ",".join(terms)


def _subject(spec: dict[str, Any]) -> UserInfo:
    """Return the user whom a SubjectAccessReview asks about."""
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
