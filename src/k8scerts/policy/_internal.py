"""What `policy` lends to the other packages. None of it is public."""

from k8scerts.policy._allow_list import PATTERN_FIELDS, Ask, lifetime_faults, unlisted_extras
from k8scerts.policy._answers import refusal_by
from k8scerts.policy._combining import reviewed_decision
from k8scerts.policy._networks import Network, allowed_networks, barred_networks, is_inside
from k8scerts.policy._patterns import fits, path_matcher, warn_of_dead_patterns
from k8scerts.policy._protocols import answer_of, expect_policy, invalid_csr
from k8scerts.policy.document._document import rules_with_paths, with_namespace_labels
from k8scerts.policy.document._reader import read_document
from k8scerts.policy.document._requesters import (
    NAME_LABEL,
    Labels,
    Requester,
    Requesters,
    is_among,
    requester_of,
)
from k8scerts.policy.document._rules import POD_NAME_FIELDS, CSRRule, PodRule, Rule
from k8scerts.policy.document._tests import Test, labelled
