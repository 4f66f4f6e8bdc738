"""Creating and updating plain objects. Their content is not judged, except who may write it."""

import base64
import secrets
import uuid
from datetime import datetime
from typing import Any

import attrs

from k8scerts._common.text import listing, quote, utf8
from k8scerts._common.time import whole_seconds
from k8scerts._frozen import thaw
from k8scerts.apiserver._internal import updated_metadata, with_metadata
from k8scerts.errors import ForbiddenError, InvalidError
from k8scerts.models import Subresource, UserInfo
from k8scerts.models._internal import dig, is_mirror_pod, node_name, text_at
from k8scerts.testing.storage._kinds import TRAITS, Lease, Namespace, Node, PlainObject, Pod, Secret
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    change_errors,
    content_errors,
    generated_name,
    name_errors,
    namespace_errors,
    path_segment_fault,
)

# Of the labels in Kubernetes' own domains, a node may set only these on itself.
_NODE_LABEL_DOMAINS = ("kubelet.kubernetes.io", "node.kubernetes.io")
_NODE_LABELS = {
    *(f"kubernetes.io/{name}" for name in ("arch", "hostname", "os")),
    *(f"beta.kubernetes.io/{name}" for name in ("arch", "instance-type", "os")),
    *(
        f"{domain}.kubernetes.io/{name}"
        for domain in ("failure-domain.beta", "topology")
        for name in ("region", "zone")
    ),
}


def create(obj: PlainObject, now: datetime, release: Release) -> PlainObject:
    meta = obj.metadata
    name = meta.name or (
        meta.generate_name and generated_name(meta.generate_name, secrets.token_hex(3)[:5])
    )
    new = with_metadata(
        obj,
        name=name,
        namespace=meta.namespace if obj.namespaced else "",
        uid=str(uuid.uuid4()),
        creation_timestamp=whole_seconds(now),
        deletion_timestamp=None,
        deletion_grace_period_seconds=None,
    )
    return _valid(with_defaults(new), None, release)


def update(
    new: PlainObject, old: PlainObject, subresource: Subresource | None, release: Release
) -> PlainObject:
    fields = dict((old if subresource else new).unknown_fields)
    if "status" in TRAITS[type(new)].subresources:
        fields["status"] = (new if subresource else old).unknown_fields.get("status") or {}
    metadata = updated_metadata(new, old.metadata, is_unconditional=not isinstance(new, Lease))
    return _valid(
        with_defaults(attrs.evolve(new, metadata=metadata, unknown_fields=fields)), old, release
    )


def with_defaults(obj: PlainObject) -> PlainObject:
    """Only those that a controller of certificates would miss."""
    fields: dict[str, Any] = thaw(obj.unknown_fields)
    if "status" in TRAITS[type(obj)].subresources:
        fields = {"spec": {}, "status": {}} | fields
    if isinstance(obj, Secret) and isinstance(texts := fields.pop("stringData", None), dict):
        data = {key: base64.b64encode(utf8(str(text))).decode() for key, text in texts.items()}
        fields["data"] = {**(dig(fields, "data") or {}), **data}
    if isinstance(obj, Namespace) and not path_segment_fault(name := obj.metadata.name):
        obj = with_metadata(
            obj, labels={**obj.metadata.labels, "kubernetes.io/metadata.name": name}
        )
    return attrs.evolve(obj, unknown_fields=fields)


def _valid(new: PlainObject, old: PlainObject | None, release: Release) -> PlainObject:
    errors = [
        *name_errors(new.metadata, path_segment_fault),
        *(namespace_errors(new.metadata) if new.namespaced else ()),
        *content_errors(new.metadata, release),
        *(change_errors(new.metadata, old.metadata) if old else ()),
    ]
    if errors:
        raise InvalidError(new.kind, new.metadata.name, errors)
    return new


def restrict(user: UserInfo, new: PlainObject | None, old: PlainObject | None) -> None:
    """NodeRestriction: a node writes only its own Node, Lease and pods. A delete has no `new`."""
    if (node := node_name(user)) is None or not (obj := old or new):
        return
    owner = text_at(obj.manifest, "spec", "nodeName") if isinstance(obj, Pod) else obj.metadata.name
    if isinstance(obj, (Node, Lease, Pod)) and owner != node:
        raise ForbiddenError(f"the node {quote(node)} may not write another node's {obj.kind}")
    if isinstance(new, Pod) and not old and not is_mirror_pod(new.manifest):
        raise ForbiddenError("a node may create only mirror pods")
    if isinstance(new, Node):
        before = old.metadata.labels if old else {}
        changed = {key for key, _ in set(before.items()) ^ set(new.metadata.labels.items())}
        if barred := sorted(filter(_is_reserved_label, changed)):
            raise ForbiddenError(f"a node may not set its labels {listing(barred)}")
        if old and dig(old.manifest, "spec", "taints") != dig(new.manifest, "spec", "taints"):
            raise ForbiddenError("a node may not change its taints")


def _is_reserved_label(key: str) -> bool:
    domain = "." + key.rpartition("/")[0]
    is_allowed = key in _NODE_LABELS or domain.endswith(
        tuple(f".{one}" for one in _NODE_LABEL_DOMAINS)
    )
    return domain.endswith((".kubernetes.io", ".k8s.io")) and not is_allowed
