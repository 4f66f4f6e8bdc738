"""Which release of Kubernetes has which version, and which field. Releases are 1.<minor>."""

import re
from typing import NamedTuple

from k8scerts._arguments import expect
from k8scerts._text import quote
from k8scerts.errors import ArgumentError
from k8scerts.models._internal import V1, V1ALPHA1, V1BETA1

OLDEST, NEWEST = 19, 37
_NEVER = 999


class Lifetime(NamedTuple):
    added: int
    deprecated: int = _NEVER
    removed: int = _NEVER


# The best version of each kind comes first.
LIFETIMES = {
    "CertificateSigningRequest": {V1: Lifetime(19), V1BETA1: Lifetime(12, 19, 22)},
    "ClusterTrustBundle": {
        V1: Lifetime(37),
        V1BETA1: Lifetime(33, 37, 40),
        V1ALPHA1: Lifetime(27, 34, 37),
    },
    "PodCertificateRequest": {
        V1: Lifetime(37),
        V1BETA1: Lifetime(35, 37, 40),
        V1ALPHA1: Lifetime(34, 35, 35),
    },
}

# Fields that are younger than their kind.
FIELDS_ADDED = {
    "CertificateSigningRequest": {"spec.expirationSeconds": 22},
    "ClusterTrustBundle": {},
    "PodCertificateRequest": {"spec.unverifiedUserAnnotations": 35, "spec.stubPKCS10Request": 36},
}
VOLUME_FIELDS_ADDED = {"defaultUser": 37}
SOURCE_FIELDS_ADDED = {
    "clusterTrustBundle": 29,
    "clusterTrustBundle.user": 37,
    "podCertificate": 34,
    "podCertificate.userAnnotations": 35,
    "podCertificate.user": 37,
}


def minor_of(release: str) -> int:
    """From `1.34`, or from `v1.34.2-eks-1` as `kubectl version` prints it."""
    match = re.fullmatch(
        r"v?1\.([0-9]{2})(?:\.[0-9]+(?:[-+][\w.+-]*)?)?", expect(str, release, "release")
    )
    if not match or not OLDEST <= int(match[1]) <= NEWEST:
        raise ArgumentError(f"{quote(release)} is not a release from 1.{OLDEST} to 1.{NEWEST}")
    return int(match[1])


def served_versions(kind: str, minor: int) -> list[str]:
    return [name for name, life in LIFETIMES[kind].items() if life.added <= minor < life.removed]
