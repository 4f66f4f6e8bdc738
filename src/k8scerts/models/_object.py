"""What the three kinds share: a version, metadata, and the way between versions."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import attrs

from k8scerts._common.arguments import type_checked
from k8scerts._common.body import Body
from k8scerts._common.text import listing, quote, suggestion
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
        """Read a body of this kind. It may leave out `kind`, and `apiVersion` if that is v1."""
        return super().from_dict(body, strict=strict)

    @classmethod
    def _decode(cls, body: Any, reading: Reading) -> Self:
        if not is_mapping(body):
            return decode(cls, body, "", reading)
        fields = dict(body)
        if (kind := fields.pop("kind", None)) != cls.kind and kind is not None:
            one_of(kind, "kind", [cls.kind])
        if fields.get("apiVersion") is None:
            fields["apiVersion"] = V1
        version = one_of(fields["apiVersion"], "apiVersion", cls._versions)
        reading.absent = cls._versions[version]
        return decode(cls, fields, "", reading)._as_decoded()

    @classmethod
    def from_client(cls, obj: object) -> Self:
        """Like `k8scerts.from_client`, for an object that must be of this kind."""
        return cls.from_dict(clients.wire_form(obj))

    @classmethod
    def from_list(cls, listed: object) -> tuple[Self, ...]:
        """Read the items of a list of this kind, as a dict or as a client gives it.

        A server leaves the `apiVersion` out of the items, so `from_dict` would take them for v1.
        """
        body = clients.wire_form(listed)
        one_of(body.get("kind") if is_mapping(body) else None, "kind", [f"{cls.kind}List", "List"])
        return tuple(read_items(body, cls.from_dict))

    def to_dict(self) -> Body:
        """A new body, ready for JSON or YAML. As in Kubernetes, empty fields are left out."""
        return Body({"apiVersion": self.api_version, "kind": self.kind} | Record.to_dict(self))

    def to_version(self, version: str) -> Self:
        """The same object in, say, "v1". Raises `ConversionError` rather than lose a field."""
        return attrs.evolve(self, api_version=version if "/" in version else f"{GROUP}/{version}")

    def _as_decoded(self) -> Self:
        return self

    def _refuse_lost_fields(self, spec: Record) -> None:
        lacking = self._versions[self.api_version]
        names = (name for name in attrs.fields_dict(type(spec)) if getattr(spec, name))
        if lost := [f"spec.{key}" for key in map(wire_name, names) if key in lacking]:
            raise ConversionError(f"{self.api_version} has no place for {' and '.join(lost)}")


ObjectT = TypeVar("ObjectT", bound=ApiObject)


def one_of(value: object, field: str, known: Mapping[str, object] | list[str]) -> str:
    """The value of `kind` or `apiVersion`, which decide how the rest is read."""
    if isinstance(value, str) and value in known:
        return value
    if value is None or value == "":
        fault = ErrorType.REQUIRED, "it is missing", f"use one of {listing(known)}"
    elif isinstance(value, str):
        fault = (
            ErrorType.NOT_SUPPORTED,
            f"{quote(value)} is not known here",
            suggestion(value, known),
        )
    else:
        fault = ErrorType.TYPE_INVALID, "it is not a string", f"use one of {listing(known)}"
    raise DecodeError([FieldError(field, *fault)])


def read_items(body: Mapping[str, Any], read: Callable[[Any], ObjectT]) -> list[ObjectT]:
    items = [] if body.get("items") is None else body["items"]
    if not isinstance(items, list | tuple):
        fault = "it is not a list", "put each object after a dash"
        raise DecodeError([FieldError("items", ErrorType.TYPE_INVALID, *fault)])
    resources, errors = [], []
    for index, item in enumerate(items):
        try:
            resources.append(read(as_item(item, body)))
        except DecodeError as refusal:
            errors += [error.under(f"items[{index}]") for error in refusal.errors]
    if errors:
        raise DecodeError(errors)
    return resources
