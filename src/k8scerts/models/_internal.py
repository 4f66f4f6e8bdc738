"""What `models` lends to the other packages. None of it is public."""

from k8scerts.models._builtin_signers import (
    CURRENT_SIGNERS,
    DEFAULT_DURATION,
    NAME_KINDS,
    NODE_PREFIX,
    NODES_GROUP,
    RULES,
    SHORTEST_CSR_SECONDS,
    broken_rules,
    csr_lifetime,
    dropped_parts,
    willing_signers,
)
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
    decode_with_errors,
    expect_model,
)
from k8scerts.models._lists import (
    as_item,
    has_list_kind,
    is_empty_list,
    is_item,
    opened,
    says_what_it_is,
)
from k8scerts.models._manifests import (
    Manifest,
    dig,
    is_list,
    is_mirror_pod,
    items_at,
    label_of,
    manifest,
    manifests,
    mappings,
    namespace_of,
    service_account_of,
    text_at,
)
from k8scerts.models._meta import node_name, node_user, service_account_user, why_no_node
from k8scerts.models._node_addresses import is_service_name, may_be_a_service, node_names
from k8scerts.models._object import V1, V1ALPHA1, V1BETA1, ApiObject, ObjectT, with_status
from k8scerts.models._pcr import DECISIONS, DEFAULT_MAX_EXPIRATION_SECONDS, stub_of, with_defaults
from k8scerts.models._selectors import OPERATORS, field_terms, terms_or_none
from k8scerts.models._values import MOST_ERRORS, Reading, is_mapping, read_json
from k8scerts.models._wire import decode, optional_int32, wire_name, without_unknown_fields
