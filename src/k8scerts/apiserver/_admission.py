"""A write from end to end, in Kubernetes' order.

Authorization (403) comes first, then NodeRestriction, then validation (422), and only then the
certificate plugins (403). So an invalid object gives 422 even to a caller who may not sign.
"""

from datetime import datetime
from typing import Literal

import attrs

from k8scerts._common.text import quote
from k8scerts.apiserver import _writes as writes
from k8scerts.apiserver._node_restriction import NodeRestriction, restrict
from k8scerts.apiserver.authorization._access import (
    AccessReview,
    Authorizer,
    refusal,
    require,
    signer_reviews,
)
from k8scerts.errors import ForbiddenError, InvalidError
from k8scerts.models import (
    CertificateSigningRequest,
    ClusterTrustBundle,
    PodCertificateRequest,
    Resource,
    SignerName,
    Subresource,
    UserInfo,
)
from k8scerts.models._internal import MASTERS_GROUP, ResourceT, asks_for_masters, expect_model
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, as_release, forbidden


def admit_create(
    obj: ResourceT,
    *,
    user: UserInfo,
    authorizer: Authorizer,
    now: datetime,
    node_restriction: NodeRestriction | None = None,
    uid: str | None = None,
    name_suffix: str | None = None,
    release: Release | str = DEFAULT_RELEASE,
) -> ResourceT:
    """`create`, behind authorization and admission. Raises an `ApiError` with the status code.

    As in Kubernetes, NodeRestriction is off unless it is asked for.
    """
    # A create goes to the collection, so a rule with resourceNames never allows it.
    require(authorizer, attrs.evolve(_review(expect_model(obj), user, "create"), name=""))
    if node_restriction:
        restrict(node_restriction, obj, user, authorizer, as_release(release), creating=True)
    stored = writes.create(
        obj, user=user, now=now, uid=uid, name_suffix=name_suffix, release=release
    )
    if isinstance(stored, CertificateSigningRequest) and asks_for_masters(stored):
        signer = quote(SignerName.KUBE_APISERVER_CLIENT)
        raise ForbiddenError(f"nobody may ask {signer} for the group {quote(MASTERS_GROUP)}")
    if isinstance(stored, ClusterTrustBundle) and stored.spec.signer_name:
        require(authorizer, *signer_reviews(user, "attest", stored.spec.signer_name))
    return stored


def admit_update(
    new: ResourceT,
    old: ResourceT,
    subresource: Subresource | None = None,
    *,
    user: UserInfo,
    authorizer: Authorizer,
    now: datetime,
    node_restriction: NodeRestriction | None = None,
    verb: Literal["update", "patch"] = "update",
    release: Release | str = DEFAULT_RELEASE,
) -> ResourceT:
    """`update`, behind authorization and admission. `verb` is "patch" if `new` came from one."""
    require(authorizer, _review(expect_model(old), user, verb, subresource))
    if node_restriction:
        restrict(node_restriction, old, user, authorizer, as_release(release), creating=False)
    stored = writes.update(new, old, subresource, now=now, release=release)
    signer_verb = _signer_verb(stored, old, subresource)
    if signer_verb and (
        why := refusal(authorizer, *signer_reviews(user, signer_verb, old.spec.signer_name))
    ):
        if isinstance(old, PodCertificateRequest):
            # This one is part of validation and not a plugin, so it gives 422.
            error = forbidden("spec.signerName", why, "grant that rule to the signer")
            raise InvalidError(old.kind, old.metadata.name, [error])
        raise ForbiddenError(why)
    return stored


def admit_delete(
    obj: Resource,
    *,
    user: UserInfo,
    authorizer: Authorizer,
    node_restriction: NodeRestriction | None = None,
) -> None:
    """Raises `ForbiddenError` unless the user may delete it. A bundle needs no `attest`."""
    require(authorizer, _review(expect_model(obj), user, "delete"))
    if node_restriction:
        restrict(node_restriction, obj, user, authorizer, DEFAULT_RELEASE, creating=False)


def _review(
    obj: Resource, user: UserInfo, verb: str, subresource: Subresource | None = None
) -> AccessReview:
    return AccessReview(
        user=user,
        verb=verb,
        resource=obj.plural,
        subresource=subresource or "",
        name=obj.metadata.name,
        namespace=obj.metadata.namespace if obj.namespaced else "",
        version=obj.api_version.partition("/")[2],
    )


def _signer_verb(new: Resource, old: Resource, subresource: Subresource | None) -> str | None:
    """What the caller must be allowed to do on the signer, if anything."""
    if subresource == "approval":
        return "approve"  # Also to deny, and even if nothing changes.
    if isinstance(new, ClusterTrustBundle) or isinstance(old, ClusterTrustBundle):
        changed = _attested_part(new) != _attested_part(old)
        return "attest" if changed and new.spec.signer_name else None
    return "sign" if subresource == "status" and new.status != old.status else None


def _attested_part(bundle: Resource) -> object:
    """The garbage collector must be able to do its work with no right on the signer."""
    meta = attrs.evolve(
        bundle.metadata,
        owner_references=(),
        finalizers=(),
        managed_fields=(),
        self_link="",
        resource_version="",
    )
    return meta, bundle.spec
