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
"""A model of any of the three kinds."""
Request: TypeAlias = CertificateSigningRequest | PodCertificateRequest
"""A model of either kind of request."""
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
        DecodeError: With every error and its path.

    Examples:
        >>> import k8scerts
        >>> csr = k8scerts.from_dict({
        ...     "apiVersion": "certificates.k8s.io/v1",
        ...     "kind": "CertificateSigningRequest",
        ...     "metadata": {"name": "alice"},
        ...     "spec": {"signerName": "example.com/people", "usages": ["client auth"]},
        ... })
        >>> csr.spec.signer_name, csr.state
        ('example.com/people', 'Pending')
    """
    return _class_of(body).from_dict(body, strict=strict)


def decode_with_errors(body: Mapping[str, Any]) -> tuple[Resource, list[FieldError]]:
    """Return as much of an object as can be read, and the errors in the rest.

    Raises:
        DecodeError: Its kind or its version is not known.
    """
    reading = Reading(strict=True)
    return _class_of(body)._decode(body, reading), reading.errors


def _class_of(body: Mapping[str, Any]) -> type[Resource]:
    if not is_mapping(body):
        return CertificateSigningRequest  # Any kind would refuse it alike.
    kind = body.get("kind")
    if isinstance(kind, str) and kind in _LISTS:
        fix = "read it with ResourceList.from_dict"
        raise DecodeError([FieldError("kind", ErrorType.NOT_SUPPORTED, "this is a list", fix)])
    cls = KINDS[one_of(kind, "kind", KINDS)]
    if not body.get("apiVersion"):
        one_of(None, "apiVersion", [V1])  # This raises. Only a class's own from_dict assumes v1.
    return cls


def expect_model(obj: ResourceT) -> ResourceT:
    """Return the object if it is a model. It is easy to pass a body or an outcome by mistake."""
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
    """A typed list as the server sends it, or the mixed `List` that kubectl prints.

    Iterate over it to get its items.

    Attributes:
        api_version: `v1` for a `List`, and otherwise the version of the items.
        kind: `List`, or a name such as `ClusterTrustBundleList`.
        metadata: The resourceVersion of the list, and the token for its next page.
        items: The objects, as models.
        unknown_fields: The fields that k8scerts does not know, as they came.
    """

    api_version: str = "v1"
    kind: str = "List"
    metadata: ListMeta = ListMeta()
    items: tuple[Resource, ...] = attrs.field(default=(), converter=_resources)
    unknown_fields: Mapping[str, Any] = attrs.field(default=EMPTY, converter=freeze, repr=False)

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], *, strict: bool = False) -> Self:
        """Read a list whose items are all of our three kinds.

        Args:
            body: As JSON or YAML gives it.
            strict: Refuse unknown fields. Otherwise they are kept, and written back.

        Raises:
            DecodeError: With the errors of all its items.
        """
        without_items = body
        if is_mapping(body):
            without_items = {key: value for key, value in body.items() if key != "items"}
        envelope = _Envelope.from_dict(without_items, strict=strict)
        kind = one_of(envelope.kind, "kind", _LISTS)
        one_of(envelope.api_version, "apiVersion", _LISTS[kind])
        return cls(
            items=read_items(body, partial(from_dict, strict=strict)),
            **attrs.asdict(envelope, recurse=False),
        )

    def __iter__(self) -> Iterator[Resource]:
        return iter(self.items)

    def to_dict(self) -> dict[str, Any]:
        """Return a new dict, ready for JSON or YAML."""
        body: dict[str, Any] = thaw(self.unknown_fields)
        body["apiVersion"] = self.api_version
        body["kind"] = self.kind
        body["metadata"] = self.metadata.to_dict()
        body["items"] = [self._item_to_dict(item) for item in self.items]
        return body

    def _item_to_dict(self, item: Resource) -> dict[str, Any]:
        if self.kind == "List":
            return item.to_dict()
        # The server does not repeat what a typed list implies.
        body = dict(item.to_dict())
        if item.api_version == self.api_version:
            del body["apiVersion"]
        if item.kind == self.kind.removesuffix("List"):
            del body["kind"]
        return body


def as_served(obj: ResourceT, api_version: str) -> ResourceT:
    """Return the object as the server gives it in this version.

    Unlike `to_version`, this leaves out the fields that the version has no place for.
    """
    lacking = obj._versions[api_version]
    fields = attrs.fields(type(obj.spec))
    emptied = {field.name: field.default for field in fields if wire_name(field.name) in lacking}
    spec: Any = attrs.evolve(obj.spec, **emptied)
    return attrs.evolve(obj, api_version=api_version, spec=spec)
