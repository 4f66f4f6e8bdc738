"""Create and update, with no authorization, admission or storage."""

import secrets
import uuid
from datetime import datetime
from typing import cast

import attrs

from k8scerts._arguments import expect
from k8scerts._time import utc
from k8scerts.apiserver import _resets as resets
from k8scerts.errors import FieldError, InvalidError
from k8scerts.models import (
    PCRStatus,
    PodCertificateRequest,
    Resource,
    Subresource,
    UserInfo,
)
from k8scerts.models._internal import ResourceT, expect_model
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    ANY_GATE,
    DEFAULT_RELEASE,
    as_release,
    errors_of_update,
    generated_name,
    new_object_errors,
)

# No vowels and no look-alike digits, so that a generated name never spells a word.
_SUFFIX_LETTERS = "bcdfghjklmnpqrstvwxz2456789"


def create(
    obj: ResourceT,
    *,
    user: UserInfo,
    now: datetime,
    uid: str | None = None,
    name_suffix: str | None = None,
    release: Release | str = DEFAULT_RELEASE,
) -> ResourceT:
    """The object as the server would store it, or `InvalidError`.

    `uid`, and the `name_suffix` that completes a `generateName`, are random unless given. The
    `resourceVersion` is "1".
    """
    meta = expect_model(obj).metadata
    name = meta.name
    if meta.generate_name and not name:
        suffix = name_suffix or "".join(secrets.choice(_SUFFIX_LETTERS) for _ in range(5))
        name = generated_name(meta.generate_name, suffix)
    stored = resets.for_create(
        obj, expect(UserInfo, user, "user"), name, uid or str(uuid.uuid4()), now
    )
    if errors := list(new_object_errors(stored, as_release(release))):
        raise InvalidError(obj.kind, name, errors)
    return stored


def create_errors(
    obj: Resource, *, release: Release | str = DEFAULT_RELEASE
) -> tuple[FieldError, ...]:
    """Why `create` would refuse the object. Who creates it, and when, makes no difference."""
    return tuple(new_object_errors(expect_model(obj), as_release(release)))


def accepted(obj: ResourceT, shown_as: str = "") -> ResourceT:
    """The object as it is, if `create` would take it on a cluster with the gates that it needs."""
    if errors := create_errors(obj, release=ANY_GATE):
        raise InvalidError(obj.kind, shown_as or obj.metadata.name, errors)
    return obj


def update(
    new: ResourceT, old: ResourceT, subresource: Subresource | None = None, *, now: datetime
) -> ResourceT:
    """What is stored after `new` is written over `old`, or `InvalidError`.

    `subresource` is None, "status" or "approval". Comparing and advancing `resourceVersion` is
    left to storage, such as `testing.Cluster`.
    """
    stored = resets.for_update(new, old, subresource, now)
    if errors := errors_of_update(stored, old, subresource, utc(now)):
        raise InvalidError(new.kind, new.metadata.name, errors)
    if isinstance(stored, PodCertificateRequest):
        # Validation sees fractions of a second; storage does not keep them.
        status = PCRStatus.from_dict(stored.status.to_dict())
        return cast(ResourceT, attrs.evolve(stored, status=status))
    return stored


def update_errors(
    new: ResourceT, old: ResourceT, subresource: Subresource | None = None, *, now: datetime
) -> tuple[FieldError, ...]:
    """Why `update` would refuse the write as invalid."""
    return errors_of_update(
        resets.for_update(new, old, subresource, now), old, subresource, utc(now)
    )
