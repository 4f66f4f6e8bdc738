"""What `policy` lends to the other packages. None of it is public."""

from k8scerts.policy._allow_list import lifetime_faults, unlisted_extras
from k8scerts.policy._answers import refusal_by
from k8scerts.policy._combining import reviewed_decision
from k8scerts.policy._networks import Network, allowed_networks, barred_networks, is_inside
from k8scerts.policy._patterns import fits, path_matcher, warn_of_dead_patterns
from k8scerts.policy._protocols import answer_of, expect_policy, invalid_csr
from k8scerts.policy.document._dangers import Danger, dangers
from k8scerts.policy.document._doubts import dead_rules, narrow_exclusions
from k8scerts.policy.document._reader import read_document
