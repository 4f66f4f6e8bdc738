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
    """Anything that is not recognised is returned as it is, for decoding to refuse."""
    if isinstance(obj, Mapping):
        if "object" in obj and obj.keys() <= _KEYS_OF_A_WATCH_EVENT:
            return wire_form(obj.get("raw_object") or obj["object"])
        return obj
    if isinstance(getattr(obj, "raw", None), Mapping):  # kr8s
        kind = obj.raw.get("kind")
        return {**obj.raw, "kind": _BY_SINGULAR.get(str(kind), kind)}
    if _is_generated(obj):
        # Their list items have no kind or version, but the name of the class has both.
        named = _GENERATED_CLASS.fullmatch(type(obj).__name__)
        implied = {"kind": named[2]} if named else {}
        if named and named[2].lower() in _BY_SINGULAR:
            implied["apiVersion"] = f"{GROUP}/{named[1].lower()}"
        return implied | _from_generated(obj)
    return obj.to_dict() if callable(getattr(obj, "to_dict", None)) else obj  # lightkube


def _is_generated(obj: object) -> bool:
    """From the official client or kubernetes-asyncio, whose `to_dict` is in snake_case."""
    return hasattr(type(obj), "attribute_map") or hasattr(type(obj), "model_fields")


def _from_generated(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_from_generated, value))
    if not _is_generated(value):
        return value  # The keys of a plain mapping are data, and stay as they are.
    cls = type(value)
    names = getattr(cls, "attribute_map", None) or {
        name: field.alias or name for name, field in cls.model_fields.items()
    }
    fields = {key: getattr(value, name) for name, key in names.items()}
    return {key: _from_generated(item) for key, item in fields.items() if item is not None}
