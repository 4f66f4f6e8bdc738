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
    """The best version that a server has of a kind, such as `certificates.k8s.io/v1beta1`.

    That is the newest, except that a PodCertificateRequest is best read as v1beta1. Only there can
    a signer see the key that a kubelet of 1.35 sends.

    Args:
        kind: Such as `PodCertificateRequest`.
        discovery: The aggregated discovery document from `/apis`, or the `APIResourceList` of each
            version under `/apis/certificates.k8s.io`.

    Raises:
        NotFoundError: The kind is not served. The message says what to turn on.
    """
    if kind not in KINDS.values():
        raise wrong_type("kind", "one of the three model classes", kind)
    documents = map(manifest, discovery if is_list(discovery) else [discovery])
    served = {
        version for one in documents for version, plural in _resources(one) if plural == kind.plural
    }
    preferred = [V1BETA1] * (kind is PodCertificateRequest) + list(LIFETIMES[kind.kind])
    if version := next((one for one in preferred if one in served), None):
        return version
    raise NotFoundError("; ".join([f"the server has no {kind.plural}", *_switches(kind.kind)]))


def _resources(document: Manifest) -> Iterator[tuple[str, str]]:
    """Each API version with each of its resources."""
    if version := text_at(document, "groupVersion"):
        yield from ((version, text_at(one, "name")) for one in items_at(document, "resources"))
    elif text_at(document, "kind") == "APIGroupDiscoveryList":
        for group in items_at(document, "items"):
            for entry in items_at(group, "versions"):
                version = f"{text_at(group, 'metadata', 'name')}/{text_at(entry, 'version')}"
                resources = items_at(entry, "resources")
                yield from ((version, text_at(one, "resource")) for one in resources)
    else:
        raise ArgumentError(
            f"this document does not say which kinds are served; get /apis/{GROUP}/<version>"
        )


def _switches(kind: str) -> Iterator[str]:
    if not (gate := GATED.get(kind)):  # A CSR needs nothing turned on.
        return
    gates = [gate, *(name for name, other in GATES.items() if other.needs == gate)]
    flag = "--feature-gates=" + ",".join(f"{name}=true" for name in gates)
    gated = range(GATES[gate].added, GATES[gate].on_by_default)
    for version, run in groupby(gated, lambda minor: served_versions(kind, minor)[0]):
        first, *later = run
        releases = f"1.{first} to 1.{later[-1]}" if later else f"1.{first}"
        yield f"on {releases}, kube-apiserver needs {flag} --runtime-config={version}=true"
    yield "the kubelets and kube-controller-manager need the same gates"
