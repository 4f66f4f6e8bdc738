"""The question "may this user do that?", and whoever answers it.

Upstream: `IsAuthorizedForSignerName` in pkg/certauthorization/certauthorization.go (Kubernetes).
`Authorize` in staging/src/k8s.io/apiserver/pkg/authorization/union/union.go, and
`NewPrivilegedGroups` in authorizerfactory/builtin.go beside that folder.
"""

from typing import Any, Protocol

import attrs

from k8scerts._common.arguments import expect, type_checked
from k8scerts._common.body import Body
from k8scerts._common.text import excerpt, quote
from k8scerts._frozen import thaw
from k8scerts.errors import ApiError, ArgumentError, ForbiddenError
from k8scerts.models import UserInfo
from k8scerts.models._internal import GROUP, MASTERS_GROUP


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class AccessReview:
    """A question to an authorizer: may this user do this?

    Attributes:
        user: Who wants to do it.
        verb: What they want to do, such as "create" or "approve".
        resource: The plural name of the resource, such as "certificatesigningrequests".
        subresource: Such as "approval", or empty for the resource itself.
        name: The name of the object, or empty for the whole collection.
        namespace: The namespace, or empty for the whole cluster.
        group: The API group. The default is `certificates.k8s.io`, and the core group is "".
        version: The API version without its group, or "*" for any.
        field_selector: The field selector of a list or a watch, such as "spec.nodeName=node-1".
    """

    user: UserInfo
    verb: str
    resource: str
    subresource: str = ""
    name: str = ""
    namespace: str = ""
    group: str = GROUP
    version: str = "*"
    field_selector: str = ""

    @property
    def path(self) -> str:
        """The resource as an RBAC rule names it, such as `certificatesigningrequests/status`."""
        return f"{self.resource}/{self.subresource}" if self.subresource else self.resource

    def to_dict(self) -> Body:
        """Return the SubjectAccessReview to POST. The server answers in its `status.allowed`."""
        attributes: dict[str, Any] = {
            "verb": self.verb,
            "resource": self.resource,
            "subresource": self.subresource,
            "name": self.name,
            "namespace": self.namespace,
            "group": self.group,
            "version": self.version,
        }
        if self.field_selector:
            attributes["fieldSelector"] = {"rawSelector": self.field_selector}
        spec = {
            "user": self.user.username,
            "uid": self.user.uid,
            "groups": list(self.user.groups),
            "extra": thaw(self.user.extra),
            "resourceAttributes": _without_blanks(attributes),
        }
        head = {"apiVersion": "authorization.k8s.io/v1", "kind": "SubjectAccessReview"}
        return Body(head, spec=_without_blanks(spec))

    def __str__(self) -> str:
        text = f"{excerpt(self.verb)} {excerpt(self.path)}"
        if self.name:
            text += f" {quote(self.name)}"
        if self.namespace:
            text += f" in the namespace {quote(self.namespace)}"
        return text


def _without_blanks(body: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in body.items() if value}


@attrs.frozen
class Access:
    """An authorizer's answer. In an `if`, it is true when it allows.

    Attributes:
        allowed: Whether the user may do it.
        reason: Why or why not, for people. It may be empty.
    """

    allowed: bool
    reason: str = ""

    def __bool__(self) -> bool:
        return self.allowed


class Authorizer(Protocol):
    """The protocol of a cluster's authorizer: any object with an `authorize` method."""

    def authorize(self, review: AccessReview, /) -> Access:
        """Return whether the review is allowed, and why. To raise an `ApiError` counts as a no."""


@attrs.frozen(init=False)
class UnionAuthorizer:
    """An authorizer that allows what any member allows, as `--authorization-mode=Node,RBAC` does.

    A member's no is never final: the next member is still asked.

    Attributes:
        members: The authorizers, in the order in which they are asked.
    """

    members: tuple[Authorizer, ...]

    def __init__(self, *members: Authorizer) -> None:
        self.__attrs_init__(members)

    def authorize(self, review: AccessReview, /) -> Access:
        """Return the first answer that allows the review, or a no with every member's reason."""
        reasons = []
        for member in self.members:
            if access := ask(member, review):
                return access
            if access.reason:
                reasons.append(access.reason)
        return Access(False, "; ".join(reasons))


def signer_reviews(user: UserInfo, verb: str, signer_name: str) -> tuple[AccessReview, ...]:
    """Return the two reviews that decide whether a user has a verb on a signer.

    One yes is enough. The first asks for the signer's name. The second asks for the literal name
    `<domain>/*`, because RBAC itself has no such wildcard.

    Args:
        user: The approver, signer or publisher.
        verb: "approve", "sign" or "attest".
        signer_name: Such as `example.com/mesh`. It is not validated.
    """
    domain, _, _ = expect(str, signer_name, "signer_name").partition("/")
    return tuple(
        AccessReview(user=user, verb=verb, resource="signers", name=name)
        for name in (signer_name, f"{domain}/*")
    )


def privileged(user: UserInfo) -> Access:
    """Return a yes if the user is in `system:masters`, for whom no authorizer is asked."""
    return Access(MASTERS_GROUP in user.groups, f"{MASTERS_GROUP} may do anything")


def ask(authorizer: Authorizer, review: AccessReview) -> Access:
    """Return the authorizer's answer. If it raises an `ApiError`, the answer is no."""
    if access := privileged(review.user):
        return access
    if not hasattr(authorizer, "authorize"):
        raise ArgumentError("an authorizer needs an authorize method; wrap manifests in RBAC")
    try:
        access = expect(Access, authorizer.authorize(review), "an authorizer's answer")
    except ApiError as error:
        return Access(False, f"the authorizer failed: {error}")
    expect(bool, access.allowed, "Access.allowed")
    return access


def refusal(authorizer: Authorizer, *reviews: AccessReview) -> str | None:
    """Return why the first review is refused, or None if any of the reviews is allowed."""
    reasons = []
    for review in reviews:
        access = ask(authorizer, review)
        if access:
            return None
        reasons.append(access.reason)
    first_review, first_reason = reviews[0], reasons[0]
    message = f"the user {quote(first_review.user.username)} may not {first_review}"
    if first_reason:
        message += f": {first_reason}"
    return message


def require(authorizer: Authorizer, *reviews: AccessReview) -> None:
    """Raise `ForbiddenError` unless at least one of the reviews is allowed."""
    if message := refusal(authorizer, *reviews):
        raise ForbiddenError(message)
