"""Create and update, with no authorization, admission or storage.

Upstream: `BeforeCreate` in staging/src/k8s.io/apiserver/pkg/registry/rest/create.go (Kubernetes),
and `BeforeUpdate` in update.go there. `GenerateName` in
staging/src/k8s.io/apiserver/pkg/storage/names/generate.go.
"""

import secrets
import uuid
from datetime import datetime
from typing import cast

import attrs

from k8scerts._common.arguments import expect
from k8scerts._common.time import utc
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
_SUFFIX_LENGTH = 5


def create(
    obj: ResourceT,
    *,
    user: UserInfo,
    now: datetime,
    uid: str | None = None,
    name_suffix: str | None = None,
    release: Release | str = DEFAULT_RELEASE,
) -> ResourceT:
    """Create an object as kube-apiserver would.

    It does not check permissions, admission, or whether the name is taken. `admit_create` does the
    first two, and `testing.Cluster` all three.

    Args:
        obj: What the client sends.
        user: The caller, who becomes a CSR's requester.
        now: The time of the create.
        uid: Random unless given.
        name_suffix: What completes a `generateName`. Random unless given.
        release: The cluster's release and feature gates.

    Returns:
        The object as it would be stored, with the `resourceVersion` "1".

    Raises:
        InvalidError: The object is not valid. Its `errors` has every fault.

    Examples:
        >>> from k8scerts import apiserver, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> alice = UserInfo(username="alice")
        >>> stored = apiserver.create(testing.make_csr(), user=alice, now=now)
        >>> stored.spec.username, stored.state
        ('alice', 'Pending')
        >>> print(stored.metadata.creation_timestamp)
        2030-01-01 00:00:00+00:00
    """
    meta = expect_model(obj).metadata
    name = meta.name
    if meta.generate_name and not name:
        name = generated_name(meta.generate_name, name_suffix or _random_suffix())
    expect(UserInfo, user, "user")
    stored = resets.for_create(obj, user, name, uid or str(uuid.uuid4()), now)
    if errors := list(new_object_errors(stored, as_release(release))):
        raise InvalidError(obj.kind, name, errors)
    return stored


def _random_suffix() -> str:
    return "".join(secrets.choice(_SUFFIX_LETTERS) for _ in range(_SUFFIX_LENGTH))


def create_errors(
    obj: Resource, *, release: Release | str = DEFAULT_RELEASE
) -> tuple[FieldError, ...]:
    """Return the errors for which `create` would refuse the object.

    An empty tuple means that it is valid. Who creates it, and when, makes no difference. The status
    is not checked, because a create clears it.
    """
    return tuple(new_object_errors(expect_model(obj), as_release(release)))


def accepted(obj: ResourceT, shown_as: str = "") -> ResourceT:
    """Return the object unchanged, or raise `InvalidError` if `create` would refuse it.

    The cluster is taken to have every feature gate that the object needs. `shown_as` is the name
    to use in the error, in place of the object's own.
    """
    if errors := create_errors(obj, release=ANY_GATE):
        raise InvalidError(obj.kind, shown_as or obj.metadata.name, errors)
    return obj


def update(
    new: ResourceT,
    old: ResourceT,
    subresource: Subresource | None = None,
    *,
    now: datetime,
    release: Release | str = DEFAULT_RELEASE,
) -> ResourceT:
    """Write `new` over `old` as kube-apiserver would.

    It does not check permissions or admission, and does not compare or advance the
    `resourceVersion`. `testing.Cluster` does.

    Args:
        new: What the client sends.
        old: What is stored.
        subresource: None, "status" or "approval".
        now: The time of the write.
        release: The cluster's release and feature gates.

    Returns:
        The object as it would be stored. `dropped_fields` says what the write ignores.

    Raises:
        InvalidError: The write is not valid. Its `errors` has every fault.
        BadRequestError: `new` and `old` are of different kinds.
        NotFoundError: The kind has no such subresource.

    Examples:
        An approval is stored only if it is sent to its subresource.

        >>> from k8scerts import apiserver, approval, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> old = apiserver.create(testing.make_csr(), user=testing.ADMIN, now=now)
        >>> new = approval.approve(old, now=now).request
        >>> apiserver.update(new, old, "approval", now=now).state
        'Approved'
        >>> apiserver.update(new, old, now=now).state
        'Pending'
    """
    stored = resets.for_update(new, old, subresource, now)
    if errors := errors_of_update(stored, old, subresource, utc(now), as_release(release)):
        raise InvalidError(new.kind, new.metadata.name, errors)
    if isinstance(stored, PodCertificateRequest):
        # Validation sees fractions of a second; storage does not keep them.
        status = PCRStatus.from_dict(stored.status.to_dict())
        return cast(ResourceT, attrs.evolve(stored, status=status))
    return stored


def update_errors(
    new: ResourceT,
    old: ResourceT,
    subresource: Subresource | None = None,
    *,
    now: datetime,
    release: Release | str = DEFAULT_RELEASE,
) -> tuple[FieldError, ...]:
    """Return the errors for which `update` would refuse the write.

    An empty tuple means that it is valid. The arguments are those of `update`.

    Raises:
        BadRequestError: `new` and `old` are of different kinds.
        NotFoundError: The kind has no such subresource.
    """
    stored = resets.for_update(new, old, subresource, now)
    return errors_of_update(stored, old, subresource, utc(now), as_release(release))
