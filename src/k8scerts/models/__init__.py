"""The certificate APIs as immutable values, and their wire form in every version.

Start with `from_dict` or `from_client`, which give a `CertificateSigningRequest`, a
`PodCertificateRequest` or a `ClusterTrustBundle`. Fields have Kubernetes' names in snake_case. To
get a changed copy, use `attrs.evolve`.

A model can hold invalid data. Decoding checks only types, and `validation` judges the values.
"""

from k8scerts.models._bundle import ClusterTrustBundle, ClusterTrustBundleSpec
from k8scerts.models._constants import (
    ConditionType,
    KeyType,
    KeyTypeName,
    MLDSAKeyType,
    SignerName,
    Subresource,
    Usage,
)
from k8scerts.models._csr import CertificateSigningRequest, CSRCondition, CSRSpec, CSRStatus
from k8scerts.models._kinds import Request, Resource, ResourceList, from_client, from_dict
from k8scerts.models._meta import ListMeta, ManagedFieldsEntry, ObjectMeta, OwnerReference, UserInfo
from k8scerts.models._pcr import PCRCondition, PCRSpec, PCRStatus, PodCertificateRequest
from k8scerts.models._projection import (
    ClusterTrustBundleProjection,
    PodCertificateProjection,
    ProjectedVolume,
    VolumeProjection,
)
from k8scerts.models._selectors import FieldSelector, LabelRequirement, LabelSelector

__all__ = [
    "CSRCondition",
    "CSRSpec",
    "CSRStatus",
    "CertificateSigningRequest",
    "ClusterTrustBundle",
    "ClusterTrustBundleProjection",
    "ClusterTrustBundleSpec",
    "ConditionType",
    "FieldSelector",
    "KeyType",
    "KeyTypeName",
    "LabelRequirement",
    "LabelSelector",
    "ListMeta",
    "MLDSAKeyType",
    "ManagedFieldsEntry",
    "ObjectMeta",
    "OwnerReference",
    "PCRCondition",
    "PCRSpec",
    "PCRStatus",
    "PodCertificateProjection",
    "PodCertificateRequest",
    "ProjectedVolume",
    "Request",
    "Resource",
    "ResourceList",
    "SignerName",
    "Subresource",
    "Usage",
    "UserInfo",
    "VolumeProjection",
    "from_client",
    "from_dict",
]
