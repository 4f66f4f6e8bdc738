"""The strings that Kubernetes knows. The fields that hold them are open: any `str` will do.

Upstream: the constants in staging/src/k8s.io/api/certificates/v1/types.go (Kubernetes).
"""

from enum import StrEnum
from typing import Literal, TypeAlias

from k8scerts._common.arguments import expect
from k8scerts._common.text import quote, suggestion
from k8scerts.errors import ArgumentError
from k8scerts.pki import KeyAlgorithm, KeyInfo

GROUP = "certificates.k8s.io"
MASTERS_GROUP = "system:masters"
ADMIN_GROUPS = (MASTERS_GROUP, "kubeadm:cluster-admins")
AUTHENTICATED_GROUP = "system:authenticated"
SERVICE_ACCOUNT_PREFIX = "system:serviceaccount:"


class SignerName(StrEnum):
    """The signer names that Kubernetes defines. A field takes any other name too."""

    KUBE_APISERVER_CLIENT = "kubernetes.io/kube-apiserver-client"
    KUBELET_CLIENT = "kubernetes.io/kube-apiserver-client-kubelet"
    KUBELET_SERVING = "kubernetes.io/kubelet-serving"
    LEGACY_UNKNOWN = "kubernetes.io/legacy-unknown"
    KUBE_APISERVER_SERVING = "kubernetes.io/kube-apiserver-serving"  # only of trust bundles
    SERVICE_SERVING = "kubernetes.io/service-serving"  # for pods, from 1.38 behind a gate


class ConditionType(StrEnum):
    """The condition types that Kubernetes knows. A CSR may have others too."""

    APPROVED = "Approved"
    DENIED = "Denied"
    FAILED = "Failed"
    ISSUED = "Issued"


class Usage(StrEnum):
    """The values of a CSR's `spec.usages`."""

    SIGNING = "signing"
    DIGITAL_SIGNATURE = "digital signature"
    CONTENT_COMMITMENT = "content commitment"
    KEY_ENCIPHERMENT = "key encipherment"
    KEY_AGREEMENT = "key agreement"
    DATA_ENCIPHERMENT = "data encipherment"
    CERT_SIGN = "cert sign"
    CRL_SIGN = "crl sign"
    ENCIPHER_ONLY = "encipher only"
    DECIPHER_ONLY = "decipher only"
    ANY = "any"
    SERVER_AUTH = "server auth"
    CLIENT_AUTH = "client auth"
    CODE_SIGNING = "code signing"
    EMAIL_PROTECTION = "email protection"
    SMIME = "s/mime"
    IPSEC_END_SYSTEM = "ipsec end system"
    IPSEC_TUNNEL = "ipsec tunnel"
    IPSEC_USER = "ipsec user"
    TIMESTAMPING = "timestamping"
    OCSP_SIGNING = "ocsp signing"
    MICROSOFT_SGC = "microsoft sgc"
    NETSCAPE_SGC = "netscape sgc"


class KeyType(StrEnum):
    """The keys that a pod may ask the kubelet for."""

    RSA3072 = "RSA3072"
    RSA4096 = "RSA4096"
    ECDSAP256 = "ECDSAP256"
    ECDSAP384 = "ECDSAP384"
    ECDSAP521 = "ECDSAP521"
    ED25519 = "ED25519"

    @classmethod
    def _missing_(cls, value: object) -> "KeyType | None":
        return cls.__members__.get(value.upper()) if isinstance(value, str) else None


# They are not in `KeyType`, so that a program which allows all of those does not take these too.
class MLDSAKeyType(StrEnum):
    """The keys that a pod may ask for from 1.38 on, with the gate `PodCertificateMLDSA`."""

    MLDSA44 = "MLDSA44"
    MLDSA65 = "MLDSA65"
    MLDSA87 = "MLDSA87"


AnyKeyType: TypeAlias = KeyType | MLDSAKeyType
KeyTypeName: TypeAlias = (
    AnyKeyType
    | Literal["RSA3072", "RSA4096", "ECDSAP256", "ECDSAP384", "ECDSAP521", "ED25519", "Ed25519"]
    | Literal["MLDSA44", "MLDSA65", "MLDSA87"]
)
"""A key type, as a member of `KeyType` or as text."""

Subresource: TypeAlias = Literal["approval", "status"]
"""Where a decision is written."""
USAGES: frozenset[str] = frozenset(Usage)
USAGE_SYNONYMS: dict[str, str] = {
    Usage.SIGNING: Usage.DIGITAL_SIGNATURE,
    Usage.SMIME: Usage.EMAIL_PROTECTION,
}

# By size in bytes, as Kubernetes measures: a modulus of 3068 bits passes for RSA3072.
_KEY_TYPES: dict[tuple[KeyAlgorithm, int], AnyKeyType] = {
    (KeyAlgorithm.RSA, 384): KeyType.RSA3072,
    (KeyAlgorithm.RSA, 512): KeyType.RSA4096,
    (KeyAlgorithm.ECDSA, 32): KeyType.ECDSAP256,
    (KeyAlgorithm.ECDSA, 48): KeyType.ECDSAP384,
    (KeyAlgorithm.ECDSA, 66): KeyType.ECDSAP521,
    (KeyAlgorithm.ED25519, 32): KeyType.ED25519,
    (KeyAlgorithm.MLDSA, 1312): MLDSAKeyType.MLDSA44,
    (KeyAlgorithm.MLDSA, 1952): MLDSAKeyType.MLDSA65,
    (KeyAlgorithm.MLDSA, 2592): MLDSAKeyType.MLDSA87,
}


def key_type_named(name: str) -> AnyKeyType:
    """Return the key type of this name, in any case, or raise `ArgumentError`."""
    known = {str(key_type): key_type for key_type in _KEY_TYPES.values()}
    if expect(str, name, "a key type").upper() not in known:
        raise ArgumentError(f"{quote(name)} is not a key type; {suggestion(name, known)}")
    return known[name.upper()]


def key_type_of(key: KeyInfo) -> AnyKeyType | None:
    """Return the type of a key, or None if a pod may not have such a key."""
    size_in_bytes = (key.bits + 7) // 8
    return _KEY_TYPES.get((key.algorithm, size_in_bytes))


def is_reserved(signer_name: str) -> bool:
    """Return whether the name is in Kubernetes' own domain."""
    domain = signer_name.partition("/")[0]
    return domain == "kubernetes.io" or domain.endswith(".kubernetes.io")


KUBELET_SIGNERS = (SignerName.KUBELET_CLIENT, SignerName.KUBELET_SERVING)
