"""What Kubernetes knows about certificates, as values and pure functions.

The models, validation and errors are here. The rest is in `apiserver`, `approval`, `bundles`,
`cleanup`, `kubelet`, `lint`, `pki`, `signing` and `testing`. The caller owns the network, the
files and the clock.
"""

from k8scerts.errors import (
    ApiError,
    DecodeError,
    ErrorType,
    FieldError,
    InvalidError,
    K8sCertsError,
    PkiError,
    SigningError,
)
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    ConditionType,
    KeyType,
    PodCertificateRequest,
    Resource,
    ResourceList,
    SignerName,
    Usage,
    UserInfo,
    from_client,
    from_dict,
)
from k8scerts.validation import validate, validate_projected_volume

__version__ = "0.1.0"

__all__ = [
    "ApiError",
    "CertificateSigningRequest",
    "ClusterTrustBundle",
    "ConditionType",
    "DecodeError",
    "ErrorType",
    "FieldError",
    "InvalidError",
    "K8sCertsError",
    "KeyType",
    "PkiError",
    "PodCertificateRequest",
    "Resource",
    "ResourceList",
    "SignerName",
    "SigningError",
    "Usage",
    "UserInfo",
    "from_client",
    "from_dict",
    "validate",
    "validate_projected_volume",
]
