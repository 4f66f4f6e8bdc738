"""Roles to grant: the least for each duty, and those that a cluster starts with.

Upstream: `clusterRoles` and `clusterRoleBindings` in
plugin/pkg/auth/authorizer/rbac/bootstrappolicy/policy.go (Kubernetes), and `buildControllerRoles`
in controller_policy.go there.
"""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, Literal

from k8scerts._common.arguments import strings
from k8scerts._common.body import Body
from k8scerts._common.text import quote, suggestion
from k8scerts.apiserver.authorization._storable import RBAC_GROUP
from k8scerts.errors import ArgumentError
from k8scerts.models import SignerName
from k8scerts.models._internal import GROUP, MASTERS_GROUP, RULES
from k8scerts.validation import Release
from k8scerts.validation._internal import DEFAULT_RELEASE, Change, as_release, valid_signer_name

_Body = dict[str, Any]

_CSRS = "certificatesigningrequests"
_PCRS = "podcertificaterequests"
_CTBS = "clustertrustbundles"
_AUTHORIZATION = "authorization.k8s.io"
_READ = ("get", "list", "watch")


class Duty(StrEnum):
    """The jobs for which `least_role` makes a role.

    Attributes:
        REQUESTER: Creates CSRs and reads them.
        APPROVER: Approves and denies the CSRs of one signer.
        CSR_SIGNER: Signs the CSRs of one signer.
        PCR_SIGNER: Signs the PodCertificateRequests of one signer.
        BUNDLE_PUBLISHER: Writes the ClusterTrustBundles of one signer.
    """

    REQUESTER = "requester"
    APPROVER = "approver"
    CSR_SIGNER = "csr-signer"
    PCR_SIGNER = "pcr-signer"
    BUNDLE_PUBLISHER = "bundle-publisher"


def _rule(resource: str, *verbs: str, names: Iterable[str] = (), group: str = GROUP) -> _Body:
    rule = {"apiGroups": [group], "resources": [resource]}
    if names:
        rule["resourceNames"] = [str(name) for name in names]
    rule["verbs"] = list(verbs)
    return rule


def _object(kind: str, name: str, **fields: Any) -> Body:
    return Body(apiVersion=f"{RBAC_GROUP}/v1", kind=kind, metadata={"name": name}, **fields)


def least_role(
    duty: Duty | Literal["requester", "approver", "csr-signer", "pcr-signer", "bundle-publisher"],
    signer_name: str,
    *,
    name: str | None = None,
    write_verbs: Iterable[str] = ("update", "patch"),
) -> Body:
    """Return the manifest of the least ClusterRole for a duty.

    Bind it with a ClusterRoleBinding.

    Args:
        duty: What the role is for.
        signer_name: The signer that the role is for. Kubernetes cannot limit a requester to one
            signer, so for that duty it only goes into the role's name.
        name: The role's name. The default is made from the signer and the duty, such as
            `example.com:mesh:approver`.
        write_verbs: The verbs with which it may change an object. Pass only "update" if you send
            only whole bodies, or only "patch" if you send only patches.

    Raises:
        ArgumentError: The duty is unknown, or the signer name is not valid.
    """
    valid_signer_name(signer_name)
    write = strings(write_verbs)

    def controller(resource: str, subresource: str, verb: str) -> list[_Body]:
        on_signer = _rule("signers", verb, names=[signer_name])
        return [_rule(resource, *_READ), _rule(f"{resource}/{subresource}", *write), on_signer]

    rules: dict[str, list[_Body]] = {
        Duty.REQUESTER: [_rule(_CSRS, "create", *_READ)],
        Duty.APPROVER: controller(_CSRS, "approval", "approve"),
        Duty.CSR_SIGNER: controller(_CSRS, "status", "sign"),
        Duty.PCR_SIGNER: controller(_PCRS, "status", "sign"),
        Duty.BUNDLE_PUBLISHER: [
            _rule(_CTBS, *_READ, "create", *write, "delete"),
            _rule("signers", "attest", names=[signer_name]),
        ],
    }
    if duty not in rules:
        raise ArgumentError(f"{quote(duty)} is not a duty; {suggestion(duty, Duty)}")
    default_name = f"{signer_name.replace('/', ':')}:{duty}"
    return _object("ClusterRole", name or default_name, rules=rules[duty])


