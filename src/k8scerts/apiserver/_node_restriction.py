"""The NodeRestriction admission plugin: a node asks only for itself and its own pods.

Upstream: `Admit`, `admitCSR` and `admitPodCertificateRequest` in
plugin/pkg/admission/noderestriction/admission.go (Kubernetes).
"""

from collections.abc import Iterable

import attrs

from k8scerts._common.text import quote
from k8scerts.apiserver._storage import UnexplainedError
from k8scerts.apiserver.authorization._access import AccessReview, Authorizer, refusal
from k8scerts.errors import ForbiddenError, PkiError
from k8scerts.models import (
    CertificateSigningRequest,
    PodCertificateRequest,
    Resource,
    UserInfo,
)
from k8scerts.models._internal import (
    KUBELET_SIGNERS,
    Manifest,
    dig,
    is_mirror_pod,
    items_at,
    manifests,
    namespace_of,
    node_name,
    service_account_of,
    text_at,
)
from k8scerts.validation import Release
from k8scerts.validation._internal import Change

# With this verb, a node may ask a signer that no volume of the pod names.
_OVERRIDE_VERB = "request-serviceaccounts-podcertificate-signer"


@attrs.frozen(kw_only=True)
class NodeRestriction:
    """The NodeRestriction admission plugin, with the objects that it would look up.

    Pass it to `admit_create`, `admit_update` or `admit_delete`. A node may then ask the kubelet
    signers only for its own name, and create PodCertificateRequests only for its own pods.

    It checks only nodes. Any other caller who may create a PodCertificateRequest can claim any pod.

    Attributes:
        nodes: The manifests of the cluster's Nodes.
        pods: The manifests of its Pods.
        service_accounts: The manifests of its ServiceAccounts.
    """

    nodes: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)
    pods: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)
    service_accounts: tuple[Manifest, ...] = attrs.field(default=(), converter=manifests)


def restrict(
    known: NodeRestriction,
    obj: Resource,
    user: UserInfo,
    authorizer: Authorizer,
    release: Release,
    *,
    creating: bool,
) -> None:
    """Raise an `ApiError` if the user is a node, and the plugin refuses its write."""
    node = node_name(user)
    if node is None:
        return
    if not node:
        raise ForbiddenError(f"the user {quote(user.username)} is a node with no name")
    if isinstance(obj, CertificateSigningRequest) and creating:
        if not release.is_enabled("AllowInsecureKubeletCertificateSigningRequests"):
            _restrict_csr(obj, user)
    elif isinstance(obj, PodCertificateRequest):
        if not creating:
            raise ForbiddenError("a node may create PodCertificateRequests, but not change them")
        pod = _own_pod(known, obj, node)
        if Change.SIGNER_MUST_BE_MOUNTED.holds_in(release):
            _restrict_signer(pod, obj, user, authorizer)


def _restrict_csr(csr: CertificateSigningRequest, user: UserInfo) -> None:
    """Refuse a request to a kubelet signer whose common name is not the node's own."""
    if csr.spec.signer_name not in KUBELET_SIGNERS:
        return
    try:
        claimed = csr.subject.common_name
    except PkiError as error:
        raise ForbiddenError(f"the node's request cannot be read: {error}") from None
    if claimed != user.username:
        raise ForbiddenError(f"{quote(user.username)} may not ask to be {quote(claimed)}")


def _own_pod(known: NodeRestriction, pcr: PodCertificateRequest, node: str) -> Manifest:
    """Return the pod that the request is for, after checking each claim that it makes."""
    spec, namespace = pcr.spec, pcr.metadata.namespace
    if spec.node_name != node:
        raise ForbiddenError(f"the node {quote(node)} may not ask as {quote(spec.node_name)}")
    _look_up("Node", known.nodes, None, node, spec.node_uid)

    pod = _look_up("Pod", known.pods, namespace, spec.pod_name, spec.pod_uid)
    the_pod = f"the pod {quote(spec.pod_name)}"
    if text_at(pod, "spec", "nodeName") != node:
        raise ForbiddenError(f"{the_pod} does not run on the node {quote(node)}")
    if is_mirror_pod(pod):
        raise ForbiddenError(f"{the_pod} is a mirror pod, which a node could have made up")

    account = service_account_of(pod)
    if account != spec.service_account_name:
        raise ForbiddenError(
            f"{the_pod} runs as {quote(account)}, not {quote(spec.service_account_name)}"
        )
    _look_up("ServiceAccount", known.service_accounts, namespace, account, spec.service_account_uid)
    return pod


def _look_up(
    kind: str, bodies: Iterable[Manifest], namespace: str | None, name: str, uid: str
) -> Manifest:
    """Return the manifest with this name and UID. `namespace` is None for a Node.

    If there is none, Kubernetes answers 500 and not 403, because its cache may only be behind.
    """
    for body in bodies:
        if text_at(body, "metadata", "name") != name:
            continue
        if namespace is not None and namespace_of(body) != namespace:
            continue
        if text_at(body, "metadata", "uid") != uid:
            raise UnexplainedError(f"the {kind} {quote(name)} does not have the UID {quote(uid)}")
        return body
    raise UnexplainedError(f"the {kind} {quote(name)} is not known")


def _restrict_signer(
    pod: Manifest, pcr: PodCertificateRequest, user: UserInfo, authorizer: Authorizer
) -> None:
    """Refuse a signer that no volume of the pod names, unless the authorizer allows it."""
    signer = pcr.spec.signer_name
    for volume in items_at(pod, "spec", "volumes"):
        for source in items_at(volume, "projected", "sources"):
            if dig(source, "podCertificate", "signerName") == signer:
                return
    override = AccessReview(
        user=user,
        verb=_OVERRIDE_VERB,
        resource=signer.replace("/", ":"),
        namespace=pcr.metadata.namespace,
        name=pcr.spec.service_account_name,
        version=pcr.api_version.partition("/")[2],
    )
    if cause := refusal(authorizer, override):
        raise ForbiddenError(f"no volume of the pod names the signer {quote(signer)}, and {cause}")
