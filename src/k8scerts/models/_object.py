"""What the three kinds share: a version, metadata, and the way between versions."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import attrs

from k8scerts._common.arguments import type_checked
from k8scerts._common.body import Body
from k8scerts._common.text import listing, quote, suggestion
from k8scerts._frozen import assemble
from k8scerts.errors import ConversionError, DecodeError, ErrorType, FieldError
from k8scerts.models import _clients as clients
from k8scerts.models._constants import GROUP
from k8scerts.models._lists import as_item
from k8scerts.models._meta import ObjectMeta
from k8scerts.models._values import Reading, is_mapping
from k8scerts.models._wire import ALWAYS_WRITTEN, Record, decode, wire_name

V1, V1BETA1, V1ALPHA1 = f"{GROUP}/v1", f"{GROUP}/v1beta1", f"{GROUP}/v1alpha1"


@attrs.frozen(kw_only=True, slots=False, field_transformer=type_checked)
class ApiObject(Record):
    """The base of the three kinds.

    Attributes:
        kind: Such as `CertificateSigningRequest`.
        plural: The name of the resource, as it stands in a URL or a role.
        namespaced: Whether objects of this kind are in a namespace.
        api_version: Such as `certificates.k8s.io/v1`.
        metadata: The object's name, labels, resourceVersion and so on.
    """

    kind: ClassVar[str]
    plural: ClassVar[str]
    namespaced: ClassVar[bool] = False
    # Each API version, and the spec fields that it lacks, with what to do instead.
    _versions: ClassVar[Mapping[str, Mapping[str, str]]]

    api_version: str = attrs.field(default=V1, metadata=ALWAYS_WRITTEN)
    metadata: ObjectMeta = ObjectMeta()

    def __attrs_post_init__(self) -> None:
        if self.api_version not in self._versions:
            known = listing(self._versions)
            raise ConversionError(f"{self.kind} has no {quote(self.api_version)}, only {known}")

    @classmethod
    def from_dict(cls, body: Mapping[str, Any], *, strict: bool = False) -> Self:
        """Read an object of this kind. This checks types, and does not judge values.

        Args:
            body: As JSON or YAML gives it. It may leave out `kind`, and also `apiVersion` if that
                is v1. For the items of a list, use `from_list`.
            strict: Refuse unknown fields. Otherwise they are kept, and written back.

        Raises:
            DecodeError: It is of another kind or an unknown version, or a field has the wrong type.
        """
        return super().from_dict(body, strict=strict)

    @classmethod
    def _decode(cls, body: Any, reading: Reading) -> Self:
        if not is_mapping(body):
            return decode(cls, body, "", reading)
        fields = dict(body)
        kind = fields.pop("kind", None)
        if kind is not None:
            one_of(kind, "kind", [cls.kind])
        if fields.get("apiVersion") is None:
            fields["apiVersion"] = V1
        version = one_of(fields["apiVersion"], "apiVersion", cls._versions)
        reading.absent = cls._versions[version]
        return decode(cls, fields, "", reading)._as_decoded()

    @classmethod
    def from_client(cls, obj: object) -> Self:
        """Read an object of this kind from a Python Kubernetes client, or from a watch event.

        Raises:
            DecodeError: It is of another kind, or a field has the wrong type.
        """
        return cls.from_dict(clients.wire_form(obj))

    @classmethod
    def from_list(cls, listed: object) -> tuple[Self, ...]:
        """Read the items of a list of this kind, as a dict or as a client gives it.

        A server leaves the `apiVersion` out of the items, so `from_dict` would take them for v1.

        Raises:
            DecodeError: It is no such list, or one of its items cannot be read.
        """
        body = clients.wire_form(listed)
        kind = body.get("kind") if is_mapping(body) else None
        one_of(kind, "kind", [f"{cls.kind}List", "List"])
        return tuple(read_items(body, cls.from_dict))

    def to_dict(self) -> Body:
        """Return a new dict, ready for JSON, YAML or a client. Empty fields are left out."""
        return Body({"apiVersion": self.api_version, "kind": self.kind} | Record.to_dict(self))

    def to_version(self, version: str) -> Self:
        """Return the same object in another API version.

        Args:
            version: Such as `v1` or `certificates.k8s.io/v1beta1`.

        Raises:
            ConversionError: The kind has no such version, or a field that is set would be lost.
        """
        if "/" not in version:
            version = f"{GROUP}/{version}"
        return attrs.evolve(self, api_version=version)

    def _as_decoded(self) -> Self:
        """Return the object with the defaults that the server fills in while it decodes."""
        return self

    def _refuse_lost_fields(self, spec: Record) -> None:
        lacking = self._versions[self.api_version]
        lost = []
        for name in attrs.fields_dict(type(spec)):
            if getattr(spec, name) and wire_name(name) in lacking:
                lost.append(f"spec.{wire_name(name)}")
        if lost:
            raise ConversionError(f"{self.api_version} has no place for {' and '.join(lost)}")


ObjectT = TypeVar("ObjectT", bound=ApiObject)


def with_status(obj: ObjectT, status: Record) -> ObjectT:
    """Return a copy with another status. It keeps what has been parsed of the spec."""
    return assemble(type(obj), vars(obj) | {"status": status})


def one_of(value: object, field: str, known: Mapping[str, object] | list[str]) -> str:
    """Return the value of `kind` or `apiVersion` if it is known, and raise `DecodeError` if not.

    These two decide how the rest is read, so decoding cannot go on without them.
    """
    if isinstance(value, str) and value in known:
        return value
    fix = f"use one of {listing(known)}"
    if value is None or value == "":
        error = FieldError(field, ErrorType.REQUIRED, "it is missing", fix)
    elif isinstance(value, str):
        cause = f"{quote(value)} is not known here"
        error = FieldError(field, ErrorType.NOT_SUPPORTED, cause, suggestion(value, known))
    else:
        error = FieldError(field, ErrorType.TYPE_INVALID, "it is not a string", fix)
    raise DecodeError([error])


def read_items(body: Mapping[str, Any], read: Callable[[Any], ObjectT]) -> list[ObjectT]:
    """Return the items of a list as models, or raise `DecodeError` with the errors of them all."""
    items = body.get("items")
    if items is None:
        return []
    if not isinstance(items, list | tuple):
        fix = "put each object after a dash"
        raise DecodeError([FieldError("items", ErrorType.TYPE_INVALID, "it is not a list", fix)])
    resources, errors = [], []
    for index, item in enumerate(items):
        try:
            resources.append(read(as_item(item, body)))
        except DecodeError as refusal:
            errors += [error.under(f"items[{index}]") for error in refusal.errors]
    if errors:
        raise DecodeError(errors)
    return resources
