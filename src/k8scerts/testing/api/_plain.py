"""Creating and updating plain objects. Only their metadata is validated.

Upstream: `Convert_v1_Secret_To_core_Secret` in pkg/apis/core/v1/conversion.go (Kubernetes).
`SetDefaults_Namespace` in pkg/apis/core/v1/defaults.go (Kubernetes).
"""

import base64
import secrets
import uuid
from datetime import datetime
from typing import Any

import attrs

from k8scerts._common.text import utf8
from k8scerts._common.time import whole_seconds
from k8scerts._frozen import thaw
from k8scerts.apiserver._internal import updated_metadata, with_metadata
from k8scerts.errors import InvalidError
from k8scerts.models import Subresource
from k8scerts.testing.storage._kinds import Lease, Namespace, PlainObject, Secret, has_status
from k8scerts.validation import Release
from k8scerts.validation._internal import (
    change_errors,
    content_errors,
    generated_name,
    name_errors,
    namespace_errors,
    path_segment_problem,
)


def create(obj: PlainObject, now: datetime, release: Release) -> PlainObject:
    """Return a new object as it is to be stored, or raise `InvalidError`."""
    metadata = obj.metadata
    name = metadata.name
    if not name and metadata.generate_name:
        name = generated_name(metadata.generate_name, secrets.token_hex(3)[:5])
    new = with_metadata(
        obj,
        name=name,
        namespace=metadata.namespace if obj.namespaced else "",
        uid=str(uuid.uuid4()),
        creation_timestamp=whole_seconds(now),
        deletion_timestamp=None,
        deletion_grace_period_seconds=None,
    )
    new = with_defaults(new)
    _check_metadata(new, None, release)
    return new


def update(
    new: PlainObject, old: PlainObject, subresource: Subresource | None, release: Release
) -> PlainObject:
    """Return an updated object as it is to be stored, or raise `InvalidError`."""
    # A write to the status keeps the old spec, and a write to the object keeps the old status.
    if subresource:
        fields = dict(old.unknown_fields)
        status = new.unknown_fields.get("status")
    else:
        fields = dict(new.unknown_fields)
        status = old.unknown_fields.get("status")
    if has_status(type(new)):
        fields["status"] = status or {}
    metadata = updated_metadata(new, old.metadata, is_unconditional=not isinstance(new, Lease))
    updated = with_defaults(attrs.evolve(new, metadata=metadata, unknown_fields=fields))
    _check_metadata(updated, old, release)
    return updated


def with_defaults(obj: PlainObject) -> PlainObject:
    """Return the object with the few defaults that a certificate controller may rely on."""
    fields: dict[str, Any] = thaw(obj.unknown_fields)
    if has_status(type(obj)):
        fields = {"spec": {}, "status": {}} | fields
    if isinstance(obj, Secret):
        texts = fields.pop("stringData", None)
        if isinstance(texts, dict):
            old_data = fields.get("data") or {}
            new_data = {key: _base64(str(text)) for key, text in texts.items()}
            fields["data"] = {**old_data, **new_data}
    if isinstance(obj, Namespace) and not path_segment_problem(obj.metadata.name):
        labels = {**obj.metadata.labels, "kubernetes.io/metadata.name": obj.metadata.name}
        obj = with_metadata(obj, labels=labels)
    return attrs.evolve(obj, unknown_fields=fields)


def _base64(text: str) -> str:
    return base64.b64encode(utf8(text)).decode()


def _check_metadata(new: PlainObject, old: PlainObject | None, release: Release) -> None:
    """Raise `InvalidError` if the metadata is not valid. A create has no `old`."""
    errors = list(name_errors(new.metadata, path_segment_problem))
    if new.namespaced:
        errors += namespace_errors(new.metadata)
    errors += content_errors(new.metadata, release)
    if old:
        errors += change_errors(new.metadata, old.metadata)
    if errors:
        raise InvalidError(new.kind, new.metadata.name, errors)
