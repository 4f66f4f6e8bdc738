"""Reading an object of any of the three kinds, and lists of them."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Self, TypeAlias, TypeVar

import attrs

from k8scerts._common.arguments import type_checked
from k8scerts._frozen import EMPTY, freeze, thaw
from k8scerts.errors import ArgumentError, DecodeError, ErrorType, FieldError
from k8scerts.models import _clients as clients
from k8scerts.models._bundle import ClusterTrustBundle
from k8scerts.models._csr import CertificateSigningRequest
from k8scerts.models._meta import ListMeta
from k8scerts.models._object import V1, V1ALPHA1, V1BETA1, ApiObject, one_of, read_items
from k8scerts.models._pcr import PodCertificateRequest
from k8scerts.models._values import Reading, is_mapping
from k8scerts.models._wire import Record, wire_name

Resource: TypeAlias = CertificateSigningRequest | PodCertificateRequest | ClusterTrustBundle
Request: TypeAlias = CertificateSigningRequest | PodCertificateRequest
ResourceT = TypeVar("ResourceT", bound=Resource)
RequestT = TypeVar("RequestT", bound=Request)

KINDS: dict[str, type[Resource]] = {
    cls.kind: cls for cls in (CertificateSigningRequest, PodCertificateRequest, ClusterTrustBundle)
}
_LISTS = {"List": ["v1"]} | {f"{kind}List": [V1, V1BETA1, V1ALPHA1] for kind in KINDS}


def from_dict(body: Mapping[str, Any], strict: bool = False) -> Resource:
    """Read an object of any of the three kinds, in any API version.

    It checks types only, so the model may be invalid. `validate` judges the values.

    Args:
        body: The object, as JSON or YAML gives it.
        strict: Refuse unknown fields. Otherwise they are kept, and written back.

    Returns:
        A model of the body's kind.

    Raises:
        DecodeError: With every fault and its path.
    """
    return _class_of(body).from_dict(body, strict=strict)


def decode_with_faults(body: Mapping[str, Any]) -> tuple[Resource, list[FieldError]]:
    """As much of an object as can be read. Raises `DecodeError` only for its kind or version."""
    reading = Reading(strict=True)
    return _class_of(body)._decode(body, reading), reading.errors


def _class_of(body: Mapping[str, Any]) -> type[Resource]:
    if not is_mapping(body):
        return CertificateSigningRequest  # Any kind would refuse it alike.
    kind = body.get("kind")
    if isinstance(kind, str) and kind in _LISTS:
        fault = "this is a list", "read it with ResourceList.from_dict"
        raise DecodeError([FieldError("kind", ErrorType.NOT_SUPPORTED, *fault)])
    cls = KINDS[one_of(kind, "kind", KINDS)]
    if not body.get("apiVersion"):
        one_of(None, "apiVersion", [V1])
    return cls


def expect_model(obj: ResourceT) -> ResourceT:
    """Catch the easy mistake of passing a body where a model belongs."""
    if not isinstance(obj, ApiObject):
        fix = "pass its .request" if hasattr(obj, "request") else "use k8scerts.from_dict"
        raise ArgumentError(f"expected a model, not a {type(obj).__name__}; {fix}")
    return obj


def from_client(obj: object) -> Resource:
    """Read an object or a watch event from a Python Kubernetes client.

    It takes those of kubernetes, kubernetes-asyncio, lightkube, kr8s and kopf. It checks types, and
    does not validate.

    Returns:
        A model of the object's kind.

    Raises:
        DecodeError: It is of another kind, is an ERROR event, or has a field of the wrong type.
    """
    return from_dict(clients.wire_form(obj))


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class _Envelope(Record):
    api_version: str = ""
    kind: str = ""
    metadata: ListMeta = ListMeta()


def _resources(values: Iterable[Resource]) -> tuple[Resource, ...]:
    return tuple(values)


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ResourceList:
    """A typed list as the server sends it, or the mixed `List` that kubectl prints."""

    api_version: str = "v1"
    kind: str = "List"
    metadata: ListMeta = ListMeta()
    items: tuple[Resource, ...] = attrs.field(default=(), converter=_resources)
    unknown_fields: Mapping[str, Any] = attrs.field(default=EMPTY, converter=freeze, repr=False)

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], *, strict: bool = False) -> Self:
        """Read a list. Raises `DecodeError` with the faults of all its items."""
        fields = {k: v for k, v in body.items() if k != "items"} if is_mapping(body) else body
        envelope = _Envelope.from_dict(fields, strict=strict)
        one_of(envelope.api_version, "apiVersion", _LISTS[one_of(envelope.kind, "kind", _LISTS)])
        return cls(
            items=read_items(body, partial(from_dict, strict=strict)),
            **attrs.asdict(envelope, recurse=False),
        )

    def __iter__(self) -> Iterator[Resource]:
        return iter(self.items)

    def to_dict(self) -> dict[str, Any]:
        """A new body, ready for JSON or YAML."""
        items: list[dict[str, Any]] = [item.to_dict() for item in self.items]
        if self.kind != "List":  # The server does not repeat what a typed list implies.
            implied = [("apiVersion", self.api_version), ("kind", self.kind.removesuffix("List"))]
            items = [dict(pair for pair in item.items() if pair not in implied) for item in items]
        head = {"apiVersion": self.api_version, "kind": self.kind}
        unknown: dict[str, Any] = thaw(self.unknown_fields)
        return unknown | head | {"metadata": self.metadata.to_dict(), "items": items}


def as_served(obj: ResourceT, api_version: str) -> ResourceT:
    """Unlike `to_version`, the server leaves out what a version has no place for."""
    lacking = obj._versions[api_version]
    fields = attrs.fields(type(obj.spec))
    empty = {field.name: field.default for field in fields if wire_name(field.name) in lacking}
    spec: Any = attrs.evolve(obj.spec, **empty)
    return attrs.evolve(obj, api_version=api_version, spec=spec)
