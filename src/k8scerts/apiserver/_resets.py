"""What the server silently overwrites in a write, before it validates.

Upstream: `PrepareForCreate` and `PrepareForUpdate` in the strategy.go of certificates/,
podcertificaterequest/ and clustertrustbundle/, under pkg/registry/certificates (Kubernetes).
`WipeObjectMetaSystemFields` and `FillObjectMetaSystemFields` in
staging/src/k8s.io/apiserver/pkg/registry/rest/meta.go, and `BeforeUpdate` in update.go there.
"""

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

_Changes = dict[str, Any]  # The fields to replace in a model, by name.

_NO_CSR_STATUS = CSRStatus()
_NO_PCR_STATUS = PCRStatus()
# The metadata that a write to a PCR's status cannot change (upstream's `ResetObjectMetaForStatus`).
_KEPT_BY_PCR_STATUS = (
    "annotations",
    "deletion_timestamp",
    "finalizers",
    "labels",
    "owner_references",
    "self_link",
)


def for_create(obj: ResourceT, user: UserInfo, name: str, uid: str, now: datetime) -> ResourceT:
    """Return a new object with the fields that the server sets, and an empty status."""
    set_by_server = {
        "name": name,
        "namespace": obj.metadata.namespace if obj.namespaced else "",
        "uid": uid,
        "resource_version": "1",
        "creation_timestamp": whole_seconds(now),
        "deletion_timestamp": None,
        "deletion_grace_period_seconds": None,
        "self_link": "",
    }
    changes: _Changes = {"metadata": assemble(ObjectMeta, vars(obj.metadata) | set_by_server)}
    if isinstance(obj, CertificateSigningRequest):
        # The spec's four fields for the requester are named as those of UserInfo.
        changes["spec"] = assemble(CSRSpec, vars(obj.spec) | vars(user))
        changes["status"] = _NO_CSR_STATUS
    elif isinstance(obj, PodCertificateRequest):
        changes["spec"] = with_defaults(obj.spec)
        changes["status"] = _NO_PCR_STATUS
    return assemble(type(obj), vars(obj) | changes)


def for_update(
    new: ResourceT, old: ResourceT, subresource: Subresource | None, now: datetime
) -> ResourceT:
    """Return `new`, with the stored value of each field that this write cannot change."""
    if expect_model(new).kind != expect_model(old).kind:
        raise BadRequestError(f"a {new.kind} cannot replace a {old.kind}")
    reset = _RESETS.get((type(new), subresource or None))
    if reset is None:
        raise NotFoundError(f"{new.plural} have no subresource {quote(str(subresource))}")
    # Of the three kinds, only a CSR may be updated without a resourceVersion.
    is_unconditional = isinstance(new, CertificateSigningRequest)
    changes: _Changes = {
        "metadata": updated_metadata(new, old.metadata, is_unconditional=is_unconditional)
    }
    changes |= reset(attrs.evolve(new, **changes), old, whole_seconds(now))
    try:
        return attrs.evolve(new, **changes)
    except ConversionError:
        # The API version of `new` has no place for the stored spec's older form of key. The server
        # would hide that field. We keep the stored API version, so that nothing is lost.
        return attrs.evolve(old, **changes)


def updated_metadata(new: ApiObject, old: ObjectMeta, *, is_unconditional: bool) -> ObjectMeta:
    """Return the metadata that was sent, with the stored values of what the server owns.

    If `is_unconditional`, a missing resourceVersion is taken to be the stored one.
    """
    sent = new.metadata
    namespace = old.namespace
    if new.namespaced and sent.namespace:
        namespace = sent.namespace
    resource_version = sent.resource_version
    if is_unconditional and not resource_version:
        resource_version = old.resource_version
    grace_period = sent.deletion_grace_period_seconds
    if grace_period is None:
        grace_period = old.deletion_grace_period_seconds
    return attrs.evolve(
        sent,
        namespace=namespace,
        uid=sent.uid or old.uid,
        resource_version=resource_version,
        generation=old.generation,
        creation_timestamp=old.creation_timestamp or sent.creation_timestamp,
        deletion_timestamp=old.deletion_timestamp or sent.deletion_timestamp,
        deletion_grace_period_seconds=grace_period,
    )


