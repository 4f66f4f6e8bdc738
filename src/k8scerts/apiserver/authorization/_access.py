"""The question "may this user do that?", and whoever answers it."""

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
    """A question to an authorizer: may this user do this?"""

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
        """The resource as an RBAC rule names it."""
        return f"{self.resource}/{self.subresource}" if self.subresource else self.resource

    def to_dict(self) -> Body:
        """The SubjectAccessReview to POST. The answer is its `status.allowed`."""
        attributes = attrs.asdict(self, recurse=False)
        user, selector = attributes.pop("user"), attributes.pop("field_selector")
        spec = {
            "user": user.username,
            "uid": user.uid,
            "groups": list(user.groups),
            "extra": thaw(user.extra),
            "resourceAttributes": _without_blanks(
                attributes | {"fieldSelector": selector and {"rawSelector": selector}}
            ),
        }
        head = {"apiVersion": "authorization.k8s.io/v1", "kind": "SubjectAccessReview"}
        return Body(head, spec=_without_blanks(spec))

    def __str__(self) -> str:
        name = self.name and f" {quote(self.name)}"
        where = self.namespace and f" in the namespace {quote(self.namespace)}"
        return f"{excerpt(self.verb)} {excerpt(self.path)}{name}{where}"


def _without_blanks(body: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in body.items() if value}


@attrs.frozen
class Access:
    """An authorizer's answer. It is true when it allows."""

    allowed: bool
    reason: str = ""

    def __bool__(self) -> bool:
        return self.allowed


class Authorizer(Protocol):
    """Any object with this method can stand in for the cluster's authorizer."""

    def authorize(self, review: AccessReview, /) -> Access:
        """Answer one question."""


@attrs.frozen(init=False)
class UnionAuthorizer:
    """Allows what any of its members allows, as `--authorization-mode=Node,RBAC` does."""

    members: tuple[Authorizer, ...]

    def __init__(self, *members: Authorizer) -> None:
        self.__attrs_init__(members)

    def authorize(self, review: AccessReview, /) -> Access:
        """Allow the review if any member does."""
        reasons = []
        for member in self.members:
            if access := ask(member, review):
                return access
            reasons.append(access.reason)
        return Access(False, "; ".join(filter(None, reasons)))


def signer_reviews(user: UserInfo, verb: str, signer_name: str) -> tuple[AccessReview, ...]:
    """The questions behind `approve`, `sign` and `attest`. One yes is enough.

    The second asks for the literal name `<domain>/*`: RBAC itself has no such wildcard.
    """
    names = expect(str, signer_name, "signer_name"), signer_name.partition("/")[0] + "/*"
    return tuple(AccessReview(user=user, verb=verb, resource="signers", name=n) for n in names)


def privileged(user: UserInfo) -> Access:
    return Access(MASTERS_GROUP in user.groups, f"{MASTERS_GROUP} may do anything")


def ask(authorizer: Authorizer, review: AccessReview) -> Access:
    """An authorizer that fails has said no, to this question only."""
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
    """None if any of the reviews is allowed; else why the first is not."""
    answers = []
    for review in reviews:
        answers.append(ask(authorizer, review))
        if answers[-1]:
            return None
    why = answers[0].reason and f": {answers[0].reason}"
    return f"the user {quote(reviews[0].user.username)} may not {reviews[0]}{why}"


def require(authorizer: Authorizer, *reviews: AccessReview) -> None:
    if message := refusal(authorizer, *reviews):
        raise ForbiddenError(message)
