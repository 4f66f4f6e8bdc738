"""From an object to its field errors, with the fields and types that kube-apiserver would give.

Start with `validate`, which judges a whole object. Each other function judges one field. None of
them raises for a bad value. Each returns a tuple of all the errors, so an empty tuple means valid.
"""

from k8scerts.validation._api import (
    bundle_name_prefix,
    validate,
    validate_bundle_name,
    validate_certificate_chain,
    validate_conditions,
    validate_projected_volume,
    validate_signer_name,
    validate_trust_bundle,
)
from k8scerts.validation._releases import Release

__all__ = [
    "Release",
    "bundle_name_prefix",
    "validate",
    "validate_bundle_name",
    "validate_certificate_chain",
    "validate_conditions",
    "validate_projected_volume",
    "validate_signer_name",
    "validate_trust_bundle",
]
