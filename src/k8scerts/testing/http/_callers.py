"""Who a request is from, and whom it impersonates."""

from email.message import Message
from functools import partial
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

_ANONYMOUS, _UNAUTHENTICATED_GROUP = "system:anonymous", "system:unauthenticated"
_AUTHENTICATION, _EXTRA = "authentication.k8s.io", "impersonate-extra-"


def with_implied_group(user: UserInfo) -> UserInfo:
    is_anonymous = user.username == _ANONYMOUS or _UNAUTHENTICATED_GROUP in user.groups
    implied = _UNAUTHENTICATED_GROUP if is_anonymous else AUTHENTICATED_GROUP
    return user if implied in user.groups else attrs.evolve(user, groups=[*user.groups, implied])


def impersonated(caller: UserInfo, headers: Message, authorizer: Authorizer) -> UserInfo:
    """The caller itself, if it names nobody. Each part of the other identity needs a right."""
    name, uid = headers.get("Impersonate-User", ""), headers.get("Impersonate-Uid", "")
    groups = headers.get_all("Impersonate-Group", [])
    extra = {
        unquote(key.lower().removeprefix(_EXTRA)): headers.get_all(key, [])
        for key in headers
        if key.lower().startswith(_EXTRA)
    }
    if not name:
        if groups or uid or extra:
            raise BadRequestError("to impersonate a group, a UID or an extra, also name a user")
        return caller

    asked = partial(AccessReview, user=caller, verb="impersonate", group="")
    reviews, usual_groups = [asked(resource="users", name=name)], tuple[str, ...]()
    if account := service_account_in(name):
        reviews = [asked(resource="serviceaccounts", namespace=account[0], name=account[1])]
        usual_groups = service_account_user(*account).groups
    reviews += [asked(resource="groups", name=group) for group in groups]
    reviews += [
        asked(group=_AUTHENTICATION, resource="userextras", subresource=key, name=value)
        for key, values in extra.items()
        for value in values
    ]
    reviews += [asked(group=_AUTHENTICATION, resource="uids", name=uid)] * bool(uid)
    for review in reviews:
        require(authorizer, review)
    return with_implied_group(
        UserInfo(username=name, uid=uid, groups=groups or usual_groups, extra=extra)
    )
