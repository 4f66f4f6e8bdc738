"""X.509 certificates and PKCS#10 requests, read as Go and so Kubernetes read them.

Start with `load_certificates`, which reads a file's content into `Certificate` objects, or with
`CertificateRequest.from_pem`. `Name`, `AlternativeNames` and `Extension` say what goes into a new
certificate. To verify a chain, use `k8scerts.bundles.verify_chain`.

`cryptography`'s loaders accept some inputs that Go refuses, and refuse some that Go accepts. So
they cannot say what Kubernetes will do, and this package reads the structure itself. It leaves
every key, hash and signature to `cryptography`.
"""

from typing import TYPE_CHECKING

# The files beside this one define the public values. Pickles name them, so they cannot move.
from k8scerts.pki._alternative_names import AlternativeNames
from k8scerts.pki._certificate import Certificate
from k8scerts.pki._extensions import Extension
from k8scerts.pki._keys import KeyAlgorithm, KeyInfo
from k8scerts.pki._name import Name
from k8scerts.pki._name_constraints import NameConstraints
from k8scerts.pki._request import CertificateRequest
from k8scerts.pki._signatures import SignatureAlgorithm
from k8scerts.pki.building._extensions import (
    authority_info_access,
    certificate_policies,
    crl_distribution_points,
)
from k8scerts.pki.recognizing._loading import CertificateSource, load_certificates

if TYPE_CHECKING:
    from k8scerts.pki.crypto._key_types import PrivateKey, PublicKey
else:

    def __getattr__(name: str) -> object:
        """Import the key types on first use, as most runs of the command need no `cryptography`."""
        if name not in ("PrivateKey", "PublicKey"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from k8scerts.pki.crypto import _key_types

        return getattr(_key_types, name)


__all__ = [
    "AlternativeNames",
    "Certificate",
    "CertificateRequest",
    "CertificateSource",
    "Extension",
    "KeyAlgorithm",
    "KeyInfo",
    "Name",
    "NameConstraints",
    "PrivateKey",
    "PublicKey",
    "SignatureAlgorithm",
    "authority_info_access",
    "certificate_policies",
    "crl_distribution_points",
    "load_certificates",
]
