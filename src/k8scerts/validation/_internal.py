"""What `validation` lends to the other packages. None of it is public."""

from k8scerts.validation._api import valid_signer_name
from k8scerts.validation._csr import ENCRYPTING_USAGES
from k8scerts.validation._errors import (
    duplicate,
    forbidden,
    invalid,
    not_supported,
    required,
    too_long,
)
from k8scerts.validation._metadata import (
    change_errors,
    content_errors,
    generated_name,
    name_errors,
    namespace_errors,
)
from k8scerts.validation._names import (
    label_problem,
    path_segment_problem,
    service_account_in,
    subdomain_problem,
)
from k8scerts.validation._objects import new_object_errors, status_errors
from k8scerts.validation._pcr_spec import pod_spec_errors
from k8scerts.validation._pcr_status import (
    LONGEST_MESSAGE,
    LONGEST_REASON,
    MOST_CHAIN_BYTES,
    REASON,
    REFRESH_MARGIN,
    SHORTEST_POD_LIFE,
    leaf_name_errors,
    pod_status_errors,
)
from k8scerts.validation._projection import certificate_paths, source_paths, volume_errors
from k8scerts.validation._releases import (
    ANY_GATE,
    DEFAULT_RELEASE,
    FIELDS_ADDED,
    GATED,
    GATES,
    LIFETIMES,
    NEWEST,
    OLDEST,
    SOURCE_FIELDS_ADDED,
    VOLUME_FIELDS_ADDED,
    Change,
    as_release,
    best_version,
    served_versions,
    serves_kind,
)
from k8scerts.validation._selectors import parse_label_selector, selector_errors
from k8scerts.validation._updates import errors_of_update
