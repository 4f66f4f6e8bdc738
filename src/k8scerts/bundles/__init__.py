"""Trust bundles: building them, publishing them, and checking what they vouch for.

Start with `build`, which makes a valid bundle from certificates. `plan_publication` says which
writes put it on a server, and `verify_chain` checks a certificate against its anchors.
"""

from k8scerts.bundles._anchors import Anchors, Dropped, DropReason, collect_anchors
from k8scerts.bundles._apiserver import (
    apiserver_bundle,
    plan_apiserver_bundle,
    root_ca_config_map,
    token_secret_ca,
)
from k8scerts.bundles._checks import strict_tls_faults, verify_chain
from k8scerts.bundles._publication import BuiltBundle, Publication, build, plan_publication
from k8scerts.bundles._write import BundleWrite

__all__ = [
    "Anchors",
    "BuiltBundle",
    "BundleWrite",
    "DropReason",
    "Dropped",
    "Publication",
    "apiserver_bundle",
    "build",
    "collect_anchors",
    "plan_apiserver_bundle",
    "plan_publication",
    "root_ca_config_map",
    "strict_tls_faults",
    "token_secret_ca",
    "verify_chain",
]
