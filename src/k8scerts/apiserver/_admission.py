"""A write from end to end, with its checks in Kubernetes' order.

Authorization (403) comes first, then NodeRestriction, then validation (422), and only then the
certificate plugins (403). So an invalid object gives 422 even to a caller who may not sign.

Upstream: `Plugin.Validate` in the admission.go of approval/, signing/, ctbattest/ and
subjectrestriction/, under plugin/pkg/admission/certificates (Kubernetes). For a pod's request,
`StatusStrategy.ValidateUpdate` in pkg/registry/certificates/podcertificaterequest/strategy.go.
`IsOnlyMutatingGCFields` in pkg/registry/rbac/helpers.go.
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
    """Create an object as `create` does, and also check authorization and admission.

    The user needs the verb `create`. A ClusterTrustBundle that names a signer also needs `attest`
    on that signer. Nobody may ask `kubernetes.io/kube-apiserver-client` for the group
    `system:masters`. It does not check whether the name is taken.

    Args:
        obj: What the client sends.
        user: The caller, who becomes a CSR's requester.
        authorizer: Decides what the user may do. `RBAC` is one.
        now: The time of the create.
        node_restriction: Turns that plugin on. As in Kubernetes, it is off by default.
        uid: Random unless given.
        name_suffix: What completes a `generateName`. Random unless given.
        release: The cluster's release and feature gates.

    Returns:
        The object as it would be stored.

    Raises:
        ForbiddenError: Authorization or admission refuses the write.
        InvalidError: The object is not valid.
        InternalError: `node_restriction` does not know the node, pod or service account that a
            node's PodCertificateRequest names, or knows it by another UID.
    """
    review = _review(expect_model(obj), user, "create")
    # A create goes to the collection, so a rule with resourceNames never allows it.
    require(authorizer, attrs.evolve(review, name=""))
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
    """Write `new` over `old` as `update` does, and also check authorization and admission.

    The user needs `verb` on the resource or subresource. Some writes also need a verb on the
    signer:

    - `approve`, for any write to `approval`.
    - `sign`, for a write to `status` that changes the status.
    - `attest`, to change a ClusterTrustBundle that names a signer. A change to only its owners or
      finalizers does not need it.

    It does not compare or advance the `resourceVersion`.

    Args:
        new: What the client sends.
        old: What is stored.
        subresource: None, "status" or "approval".
        user: The caller.
        authorizer: Decides what the user may do. `RBAC` is one.
        now: The time of the write.
        node_restriction: Turns that plugin on. As in Kubernetes, it is off by default.
        verb: Pass "patch" if `new` is the result of a patch.
        release: The cluster's release and feature gates.

    Returns:
        The object as it would be stored.

    Raises:
        ForbiddenError: Authorization or admission refuses the write.
        InvalidError: The write is not valid, or the user may not sign a PodCertificateRequest.
        BadRequestError: `new` and `old` are of different kinds.
        NotFoundError: The kind has no such subresource.
    """
    require(authorizer, _review(expect_model(old), user, verb, subresource))
    if node_restriction:
        restrict(node_restriction, old, user, authorizer, as_release(release), creating=False)
    stored = writes.update(new, old, subresource, now=now, release=release)
    if signer_verb := _signer_verb(stored, old, subresource):
        _require_on_signer(authorizer, user, signer_verb, old)
    return stored


def admit_delete(
    obj: Resource,
    *,
    user: UserInfo,
    authorizer: Authorizer,
    node_restriction: NodeRestriction | None = None,
) -> None:
    """Check that the user may delete the object.

    The user needs only the verb `delete`. A ClusterTrustBundle does not need `attest`.

    Args:
        obj: What is stored.
        user: The caller.
        authorizer: Decides what the user may do. `RBAC` is one.
        node_restriction: Turns that plugin on. A node then cannot delete a PodCertificateRequest.

    Raises:
        ForbiddenError: Authorization or admission refuses the delete.
    """
    require(authorizer, _review(expect_model(obj), user, "delete"))
    if node_restriction:
        restrict(node_restriction, obj, user, authorizer, DEFAULT_RELEASE, creating=False)


def _review(
    obj: Resource, user: UserInfo, verb: str, subresource: Subresource | None = None
) -> AccessReview:
    """Return the review that asks whether the user may do `verb` to the object."""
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
    """Return the verb that this write needs on the signer, or None if it needs none."""
    if subresource == "approval":
        return "approve"  # Also to deny, and even if nothing changes.
    if isinstance(new, ClusterTrustBundle) or isinstance(old, ClusterTrustBundle):
        if _attested_part(new) != _attested_part(old) and new.spec.signer_name:
            return "attest"
        return None
    if subresource == "status" and new.status != old.status:
        return "sign"
    return None


def _require_on_signer(authorizer: Authorizer, user: UserInfo, verb: str, obj: Resource) -> None:
    """Raise an error unless the user has `verb` on the object's signer."""
    cause = refusal(authorizer, *signer_reviews(user, verb, obj.spec.signer_name))
    if not cause:
        return
    if isinstance(obj, PodCertificateRequest):
        # For this kind the check is part of validation and not a plugin, so it gives 422.
        error = forbidden("spec.signerName", cause, "grant that rule to the signer")
        raise InvalidError(obj.kind, obj.metadata.name, [error])
    raise ForbiddenError(cause)


def _attested_part(bundle: Resource) -> object:
    """Return the part of a bundle that only a user with `attest` may change.

    It leaves out what the garbage collector writes, because that has no right on the signer.
    """
    meta = attrs.evolve(
        bundle.metadata,
        owner_references=(),
        finalizers=(),
        managed_fields=(),
        self_link="",
        resource_version="",
    )
    return meta, bundle.spec
