"""What `policy` lends to the other packages. None of it is public."""

from k8scerts.policy._allow_list import lifetime_faults, unlisted_extras
from k8scerts.policy._networks import Network, allowed_networks, barred_networks, is_inside
from k8scerts.policy._patterns import dns_patterns, fits
from k8scerts.policy._protocols import answer_of, invalid_csr

__all__ = [
    "Network",
    "allowed_networks",
    "answer_of",
    "barred_networks",
    "dns_patterns",
    "fits",
    "invalid_csr",
    "is_inside",
    "lifetime_faults",
    "unlisted_extras",
]
