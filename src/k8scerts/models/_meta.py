"""Object metadata, and the identity of a caller.

Upstream: the types in staging/src/k8s.io/apimachinery/pkg/apis/meta/v1/types.go (Kubernetes).
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import attrs

from k8scerts._common.arguments import expect_all, string_map, strings, strings_map, type_checked
from k8scerts._common.text import quote
from k8scerts._common.time import optional_utc
from k8scerts._frozen import EMPTY, freeze
from k8scerts.models._builtin_signers import NODE_PREFIX, NODES_GROUP
from k8scerts.models._constants import AUTHENTICATED_GROUP, SERVICE_ACCOUNT_PREFIX
from k8scerts.models._wire import Record


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class UserInfo:
    """Who is calling, as authentication found.

    Attributes:
        username: Such as `alice`, `system:node:n1` or `system:serviceaccount:shop:web`.
        uid: An ID that tells this user from an earlier one of the same name. It may be empty.
        groups: The user's groups. None is added for you, not even `system:authenticated`.
        extra: Whatever else the authenticator said.
    """

    username: str = ""
    uid: str = ""
    groups: tuple[str, ...] = attrs.field(default=(), converter=strings)
    extra: Mapping[str, tuple[str, ...]] = attrs.field(default=EMPTY, converter=strings_map)


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class OwnerReference(Record):
    """One entry of `metadata.ownerReferences`. An object is deleted when all its owners are gone.

    Attributes:
        api_version: The owner's API version.
        kind: The owner's kind.
        name: The owner's name.
        uid: The owner's UID.
        controller: Whether this owner manages the object. At most one may.
        block_owner_deletion: Whether a foreground deletion of the owner waits for this object.
    """

    api_version: str = ""
    kind: str = ""
    name: str = ""
    uid: str = ""
    controller: bool | None = None
    block_owner_deletion: bool | None = None


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ManagedFieldsEntry(Record):
    """One entry of `metadata.managedFields`: who set which fields. It is kept, but not judged.

    Attributes:
        manager: The program that wrote the fields.
        operation: `Apply` or `Update`.
        api_version: The version in which the fields are named.
        time: When the entry last changed.
        fields_type: The format of `fields_v1`.
        fields_v1: The fields, in their wire form.
        subresource: Where the write was sent, or "" for the object itself.
    """

    manager: str = ""
    operation: str = ""
    api_version: str = ""
    time: datetime | None = attrs.field(default=None, converter=optional_utc)
    fields_type: str = ""
    fields_v1: Any = attrs.field(default=None, converter=freeze)
    subresource: str = ""


def _owners(values: Iterable[OwnerReference]) -> tuple[OwnerReference, ...]:
    return expect_all(OwnerReference, values, "owner_references")


def _entries(values: Iterable[ManagedFieldsEntry]) -> tuple[ManagedFieldsEntry, ...]:
    return expect_all(ManagedFieldsEntry, values, "managed_fields")


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ObjectMeta(Record):
    """An object's `metadata`.

    Attributes:
        name: The object's name.
        generate_name: If there is no name, the server makes one by adding a suffix to this.
        namespace: Of our three kinds, only a PodCertificateRequest has one.
        self_link: An old field, which servers no longer set.
        uid: Set by the server. It tells the object from an earlier one of the same name.
        resource_version: Set by the server at each write. An update that carries an old one fails.
        generation: A count of changes to the spec, for the kinds that keep one.
        creation_timestamp: When the object was created, by the server's clock.
        deletion_timestamp: Set while the object is being deleted, and a finalizer holds it back.
        deletion_grace_period_seconds: Set along with `deletion_timestamp`.
        labels: Pairs by which objects are selected.
        annotations: Any other pairs. `repr` shows only their keys.
        owner_references: The objects that own this one.
        finalizers: Names that must all be removed before the object can go.
        managed_fields: Who set which fields.
    """

    name: str = ""
    generate_name: str = ""
    namespace: str = ""
    self_link: str = ""
    uid: str = ""
    resource_version: str = ""
    generation: int = 0
    creation_timestamp: datetime | None = attrs.field(default=None, converter=optional_utc)
    deletion_timestamp: datetime | None = attrs.field(default=None, converter=optional_utc)
    deletion_grace_period_seconds: int | None = None
    labels: Mapping[str, str] = attrs.field(default=EMPTY, converter=string_map)
    # kubectl keeps a copy of the whole manifest in one, with whatever was pasted into it.
    annotations: Mapping[str, str] = attrs.field(
        default=EMPTY, converter=string_map, repr=lambda values: f"<keys {list(values)}>"
    )
    owner_references: tuple[OwnerReference, ...] = attrs.field(default=(), converter=_owners)
    finalizers: tuple[str, ...] = attrs.field(default=(), converter=strings)
    managed_fields: tuple[ManagedFieldsEntry, ...] = attrs.field(
        default=(), converter=_entries, repr=False
    )


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ListMeta(Record):
    """The metadata of a list.

    Attributes:
        self_link: An old field, which servers no longer set.
        resource_version: Where a watch must start in order to miss nothing.
        continue_token: The field `continue`, with which to ask for the next page, if there is one.
        remaining_item_count: About how many items are on the later pages.
    """

    self_link: str = ""
    resource_version: str = ""
    continue_token: str = attrs.field(default="", metadata={"wire_name": "continue"})
    remaining_item_count: int | None = None


def node_name(user: UserInfo) -> str | None:
    """Return the name of the node that the caller is, or None. A node must be in the group too."""
    if user.username.startswith(NODE_PREFIX) and NODES_GROUP in user.groups:
        return user.username.removeprefix(NODE_PREFIX)
    return None


def why_no_node(user: UserInfo) -> str:
    """Return the words for a caller whose `node_name` is None."""
    words = f"{quote(user.username)} is not a node"
    if user.username.startswith(NODE_PREFIX) and NODES_GROUP not in user.groups:
        words += f", as it is not in the group {quote(NODES_GROUP)}"
    return words


def service_account_user(namespace: str, name: str) -> UserInfo:
    """Return a service account as a caller, with the groups that authentication gives it."""
    groups = "system:serviceaccounts", f"system:serviceaccounts:{namespace}", AUTHENTICATED_GROUP
    return UserInfo(username=f"{SERVICE_ACCOUNT_PREFIX}{namespace}:{name}", groups=groups)


def node_user(node_name: str) -> UserInfo:
    """Return a node as a caller, with the groups that authentication gives it."""
    return UserInfo(username=NODE_PREFIX + node_name, groups=[NODES_GROUP, AUTHENTICATED_GROUP])
