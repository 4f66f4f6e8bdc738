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
    """An object that has no model, such as a Pod or a Secret.

    Only its metadata is decoded. Everything else is kept in `unknown_fields`.
    """

    @cached_property
    def manifest(self) -> Manifest:
        """The whole object, as a frozen dict."""
        frozen: Manifest = freeze(self.to_dict())
        return frozen


class Traits(NamedTuple):
    """How the API of one kind differs from that of the others.

    Attributes:
        subresources: The subresources that the test cluster serves.
        short_names: The names that kubectl also takes, such as `csr`.
        selectable: The fields of a plain object that a field selector may name, other than its
            name and namespace.
        delete_gives_object: Whether a DELETE answers with the object, and not with a Status.
    """

    subresources: tuple[Subresource, ...] = ()
    short_names: tuple[str, ...] = ()
    selectable: tuple[str, ...] = ()
    delete_gives_object: bool = False


def _plain(name: str, version: str = "v1", *, is_namespaced: bool = True) -> type[PlainObject]:
    """Return a new class for the plain objects of one kind."""

    @attrs.frozen(kw_only=True, slots=False)
    class Plain(PlainObject):
        kind: ClassVar[str] = name
        plural: ClassVar[str] = f"{name.lower()}s"
        namespaced: ClassVar[bool] = is_namespaced
        _versions: ClassVar[Mapping[str, Mapping[str, str]]] = {version: {}}

        api_version: str = attrs.field(default=version, metadata={"always_written": True})

    return Plain


Namespace = _plain("Namespace", is_namespaced=False)
Node = _plain("Node", is_namespaced=False)
Pod = _plain("Pod")
ServiceAccount = _plain("ServiceAccount")
Service = _plain("Service")
Secret = _plain("Secret")
ConfigMap = _plain("ConfigMap")
Lease = _plain("Lease", "coordination.k8s.io/v1")

TRAITS: dict[type[ApiObject], Traits] = {
    **dict.fromkeys(KINDS.values(), Traits()),
    CertificateSigningRequest: Traits(subresources=("approval", "status"), short_names=("csr",)),
    PodCertificateRequest: Traits(subresources=("status",)),
    Namespace: Traits(
        subresources=("status",),
        short_names=("ns",),
        selectable=("status.phase",),
        delete_gives_object=True,
    ),
    Node: Traits(subresources=("status",), short_names=("no",)),
    Pod: Traits(
        subresources=("status",),
        short_names=("po",),
        selectable=("spec.nodeName", "spec.serviceAccountName", "status.phase", "status.podIP"),
        delete_gives_object=True,
    ),
    ServiceAccount: Traits(short_names=("sa",), delete_gives_object=True),
    Service: Traits(
        subresources=("status",),
        short_names=("svc",),
        selectable=("spec.type",),
        delete_gives_object=True,
    ),
    Secret: Traits(selectable=("type",)),
    ConfigMap: Traits(short_names=("cm",)),
    Lease: Traits(),
}
BY_NAME = {kind.kind: kind for kind in TRAITS}


def kind_named(kind: type[ApiObject] | str) -> type[ApiObject]:
    """Return the class of a kind that a test gave as a name or as a class."""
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
    """Return the API group of a kind. That of the core kinds is empty."""
    api_version = next(iter(kind._versions))
    group, _, _ = api_version.rpartition("/")
    return group


def has_status(kind: type[ApiObject]) -> bool:
    """Return whether a kind has the `status` subresource."""
    return "status" in TRAITS[kind].subresources


def in_version(obj: Any, api_version: str) -> Any:
    """Return the object as it is served in this API version. A plain kind has only one."""
    return obj if isinstance(obj, PlainObject) else as_served(obj, api_version)


def as_sent(obj: ApiObject) -> dict[str, Any]:
    """Return the JSON that a server sends for the object. It has more keys than `to_dict` gives."""
    body = obj.to_dict()
    # Go writes a struct even when it is empty.
    for part in ("spec", "status"):
        if hasattr(obj, part) or has_status(type(obj)):
            body.setdefault(part, {})
    # It also writes these two byte strings, as null, when they are not set.
    if isinstance(obj, PodCertificateRequest) and obj.api_version == V1BETA1:
        body["spec"] = {"pkixPublicKey": None, "proofOfPossession": None} | body["spec"]
    return body
