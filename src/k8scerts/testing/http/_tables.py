"""The table that `kubectl get` prints.

Upstream: `printCertificateSigningRequest`, `printPodCertificateRequest` and
`printClusterTrustBundle` in pkg/printers/internalversion/printers.go (Kubernetes).
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

from k8scerts._common.text import quote
from k8scerts._common.time import format_age
from k8scerts.errors import BadRequestError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
)
from k8scerts.models._internal import ApiObject
from k8scerts.testing.storage._kinds import as_sent

_NONE = "<none>"
_META_V1 = "meta.k8s.io/v1"
# For each heading, a function from an object and the time to the text of its cell.
_Columns = Mapping[str, Callable[[Any, datetime], str]]


def _duration(seconds: int | None) -> str:
    return _NONE if seconds is None else format_age(timedelta(seconds=seconds))


def _annotations(pcr: PodCertificateRequest) -> str:
    pairs = sorted(pcr.spec.unverified_user_annotations.items())
    return ",".join(f"{key}={value}" for key, value in pairs) or _NONE


_NAME: _Columns = {"Name": lambda obj, _: obj.metadata.name}
_AGE: _Columns = {"Age": lambda obj, now: format_age(now - obj.metadata.creation_timestamp)}
_SIGNER: _Columns = {"SignerName": lambda obj, _: obj.spec.signer_name or _NONE}
_COLUMNS: dict[str, _Columns] = {
    CertificateSigningRequest.kind: {
        **_NAME,
        **_AGE,
        **_SIGNER,
        "Requestor": lambda csr, _: csr.spec.username,
        "RequestedDuration": lambda csr, _: _duration(csr.spec.expiration_seconds),
        "Condition": lambda csr, _: csr.state,
    },
    PodCertificateRequest.kind: {
        **_NAME,
        "PodName": lambda pcr, _: pcr.spec.pod_name,
        "ServiceAccountName": lambda pcr, _: pcr.spec.service_account_name,
        "NodeName": lambda pcr, _: pcr.spec.node_name,
        **_SIGNER,
        "State": lambda pcr, _: pcr.state,
        "UnverifiedUserAnnotations": lambda pcr, _: _annotations(pcr),
    },
    ClusterTrustBundle.kind: {**_NAME, **_SIGNER},
}
_PLAIN_COLUMNS: _Columns = {**_NAME, **_AGE}


def table(
    kind: type[ApiObject],
    objects: Iterable[ApiObject],
    metadata: Mapping[str, Any],
    include: str,
    now: datetime,
) -> dict[str, Any]:
    """Return a Table with a row for each object.

    `include` is the query's `includeObject`, which says how much of its object a row carries.
    """
    if include not in ("", "None", "Metadata", "Object"):
        raise BadRequestError(f"includeObject is None, Metadata or Object, not {quote(include)}")
    columns = _COLUMNS.get(kind.kind, _PLAIN_COLUMNS)
    rows = []
    for obj in objects:
        cells = [cell(obj, now) for cell in columns.values()]
        rows.append({"cells": cells, "object": _included(obj, include)})
    return {
        "apiVersion": _META_V1,
        "kind": "Table",
        "metadata": metadata,
        "columnDefinitions": [_definition(heading) for heading in columns],
        "rows": rows,
    }


def _included(obj: ApiObject, include: str) -> dict[str, Any] | None:
    """Return the part of an object that its row carries. By default, that is the metadata."""
    if include == "None":
        return None
    if include == "Object":
        return as_sent(obj)
    return {
        "apiVersion": _META_V1,
        "kind": "PartialObjectMetadata",
        "metadata": obj.metadata.to_dict(),
    }


def _definition(heading: str) -> dict[str, Any]:
    return {
        "name": heading,
        "type": "string",
        "format": "name" if heading in _NAME else "",
        "description": "",
        "priority": 0,
    }
