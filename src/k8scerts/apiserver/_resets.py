"""What the server overwrites, without a word, before it validates."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import attrs

from k8scerts._common.text import quote
from k8scerts._common.time import whole_seconds
from k8scerts._frozen import assemble
from k8scerts.errors import BadRequestError, ConversionError, NotFoundError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    ConditionType,
    CSRCondition,
    CSRSpec,
    CSRStatus,
    ObjectMeta,
    PCRStatus,
    PodCertificateRequest,
    Subresource,
    UserInfo,
)
from k8scerts.models._internal import ApiObject, ResourceT, expect_model, with_defaults

_Changes = dict[str, Any]

_NO_CSR_STATUS, _NO_PCR_STATUS = CSRStatus(), PCRStatus()
_KEPT_BY_PCR_STATUS = (
    "annotations",
    "deletion_timestamp",
    "finalizers",
    "labels",
    "owner_references",
    "self_link",
)


def for_create(obj: ResourceT, user: UserInfo, name: str, uid: str, now: datetime) -> ResourceT:
    owned = {
        "name": name,
        "namespace": obj.metadata.namespace if obj.namespaced else "",
        "uid": uid,
        "resource_version": "1",
        "creation_timestamp": whole_seconds(now),
        "deletion_timestamp": None,
        "deletion_grace_period_seconds": None,
        "self_link": "",
    }
    changes: _Changes = {"metadata": assemble(ObjectMeta, vars(obj.metadata) | owned)}
    if isinstance(obj, CertificateSigningRequest):
        # The spec's four fields for the requester are named as those of UserInfo.
        changes["spec"] = assemble(CSRSpec, vars(obj.spec) | vars(user))
        changes["status"] = _NO_CSR_STATUS
    elif isinstance(obj, PodCertificateRequest):
        changes |= {"spec": with_defaults(obj.spec), "status": _NO_PCR_STATUS}
    return assemble(type(obj), vars(obj) | changes)


def for_update(
    new: ResourceT, old: ResourceT, subresource: Subresource | None, now: datetime
) -> ResourceT:
    if expect_model(new).kind != expect_model(old).kind:
        raise BadRequestError(f"a {new.kind} cannot replace a {old.kind}")
    if not (reset := _RESETS.get((type(new), subresource or None))):
        raise NotFoundError(f"{new.plural} have no subresource {quote(str(subresource))}")
    # Of the three kinds, only a CSR may be overwritten whatever its version.
    is_unconditional = isinstance(new, CertificateSigningRequest)
    changes: _Changes = {
        "metadata": updated_metadata(new, old.metadata, is_unconditional=is_unconditional)
    }
    changes |= reset(attrs.evolve(new, **changes), old, whole_seconds(now))
    try:
        return attrs.evolve(new, **changes)
    except ConversionError:
        # The server would hide the stored spec's older key form. We would rather lose nothing.
        return attrs.evolve(old, **changes)


def updated_metadata(new: ApiObject, old: ObjectMeta, *, is_unconditional: bool) -> ObjectMeta:
    meta = new.metadata
    grace = meta.deletion_grace_period_seconds
    return attrs.evolve(
        meta,
        namespace=(meta.namespace or old.namespace) if new.namespaced else old.namespace,
        uid=meta.uid or old.uid,
        resource_version=meta.resource_version
        or (old.resource_version if is_unconditional else ""),
        generation=old.generation,
        creation_timestamp=old.creation_timestamp or meta.creation_timestamp,
        deletion_timestamp=old.deletion_timestamp or meta.deletion_timestamp,
        deletion_grace_period_seconds=old.deletion_grace_period_seconds if grace is None else grace,
    )


def _csr_status(
    new: CertificateSigningRequest, old: CertificateSigningRequest, now: datetime
) -> _Changes:
    conditions = list(new.status.conditions)
    for kind in (ConditionType.APPROVED, ConditionType.DENIED):
        places = [index for index, condition in enumerate(conditions) if condition.type == kind]
        stored = [condition for condition in old.status.conditions if condition.type == kind]
        if len(places) == len(stored):  # Otherwise validation will refuse the write.
            for index, condition in zip(places, stored, strict=True):
                conditions[index] = condition
    stamped = [_stamped(condition, old, now) for condition in conditions]
    return {"spec": old.spec, "status": attrs.evolve(new.status, conditions=stamped)}


def _csr_approval(
    new: CertificateSigningRequest, old: CertificateSigningRequest, now: datetime
) -> _Changes:
    stamped = [_stamped(condition, old, now) for condition in new.status.conditions]
    return {"spec": old.spec, "status": attrs.evolve(old.status, conditions=stamped)}


def _stamped(
    condition: CSRCondition, old: CertificateSigningRequest, now: datetime
) -> CSRCondition:
    earlier = (
        stored.last_transition_time
        for stored in old.status.conditions
        if (stored.type, stored.status) == (condition.type, condition.status)
    )
    transition = condition.last_transition_time or next(filter(None, earlier), now)
    return attrs.evolve(
        condition,
        last_update_time=whole_seconds(condition.last_update_time or now),
        last_transition_time=whole_seconds(transition),
    )


def _pcr_status(new: PodCertificateRequest, old: PodCertificateRequest, now: datetime) -> _Changes:
    kept = {field: getattr(old.metadata, field) for field in _KEPT_BY_PCR_STATUS}
    meta = attrs.evolve(new.metadata, **kept)
    return {"metadata": meta, "spec": with_defaults(old.spec), "status": new.status}


_RESETS: dict[tuple[type, str | None], Callable[[Any, Any, datetime], _Changes]] = {
    (CertificateSigningRequest, None): lambda new, old, _: {"spec": old.spec, "status": old.status},
    (CertificateSigningRequest, "status"): _csr_status,
    (CertificateSigningRequest, "approval"): _csr_approval,
    (PodCertificateRequest, None): lambda new, old, _: {
        "spec": with_defaults(new.spec),
        "status": old.status,
    },
    (PodCertificateRequest, "status"): _pcr_status,
    (ClusterTrustBundle, None): lambda new, old, _: {},
}
