"""Choosing the API version in which a controller reads and writes a kind."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from k8scerts._common.arguments import wrong_type
from k8scerts.errors import ArgumentError, NotFoundError
from k8scerts.models import PodCertificateRequest, Resource
from k8scerts.models._internal import (
    GROUP,
    KINDS,
    V1BETA1,
    Manifest,
    is_list,
    items_at,
    manifest,
    text_at,
)
from k8scerts.validation._internal import GATED, GATES, LIFETIMES, served_versions


def served_version(kind: type[Resource], discovery: Mapping[str, object] | Iterable[object]) -> str:
    """Return the API version in which to use a kind, such as `certificates.k8s.io/v1beta1`.

    That is the newest one that the server has, except that v1beta1 comes first for a
    PodCertificateRequest. Only there can a signer see the key that a kubelet of 1.35 sends.

    Args:
        kind: A model class, such as `PodCertificateRequest`.
        discovery: The aggregated discovery document from `/apis`, or the `APIResourceList` of each
            version under `/apis/certificates.k8s.io`.

    Raises:
        NotFoundError: The kind is not served. The message says what to turn on.
        ArgumentError: `kind` is not one of the three kinds, or a document is of another type.
    """
    if kind not in KINDS.values():
        raise wrong_type("kind", "one of the three model classes", kind)
    documents = discovery if is_list(discovery) else [discovery]
    served = set()
    for document in documents:
        for version, plural in _resources(manifest(document)):
            if plural == kind.plural:
                served.add(version)

    preferred = list(LIFETIMES[kind.kind])  # The newest is first.
    if kind is PodCertificateRequest:
        preferred.insert(0, V1BETA1)
    for version in preferred:
        if version in served:
            return version
    cause = f"the server has no {kind.plural}"
    raise NotFoundError("; ".join([cause, *_what_to_turn_on(kind.kind)]))


def _resources(document: Manifest) -> Iterator[tuple[str, str]]:
    """Yield the API version and the plural name of each resource in a discovery document."""
    if version := text_at(document, "groupVersion"):
        for resource in items_at(document, "resources"):
            yield version, text_at(resource, "name")
    elif text_at(document, "kind") == "APIGroupDiscoveryList":
        for group in items_at(document, "items"):
            for entry in items_at(group, "versions"):
                version = f"{text_at(group, 'metadata', 'name')}/{text_at(entry, 'version')}"
                for resource in items_at(entry, "resources"):
                    yield version, text_at(resource, "resource")
    else:
        raise ArgumentError(
            f"this document does not say which kinds are served; get /apis/{GROUP}/<version>"
        )


def _what_to_turn_on(kind: str) -> Iterator[str]:
    """Yield the flags that make a server serve the kind, for each range of releases."""
    gate = GATED.get(kind)
    if not gate:  # A CSR needs nothing turned on.
        return
    dependent_gates = [name for name, other in GATES.items() if other.needs == gate]
    flag = "--feature-gates=" + ",".join(f"{name}=true" for name in [gate, *dependent_gates])

    def newest_version(minor: int) -> str:
        return served_versions(kind, minor)[0]

    off_by_default = range(GATES[gate].added, GATES[gate].on_by_default)
    for version, minors in groupby(off_by_default, newest_version):
        first, *later = minors
        releases = f"1.{first}"
        if later:
            releases += f" to 1.{later[-1]}"
        yield f"on {releases}, kube-apiserver needs {flag} --runtime-config={version}=true"
    yield "the kubelets and kube-controller-manager need the same gates"