def _controller_rules(release: Release) -> dict[str, list[_Body]]:
    """Return the rules of each built-in controller, by the name of its service account."""
    namespace_reads = ["get", "list"]
    if Change.NAMESPACE_CONTROLLER_WATCHES.holds_in(release):
        namespace_reads.append("watch")
    roles = {
        "certificate-controller": [
            _rule(_CSRS, *_READ, "delete"),
            _rule(f"{_CSRS}/status", "update"),
            _rule(f"{_CSRS}/approval", "update"),
            _rule("signers", "approve", names=[SignerName.KUBELET_CLIENT]),
            _rule("signers", "sign", names=RULES),
            _rule("subjectaccessreviews", "create", group=_AUTHORIZATION),
        ],
        "podcertificaterequestcleaner": [_rule(_PCRS, *_READ, "delete")],
        "kube-apiserver-serving-clustertrustbundle-publisher": [
            _rule("signers", "attest", names=[SignerName.KUBE_APISERVER_SERVING]),
            _rule(_CTBS, "create", "update", "delete", "list", "watch"),
        ],
        "generic-garbage-collector": [_rule("*", *_READ, "patch", "update", "delete", group="*")],
        "namespace-controller": [
            _rule("*", *namespace_reads, "delete", "deletecollection", group="*")
        ],
        "resourcequota-controller": [_rule("*", "list", "watch", group="*")],
        "root-ca-cert-publisher": [_rule("configmaps", "create", "update", group="")],
    }
    if release.is_enabled("KubeServingCertificatesSigner"):
        roles["kube-service-serving-signer"] = [
            _rule("services", *_READ, group=""),
            _rule(_PCRS, *_READ),
            _rule(f"{_PCRS}/status", "update"),
            _rule(_CTBS, "create", "update", "delete", "list", "watch"),
            _rule("signers", "sign", "attest", names=[SignerName.SERVICE_SERVING]),
        ]
    return roles


def _general_rules() -> dict[str, list[_Body]]:
    """Return the rules of the built-in roles that are not a controller's, by the role's name."""
    roles = {
        "cluster-admin": [_rule("*", "*", group="*")],
        "system:auth-delegator": [_rule("subjectaccessreviews", "create", group=_AUTHORIZATION)],
        "system:kube-controller-manager": [
            _rule("*", "list", "watch", group="*"),
            _rule("subjectaccessreviews", "create", group=_AUTHORIZATION),
        ],
        "system:node-bootstrapper": [_rule(_CSRS, "create", *_READ)],
        "system:cluster-trust-bundle-discovery": [_rule(_CTBS, *_READ)],
        "system:node": [
            _rule(_CSRS, "create", *_READ),
            _rule(_PCRS, "create", *_READ),
            _rule(_CTBS, *_READ),
        ],
    }
    for subresource in ("nodeclient", "selfnodeclient"):
        roles[f"system:{GROUP}:{_CSRS}:{subresource}"] = [_rule(f"{_CSRS}/{subresource}", "create")]
    for signer in RULES:
        name = f"system:{GROUP}:{signer.partition('/')[2]}-approver"
        roles[name] = [_rule("signers", "approve", names=[signer])]
    return roles


def bootstrap_policy(*, release: Release | str = DEFAULT_RELEASE) -> list[dict[str, Any]]:
    """Return the ClusterRoles and bindings of a new cluster, as manifests for `RBAC`.

    It has only the roles and rules that concern these APIs. As in Kubernetes, some roles are bound
    to nobody, such as `system:node-bootstrapper`.

    Args:
        release: The cluster's release and feature gates.
    """
    rules_by_role = _general_rules()
    subject_by_role = {
        "system:kube-controller-manager": {
            "kind": "User",
            "name": "system:kube-controller-manager",
        },
        "cluster-admin": {"kind": "Group", "name": MASTERS_GROUP},
        "system:cluster-trust-bundle-discovery": {
            "kind": "Group",
            "name": "system:serviceaccounts",
        },
    }
    for account, rules in _controller_rules(as_release(release)).items():
        role = f"system:controller:{account}"
        rules_by_role[role] = rules
        subject = {"kind": "ServiceAccount", "namespace": "kube-system", "name": account}
        subject_by_role[role] = subject

    objects: list[_Body] = []
    for role, rules in rules_by_role.items():
        objects.append(_object("ClusterRole", role, rules=rules))
    # These three grant nothing here by themselves, but other roles can add to them.
    objects.append(_aggregated_role("view", part_of="edit"))
    objects.append(_aggregated_role("edit", part_of="admin"))
    objects.append(_aggregated_role("admin", part_of=None))
    for role, subject in subject_by_role.items():
        objects.append(cluster_role_binding(role, [subject]))
    return objects


def _aggregated_role(name: str, part_of: str | None) -> _Body:
    """Return a ClusterRole that collects the roles labelled for it, and adds to `part_of`."""

    def label(role: str) -> dict[str, str]:
        return {f"{RBAC_GROUP}/aggregate-to-{role}": "true"}

    aggregation = {"clusterRoleSelectors": [{"matchLabels": label(name)}]}
    role = _object("ClusterRole", name, aggregationRule=aggregation, rules=[])
    labels = label(part_of) if part_of else {}
    return role | {"metadata": {"name": name, "labels": labels}}


def cluster_role_binding(role: str, subjects: list[dict[str, str]]) -> dict[str, Any]:
    """Return a ClusterRoleBinding that has the name of its role."""
    reference = {"apiGroup": RBAC_GROUP, "kind": "ClusterRole", "name": role}
    return _object("ClusterRoleBinding", role, roleRef=reference, subjects=subjects)
