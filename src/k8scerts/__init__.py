"""What Kubernetes knows about certificates, as values and pure functions.

The models, validation and errors are here. The rest is in `apiserver`, `approval`, `bundles`,
`cleanup`, `kubelet`, `lint`, `pki`, `policy`, `requesting` and `signing`. They all take data and
`now` as arguments. Only `controller`, `testing` and `workload` do I/O.
"""

from k8scerts.errors import (
    AlreadyExistsError,
    ApiError,
    ApprovalError,
    ArgumentError,
    BadRequestError,
    ConflictError,
    ConversionError,
    DecodeError,
    ErrorType,
    FieldError,
    ForbiddenError,
    InternalError,
    InvalidError,
    K8sCertsError,
    NotFoundError,
    PkiError,
    ProjectionError,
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
from k8scerts.validation import Release, validate, validate_projected_volume

__version__ = "0.2.0"

__all__ = [
    "AlreadyExistsError",
    "ApiError",
    "ApprovalError",
    "ArgumentError",
    "BadRequestError",
    "CertificateSigningRequest",
    "ClusterTrustBundle",
    "ConditionType",
    "ConflictError",
    "ConversionError",
    "DecodeError",
    "ErrorType",
    "FieldError",
    "ForbiddenError",
    "InternalError",
    "InvalidError",
    "K8sCertsError",
    "KeyType",
    "NotFoundError",
    "PkiError",
    "PodCertificateRequest",
    "ProjectionError",
    "Release",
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
