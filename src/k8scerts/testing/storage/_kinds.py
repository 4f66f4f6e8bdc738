"""The kinds that the test cluster stores: our three, and the plain objects around them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import attrs

from k8scerts._common.text import quote, suggestion
from k8scerts._frozen import freeze
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest, Subresource
from k8scerts.models._internal import KINDS, V1BETA1, ApiObject, Manifest, as_served


@attrs.frozen(kw_only=True, slots=False)
class PlainObject(ApiObject):
    """Only its metadata is read. All the rest is among its unknown fields."""

    @cached_property
    def manifest(self) -> Manifest:
        frozen: Manifest = freeze(self.to_dict())
        return frozen


class Traits(NamedTuple):
    subresources: tuple[Subresource, ...] = ()
    short_names: tuple[str, ...] = ()
    selectable: tuple[str, ...] = ()  # of a plain object, beyond its name and namespace
    delete_gives_object: bool = False


def _plain(kind: str, api_version: str = "v1", *, namespaced: bool = True) -> type[PlainObject]:
    name, is_namespaced, version = kind, namespaced, api_version

    @attrs.frozen(kw_only=True, slots=False)
    class Plain(PlainObject):
        kind: ClassVar[str] = name
        plural: ClassVar[str] = f"{name.lower()}s"
        namespaced: ClassVar[bool] = is_namespaced
        _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {version: {}}

        api_version: str = attrs.field(default=version, metadata={"always_written": True})

    return Plain


Namespace, Node = _plain("Namespace", namespaced=False), _plain("Node", namespaced=False)
Pod, ServiceAccount, Service = _plain("Pod"), _plain("ServiceAccount"), _plain("Service")
Secret, ConfigMap = _plain("Secret"), _plain("ConfigMap")
Lease = _plain("Lease", "coordination.k8s.io/v1")

_POD_FIELDS = ("spec.nodeName", "spec.serviceAccountName", "status.phase", "status.podIP")
TRAITS: dict[type[ApiObject], Traits] = {
    **dict.fromkeys(KINDS.values(), Traits()),
    CertificateSigningRequest: Traits(("approval", "status"), ("csr",)),
    PodCertificateRequest: Traits(("status",)),
    Namespace: Traits(("status",), ("ns",), ("status.phase",), delete_gives_object=True),
    Node: Traits(("status",), ("no",)),
    Pod: Traits(("status",), ("po",), _POD_FIELDS, delete_gives_object=True),
    ServiceAccount: Traits((), ("sa",), delete_gives_object=True),
    Service: Traits(("status",), ("svc",), ("spec.type",), delete_gives_object=True),
    Secret: Traits(selectable=("type",)),
    ConfigMap: Traits(short_names=("cm",)),
    Lease: Traits(),
}
BY_NAME = {kind.kind: kind for kind in TRAITS}


def kind_named(kind: type[ApiObject] | str) -> type[ApiObject]:
    if isinstance(kind, str):
        if kind not in BY_NAME:
            raise ArgumentError(
                f"the test cluster has no {quote(kind)}; {suggestion(kind, BY_NAME)}"
            )
        return BY_NAME[kind]
    if kind not in KINDS.values():
        raise ArgumentError('a kind is its class, such as k8scerts.ClusterTrustBundle, or "Secret"')
    return kind


def group_of(kind: type[ApiObject]) -> str:
    return next(iter(kind._versions)).rpartition("/")[0]


def in_version(obj: Any, api_version: str) -> Any:
    return obj if isinstance(obj, PlainObject) else as_served(obj, api_version)


def as_sent(obj: ApiObject) -> dict[str, Any]:
    """Go writes a struct even when it is empty, and some byte strings even when they are nil."""
    body = obj.to_dict()
    for part in ("spec", "status"):
        if hasattr(obj, part) or "status" in TRAITS[type(obj)].subresources:
            body.setdefault(part, {})
    if isinstance(obj, PodCertificateRequest) and obj.api_version == V1BETA1:
        body["spec"] = dict.fromkeys(("pkixPublicKey", "proofOfPossession")) | body["spec"]
    return body
