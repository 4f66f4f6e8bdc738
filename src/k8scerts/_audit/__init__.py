"""What a policy document really does: its tests, its dead rules, and what it gives away.

Every finding here is a decision of the real approver and signer. The search only proposes whom to
ask, and for what.
"""

from k8scerts._audit._dangers import dangers
from k8scerts._audit._doubts import dead_rules, narrow_exclusions, one_sided_spiffe_rules
from k8scerts._audit._sharing import shared_names
from k8scerts._audit._tests import run_tests
from k8scerts._audit._trial import sign_for_trial

__all__ = [
    "dangers",
    "dead_rules",
    "narrow_exclusions",
    "one_sided_spiffe_rules",
    "run_tests",
    "shared_names",
    "sign_for_trial",
]
