"""Object metadata, and the identity of a caller."""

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
    """Who is calling, as authentication found."""

    username: str = ""
    uid: str = ""
    groups: tuple[str, ...] = attrs.field(default=(), converter=strings)
    extra: Mapping[str, tuple[str, ...]] = attrs.field(default=EMPTY, converter=strings_map)


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class OwnerReference(Record):
    """One entry of `metadata.ownerReferences`."""

    api_version: str = ""
    kind: str = ""
    name: str = ""
    uid: str = ""
    controller: bool | None = None
    block_owner_deletion: bool | None = None


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ManagedFieldsEntry(Record):
    """One entry of `metadata.managedFields`. It is kept, but not judged."""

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
    """An object's `metadata`."""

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
    """The metadata of a list, with its version and paging."""

    self_link: str = ""
    resource_version: str = ""
    continue_token: str = attrs.field(default="", metadata={"wire_name": "continue"})
    remaining_item_count: int | None = None


def node_name(user: UserInfo) -> str | None:
    """None unless the caller is a node, which takes both the name and the group."""
    is_node = user.username.startswith(NODE_PREFIX) and NODES_GROUP in user.groups
    return user.username.removeprefix(NODE_PREFIX) if is_node else None


def why_no_node(user: UserInfo) -> str:
    """For a caller whose `node_name` is None."""
    lacks_group = user.username.startswith(NODE_PREFIX) and NODES_GROUP not in user.groups
    cause = f", as it is not in the group {quote(NODES_GROUP)}" * lacks_group
    return f"{quote(user.username)} is not a node{cause}"


def service_account_user(namespace: str, name: str) -> UserInfo:
    """A service account as a caller, with the groups that authentication gives it."""
    groups = "system:serviceaccounts", f"system:serviceaccounts:{namespace}", AUTHENTICATED_GROUP
    return UserInfo(username=f"{SERVICE_ACCOUNT_PREFIX}{namespace}:{name}", groups=groups)


def node_user(node_name: str) -> UserInfo:
    """A node as a caller."""
    return UserInfo(username=NODE_PREFIX + node_name, groups=[NODES_GROUP, AUTHENTICATED_GROUP])
