"""Which release of Kubernetes has which version, field and gate. A release is its minor number.

Upstream: `defaultVersionedKubernetesFeatureGates` and `defaultKubernetesFeatureGateDependencies` in
pkg/features/kube_features.go, and zz_generated.prerelease-lifecycle.go in each version's folder
under staging/src/k8s.io/api/certificates (Kubernetes).
"""

import re
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import attrs

from k8scerts._common.arguments import expect, wrong_type
from k8scerts._common.text import quote, suggestion
from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts.errors import ArgumentError
from k8scerts.models._internal import V1, V1ALPHA1, V1BETA1

OLDEST, _DEFAULT, NEWEST = 19, 37, 38
_NEVER = 999
_VERSION = re.compile(r"v?1\.(?P<minor>[0-9]{2})(?:\.[0-9]+(?:[-+][\w.+-]*)?)?")


class Lifetime(NamedTuple):
    """The releases in which an API version of a kind came, was deprecated, and went."""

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


class Gate(NamedTuple):
    """The releases in which a feature gate came, and was turned on by default."""

    added: int
    on_by_default: int = _NEVER
    needs: str = ""  # another gate


GATES = {
    "AllowDNSOnlyNodeCSR": Gate(31),
    "AllowInsecureKubeletCertificateSigningRequests": Gate(31),
    "AtomicWriteVolumeUserFields": Gate(37, 38),
    "CertificateSigningRequestMLDSA": Gate(38),
    "ClusterTrustBundle": Gate(27, 37),
    "ClusterTrustBundleProjection": Gate(29, 37, needs="ClusterTrustBundle"),
    "KubeAPIServerWorkloadsTrust": Gate(38),
    "KubeServingCertificatesSigner": Gate(38),
    "PodCertificateMLDSA": Gate(38),
    "PodCertificateRequest": Gate(34, 37),
}
# The gate without which a kind is not served, or a field of a volume is dropped.
GATED = {
    "ClusterTrustBundle": "ClusterTrustBundle",
    "PodCertificateRequest": "PodCertificateRequest",
    "clusterTrustBundle": "ClusterTrustBundleProjection",
    "clusterTrustBundle.user": "AtomicWriteVolumeUserFields",
    "defaultUser": "AtomicWriteVolumeUserFields",
    "podCertificate": "PodCertificateRequest",
    "podCertificate.user": "AtomicWriteVolumeUserFields",
}


class Change(Enum):
    """Each rule that differs between releases: its first release, and its row in the manual."""

    NAMESPACE_CONTROLLER_WATCHES = 32, "The namespace controller may watch every kind."
    BOTH_DECISIONS_AT_CONDITIONS = (
        34,
        "Approved together with Denied is reported at `status.conditions`, not at a `type`.",
    )
    POD_LEAF_NAMES_ARE_CHECKED = (
        35,
        "The DNS names and email addresses of a pod's leaf are checked.",
    )
    UNISSUED_CSRS_ARE_DELETED = (
        35,
        "An approved CSR that is never issued is deleted after 24 hours.",
    )
    KUBELET_RECORDS_EVENTS = 35, "The kubelet records events for denied and overdue certificates."
    GATES_NEED_THEIR_DEPENDENCIES = (
        35,
        "The gate `ClusterTrustBundleProjection` needs `ClusterTrustBundle`, or nothing starts.",
    )
    KEY_GOES_IN_A_STUB = (
        36,
        "The kubelet sends a stub request. A missing key or proof is reported at `spec`.",
    )
    POD_OWNER_IS_V1 = 36, "A PCR's owner has the `apiVersion` `v1`, not `core/v1`."
    SIGNER_MUST_BE_MOUNTED = 37, "A node may ask only a signer that the pod mounts."
    OWNER_ERRORS_HAVE_AN_INDEX = 37, "An error in an owner reference has that reference's index."
    POD_CONDITIONS_HAVE_REQUIRED_FIELDS = (
        37,
        "In a PCR's conditions, an empty field is Required, and a repeat is reported at the entry.",
    )

    def __init__(self, since: int, text: str) -> None:
        self.since, self.text = since, text

    def holds_in(self, release: "Release") -> bool:
        return release.minor >= self.since