def _csr_itself(
    new: CertificateSigningRequest, old: CertificateSigningRequest, now: datetime
) -> _Changes:
    """Keep the spec and the status. Only the metadata can change."""
    return {"spec": old.spec, "status": old.status}


def _csr_status(
    new: CertificateSigningRequest, old: CertificateSigningRequest, now: datetime
) -> _Changes:
    """Keep the spec, and the stored Approved and Denied conditions."""
    conditions = list(new.status.conditions)
    for decision in (ConditionType.APPROVED, ConditionType.DENIED):
        places = [index for index, condition in enumerate(conditions) if condition.type == decision]
        stored = [condition for condition in old.status.conditions if condition.type == decision]
        if len(places) == len(stored):  # Otherwise validation will refuse the write.
            for index, condition in zip(places, stored, strict=True):
                conditions[index] = condition
    stamped = [_stamped(condition, old, now) for condition in conditions]
    return {"spec": old.spec, "status": attrs.evolve(new.status, conditions=stamped)}


def _csr_approval(
    new: CertificateSigningRequest, old: CertificateSigningRequest, now: datetime
) -> _Changes:
    """Keep the spec, and all of the status except its conditions."""
    stamped = [_stamped(condition, old, now) for condition in new.status.conditions]
    return {"spec": old.spec, "status": attrs.evolve(old.status, conditions=stamped)}


def _stamped(
    condition: CSRCondition, old: CertificateSigningRequest, now: datetime
) -> CSRCondition:
    """Return the condition with both of its times set, in whole seconds."""
    updated = condition.last_update_time or now
    transitioned = condition.last_transition_time or _stored_transition(condition, old) or now
    return attrs.evolve(
        condition,
        last_update_time=whole_seconds(updated),
        last_transition_time=whole_seconds(transitioned),
    )


def _stored_transition(condition: CSRCondition, old: CertificateSigningRequest) -> datetime | None:
    """Return the transition time of a stored condition with the same type and status, if any."""
    for stored in old.status.conditions:
        is_same = stored.type == condition.type and stored.status == condition.status
        if is_same and stored.last_transition_time:
            return stored.last_transition_time
    return None


def _pcr_itself(new: PodCertificateRequest, old: PodCertificateRequest, now: datetime) -> _Changes:
    """Keep the status. A changed spec is left in, for validation to refuse."""
    return {"spec": with_defaults(new.spec), "status": old.status}


def _pcr_status(new: PodCertificateRequest, old: PodCertificateRequest, now: datetime) -> _Changes:
    """Keep the spec, and most of the metadata."""
    kept = {field: getattr(old.metadata, field) for field in _KEPT_BY_PCR_STATUS}
    meta = attrs.evolve(new.metadata, **kept)
    return {"metadata": meta, "spec": with_defaults(old.spec), "status": new.status}


def _bundle_itself(new: ClusterTrustBundle, old: ClusterTrustBundle, now: datetime) -> _Changes:
    """Reset nothing. A bundle has no status, and its spec can change."""
    return {}


# By kind and subresource. A pair that is not here does not exist on the server.
_RESETS: dict[tuple[type, str | None], Callable[[Any, Any, datetime], _Changes]] = {
    (CertificateSigningRequest, None): _csr_itself,
    (CertificateSigningRequest, "status"): _csr_status,
    (CertificateSigningRequest, "approval"): _csr_approval,
    (PodCertificateRequest, None): _pcr_itself,
    (PodCertificateRequest, "status"): _pcr_status,
    (ClusterTrustBundle, None): _bundle_itself,
}
