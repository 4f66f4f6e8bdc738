"""The wire form of what Python's Kubernetes clients hand over, with none of them imported."""

import re
from collections.abc import Mapping
from typing import Any

from k8scerts.models._constants import GROUP

_GENERATED_CLASS = re.compile(r"(V1(?:alpha1|beta1)?)([A-Z]\w+)")
_KEYS_OF_A_WATCH_EVENT = {"type", "object", "raw_object"}
# For a kind that it has no class for, kr8s writes the singular resource name as the kind.
_BY_SINGULAR = {
    kind.lower(): kind
    for kind in ("CertificateSigningRequest", "PodCertificateRequest", "ClusterTrustBundle")
}


def wire_form(obj: Any) -> Any:
    """Return a client's object, or the object in a watch event, as it would be in JSON.

    Anything that is not recognized is returned as it is, for decoding to refuse.
    """
    if isinstance(obj, Mapping):
        if "object" in obj and obj.keys() <= _KEYS_OF_A_WATCH_EVENT:
            return wire_form(obj.get("raw_object") or obj["object"])
        return obj
    if isinstance(getattr(obj, "raw", None), Mapping):  # kr8s
        kind = obj.raw.get("kind")
        return {**obj.raw, "kind": _BY_SINGULAR.get(str(kind), kind)}
    if _is_generated(obj):
        return _implied_by_class(type(obj)) | _from_generated(obj)
    if callable(getattr(obj, "to_dict", None)):  # lightkube
        return obj.to_dict()
    return obj


def _is_generated(obj: object) -> bool:
    """Return whether it is from the official client or kubernetes-asyncio.

    Their `to_dict` is of no use, because it gives the keys in snake_case.
    """
    return hasattr(type(obj), "attribute_map") or hasattr(type(obj), "model_fields")


def _implied_by_class(cls: type) -> dict[str, Any]:
    """Return the kind and the version in a name such as `V1Pod`. A list's items have no other."""
    match = _GENERATED_CLASS.fullmatch(cls.__name__)
    if not match:
        return {}
    version, kind = match.groups()
    if kind.lower() not in _BY_SINGULAR:
        return {"kind": kind}  # The name does not give the group.
    return {"kind": kind, "apiVersion": f"{GROUP}/{version.lower()}"}


def _from_generated(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_from_generated, value))
    if not _is_generated(value):
        return value  # The keys of a plain mapping are data, and stay as they are.
    cls = type(value)
    keys_by_name = getattr(cls, "attribute_map", None)
    if not keys_by_name:  # Newer releases of the official client are built on pydantic.
        keys_by_name = {name: field.alias or name for name, field in cls.model_fields.items()}
    body = {}
    for name, key in keys_by_name.items():
        if (item := getattr(value, name)) is not None:
            body[key] = _from_generated(item)
    return body
