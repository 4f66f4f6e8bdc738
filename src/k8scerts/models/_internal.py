"""What `models` lends to the other packages. None of it is public."""

from k8scerts.models._bundle import name_prefix
from k8scerts.models._clients import wire_form
from k8scerts.models._constants import (
    ADMIN_GROUPS,
    AUTHENTICATED_GROUP,
    GROUP,
    KUBELET_SIGNERS,
    MASTERS_GROUP,
    SERVICE_ACCOUNT_PREFIX,
    USAGE_SYNONYMS,
    USAGES,
    AnyKeyType,
    is_reserved,
    key_type_named,
    key_type_of,
)
from k8scerts.models._csr import asks_for_masters, with_condition
from k8scerts.models._kinds import (
    KINDS,
    RequestT,
    ResourceT,
    as_served,
    decode_with_faults,
    expect_model,
)
from k8scerts.models._meta import node_name, service_account_user, why_no_node
from k8scerts.models._object import V1, V1ALPHA1, V1BETA1, ApiObject, ObjectT, as_item
from k8scerts.models._pcr import DECISIONS, DEFAULT_MAX_EXPIRATION_SECONDS, stub_of, with_defaults
from k8scerts.models._selectors import OPERATORS, field_terms, terms_or_none
from k8scerts.models._values import MOST_FAULTS, Reading, is_mapping, read_json
from k8scerts.models._wire import decode, optional_int32, wire_name, without_unknown_fields

__all__ = [
    "ADMIN_GROUPS",
    "AUTHENTICATED_GROUP",
    "DECISIONS",
    "DEFAULT_MAX_EXPIRATION_SECONDS",
    "GROUP",
    "KINDS",
    "KUBELET_SIGNERS",
    "MASTERS_GROUP",
    "MOST_FAULTS",
    "OPERATORS",
    "SERVICE_ACCOUNT_PREFIX",
    "USAGES",
    "USAGE_SYNONYMS",
    "V1",
    "V1ALPHA1",
    "V1BETA1",
    "AnyKeyType",
    "ApiObject",
    "ObjectT",
    "Reading",
    "RequestT",
    "ResourceT",
    "as_item",
    "as_served",
    "asks_for_masters",
    "decode",
    "decode_with_faults",
    "expect_model",
    "field_terms",
    "is_mapping",
    "is_reserved",
    "key_type_named",
    "key_type_of",
    "name_prefix",
    "node_name",
    "optional_int32",
    "read_json",
    "service_account_user",
    "stub_of",
    "terms_or_none",
    "why_no_node",
    "wire_form",
    "wire_name",
    "with_condition",
    "with_defaults",
    "without_unknown_fields",
]
