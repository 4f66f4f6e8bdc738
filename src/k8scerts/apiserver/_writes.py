"""Create and update, with no authorization, admission or storage."""

import os
from datetime import datetime
from typing import cast

import attrs

from k8scerts._arguments import expect
from k8scerts._time import utc
from k8scerts.apiserver import _resets as resets
from k8scerts.errors import FieldError, InvalidError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PCRStatus,
    PodCertificateRequest,
    Resource,
    UserInfo,
)
from k8scerts.models._kinds import ResourceT, checked
from k8scerts.validation import _csr, _metadata, _objects, _pcr_status
from k8scerts.validation._faults import Errors, immutable
from k8scerts.validation._names import path_segment_fault

# No vowels and no look-alike digits, so that a generated name never spells a word.
_SUFFIX_LETTERS = "bcdfghjklmnpqrstvwxz2456789"


def create(
    obj: ResourceT,
    *,
    user: UserInfo,
    now: datetime,
    uid: str | None = None,
    name_suffix: str | None = None,
) -> ResourceT:
    """The object as the server would store it, or `InvalidError`.

    `uid`, and the `name_suffix` that completes a `generateName`, are random unless given. The
    `resourceVersion` is "1".
    """
    meta = checked(obj).metadata
    name = meta.name
    if meta.generate_name and not name:
        suffix = name_suffix or "".join(
            _SUFFIX_LETTERS[n % len(_SUFFIX_LETTERS)] for n in os.urandom(5)
        )
        name = _metadata.generated_name(meta.generate_name, suffix)
    stored = resets.for_create(obj, expect(UserInfo, user, "user"), name, uid or _random_uid(), now)
    if errors := _objects.new_object_errors(stored):
        raise InvalidError(obj.kind, name, errors)
    return stored


def _random_uid() -> str:
    """A version 4 UUID. The `uuid` module would add a twentieth to each create, and to start-up."""
    h = os.urandom(16).hex()
    return f"{h[:8]}-{h[8:12]}-4{h[13:16]}-{'89ab'[int(h[16], 16) % 4]}{h[17:20]}-{h[20:]}"


def create_errors(obj: Resource) -> tuple[FieldError, ...]:
    """Why `create` would refuse the object. Who creates it, and when, makes no difference."""
    return tuple(_objects.new_object_errors(checked(obj)))


def accepted(obj: ResourceT, shown_as: str = "") -> ResourceT:
    """The object as it is, if `create` would take it."""
    if errors := create_errors(obj):
        raise InvalidError(obj.kind, shown_as or obj.metadata.name, errors)
    return obj


def update(
    new: ResourceT, old: ResourceT, subresource: str | None = None, *, now: datetime
) -> ResourceT:
    """What is stored after `new` is written over `old`, or `InvalidError`.

    `subresource` is None, "status" or "approval". Comparing and advancing `resourceVersion` is
    left to storage, such as `testing.Cluster`.
    """
    stored = resets.for_update(new, old, subresource, now)
    if errors := _errors(stored, old, subresource, utc(now)):
        raise InvalidError(new.kind, new.metadata.name, errors)
    if isinstance(stored, PodCertificateRequest):
        # Validation sees fractions of a second; storage does not keep them.
        status = PCRStatus.from_dict(stored.status.to_dict())
        return cast(ResourceT, attrs.evolve(stored, status=status))
    return stored


def update_errors(
    new: ResourceT, old: ResourceT, subresource: str | None = None, *, now: datetime
) -> tuple[FieldError, ...]:
    """Why `update` would refuse the write as invalid."""
    return _errors(resets.for_update(new, old, subresource, now), old, subresource, utc(now))


def _errors(
    new: Resource, old: Resource, subresource: str | None, now: datetime
) -> tuple[FieldError, ...]:
    errors = [
        *_metadata.content_errors(new.metadata),
        *_metadata.change_errors(new.metadata, old.metadata),
    ]
    match new, old:
        case CertificateSigningRequest() as csr, CertificateSigningRequest() as stored:
            errors += _csr.change_errors(csr, stored, may_decide=subresource == "approval")
        case ClusterTrustBundle() as bundle, ClusterTrustBundle() as stored_bundle:
            errors += _bundle_errors(bundle, stored_bundle)
        case PodCertificateRequest() as pcr, PodCertificateRequest() as stored_pcr:
            if subresource:
                errors = errors or _pcr_status.status_errors(pcr, stored_pcr.status, now)
            elif pcr.spec != resets.with_defaults(stored_pcr.spec):
                errors.append(immutable("spec"))
            errors += _metadata.namespace_errors(new.metadata)
    errors += _metadata.name_errors(new.metadata, path_segment_fault)
    return tuple(dict.fromkeys(errors))


def _bundle_errors(new: ClusterTrustBundle, old: ClusterTrustBundle) -> Errors:
    yield from _objects.metadata_errors(new)
    # Unchanged text is not read again, so that a stricter Go cannot freeze a stored bundle.
    changed = new.spec.trust_bundle != old.spec.trust_bundle
    yield from _objects.bundle_spec_errors(new, read_text=changed)
    if new.spec.signer_name != old.spec.signer_name:
        yield immutable("spec.signerName")
