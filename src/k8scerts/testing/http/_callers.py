"""Who a request is from, and whom it impersonates.

Upstream: `WithImpersonation` and `buildImpersonationRequests` in
staging/src/k8s.io/apiserver/pkg/endpoints/filters/impersonation/impersonation.go (Kubernetes).
"""

from collections.abc import Sequence
from email.message import Message
from urllib.parse import unquote

import attrs

from k8scerts.apiserver import AccessReview, Authorizer
from k8scerts.apiserver._internal import require
from k8scerts.errors import BadRequestError
from k8scerts.models import UserInfo
from k8scerts.models._internal import (
    AUTHENTICATED_GROUP,
    service_account_user,
)
from k8scerts.validation._internal import service_account_in

_ANONYMOUS = "system:anonymous"
_UNAUTHENTICATED_GROUP = "system:unauthenticated"
_AUTHENTICATION = "authentication.k8s.io"
_EXTRA_PREFIX = "impersonate-extra-"


def with_implied_group(user: UserInfo) -> UserInfo:
    """Return the user in `system:authenticated`, or in `system:unauthenticated` if anonymous."""
    is_anonymous = user.username == _ANONYMOUS or _UNAUTHENTICATED_GROUP in user.groups
    implied = _UNAUTHENTICATED_GROUP if is_anonymous else AUTHENTICATED_GROUP
    if implied in user.groups:
        return user
    return attrs.evolve(user, groups=[*user.groups, implied])


def impersonated(caller: UserInfo, headers: Message, authorizer: Authorizer) -> UserInfo:
    """Return the user whom the `Impersonate-` headers name, or the caller if they name nobody.

    Raises:
        ForbiddenError: The caller may not impersonate some part of that identity.
        BadRequestError: The headers name a group, a UID or an extra, but no user.
    """
    name = headers.get("Impersonate-User", "")
    uid = headers.get("Impersonate-Uid", "")
    groups: Sequence[str] = headers.get_all("Impersonate-Group", [])
    extra = _extra(headers)
    if not name:
        if groups or uid or extra:
            raise BadRequestError("to impersonate a group, a UID or an extra, also name a user")
        return caller

    def require_right(resource: str, group: str = "", **details: str) -> None:
        review = AccessReview(
            user=caller, verb="impersonate", group=group, resource=resource, **details
        )
        require(authorizer, review)

    account = service_account_in(name)
    if account:
        namespace, account_name = account
        require_right("serviceaccounts", namespace=namespace, name=account_name)
    else:
        require_right("users", name=name)
    for group in groups:
        require_right("groups", name=group)
    for key, values in extra.items():
        for value in values:
            require_right("userextras", _AUTHENTICATION, subresource=key, name=value)
    if uid:
        require_right("uids", _AUTHENTICATION, name=uid)

    if account and not groups:  # A service account's usual groups need no right of their own.
        groups = service_account_user(*account).groups
    return with_implied_group(UserInfo(username=name, uid=uid, groups=groups, extra=extra))


def _extra(headers: Message) -> dict[str, list[str]]:
    """Return the values of the `Impersonate-Extra-` headers, by the rest of the header's name."""
    extra = {}
    for header in headers:
        if header.lower().startswith(_EXTRA_PREFIX):
            key = unquote(header.lower().removeprefix(_EXTRA_PREFIX))
            extra[key] = headers.get_all(header, [])
    return extra