def _short_version(version: str) -> str:
    """Return `1.34` for a version such as `v1.34.2-gke.1`."""
    match = _VERSION.fullmatch(expect(str, version, "a release"))
    if not match or not OLDEST <= int(match["minor"]) <= NEWEST:
        raise ArgumentError(f"{quote(version)} is not a release from 1.{OLDEST} to 1.{NEWEST}")
    return f"1.{match['minor']}"


def _gate_named(name: str) -> Gate:
    if name not in GATES:
        fix = suggestion(name, GATES)
        raise ArgumentError(f"{quote(name)} is not a gate of the certificate APIs; {fix}")
    return GATES[name]


def _gates(values: Mapping[str, bool]) -> Mapping[str, bool]:
    if not isinstance(values, Mapping):
        raise wrong_type("feature_gates", "a mapping from names to True or False", values)
    for name, value in values.items():
        _gate_named(name)
        expect(bool, value, name)
    return FrozenMap(values)


@attrs.frozen
class Release:
    """A release of Kubernetes and its feature gates.

    Wherever a function takes a `Release`, it also takes text such as "1.34".

    Args:
        version: From 1.19 to 1.38. It may be as `kubectl version` prints it.
        feature_gates: Those that the cluster sets. The others have their defaults.

    Raises:
        ArgumentError: The version is out of range, or that release has no such gate.

    Examples:
        >>> Release("v1.35.6").is_enabled("PodCertificateRequest")
        False
        >>> Release("1.35", {"PodCertificateRequest": True}).is_enabled("PodCertificateRequest")
        True
    """

    version: str = attrs.field(default=f"1.{_DEFAULT}", converter=_short_version)
    feature_gates: Mapping[str, bool] = attrs.field(default=EMPTY, converter=_gates)

    def __attrs_post_init__(self) -> None:
        for name in self.feature_gates:
            if self.minor < GATES[name].added:
                raise ArgumentError(
                    f"Kubernetes {self} has no gate {name}, which came in 1.{GATES[name].added}"
                )

    @property
    def minor(self) -> int:
        """The minor number, such as 37 for 1.37."""
        return int(self.version.removeprefix("1."))

    def is_enabled(self, gate: str) -> bool:
        """Return whether a feature gate is on.

        Raises:
            ArgumentError: It is not a gate of the certificate APIs.
        """
        is_on_by_default = self.minor >= _gate_named(gate).on_by_default
        return self.feature_gates.get(gate, is_on_by_default)

    def __str__(self) -> str:
        return self.version


DEFAULT_RELEASE = Release()
# For building and signing, where it is the server that decides what its gates let in.
ANY_GATE = Release(f"1.{NEWEST}", dict.fromkeys(GATES, True))


def as_release(release: Release | str) -> Release:
    return release if isinstance(release, Release) else Release(release)


def gate_fix(gate: str) -> str:
    return f"this needs 1.{GATES[gate].added} or later with --feature-gates={gate}=true"


def served_versions(kind: str, minor: int) -> list[str]:
    """Return the API versions that a release has of a kind, with the best first."""
    return [name for name, life in LIFETIMES[kind].items() if life.added <= minor < life.removed]


def best_version(kind: str, release: Release) -> str:
    return served_versions(kind, release.minor)[0]


def serves_kind(release: Release, kind: str) -> bool:
    """Return whether the release has the kind, and the cluster has not turned its gate off.

    A gate that is only off by default counts as on, because whoever uses the kind has turned it on.
    """
    is_gated_off = release.feature_gates.get(GATED.get(kind, "")) is False
    return bool(served_versions(kind, release.minor)) and not is_gated_off
