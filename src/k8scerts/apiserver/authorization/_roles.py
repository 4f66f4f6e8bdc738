"""Roles to grant: the least for each duty, and those that a cluster starts with."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import starmap, zip_longest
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

_CSRS, _PCRS, _CTBS = "certificatesigningrequests", "podcertificaterequests", "clustertrustbundles"
_AUTHORIZATION = "authorization.k8s.io"
# They grant nothing here by themselves, but others add to them. Each is part of the next.
AGGREGATED_ROLES = ("view", "edit", "admin")
_READ = ("get", "list", "watch")


class Duty(StrEnum):
    """The jobs for which `least_role` makes a role."""

    REQUESTER = "requester"
    APPROVER = "approver"
    CSR_SIGNER = "csr-signer"
    PCR_SIGNER = "pcr-signer"
    BUNDLE_PUBLISHER = "bundle-publisher"


def _rule(resource: str, *verbs: str, names: Iterable[str] = (), group: str = GROUP) -> _Body:
    named = {"resourceNames": list(map(str, names))} if names else {}
    return {"apiGroups": [group], "resources": [resource], **named, "verbs": list(verbs)}


def _object(kind: str, name: str, **fields: Any) -> Body:
    return Body(apiVersion=f"{RBAC_GROUP}/v1", kind=kind, metadata={"name": name}, **fields)


def least_role(
    duty: Duty | Literal["requester", "approver", "csr-signer", "pcr-signer", "bundle-publisher"],
    signer_name: str,
    *,
    name: str | None = None,
    write_verbs: Iterable[str] = ("update", "patch"),
) -> Body:
    """The manifest of the least ClusterRole for a duty. Bind it with a ClusterRoleBinding.

    Narrow `write_verbs` to "update" if you send only bodies, or to "patch" if only patches.
    Kubernetes cannot limit a requester to one signer.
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
    return _object(
        "ClusterRole", name or f"{signer_name.replace('/', ':')}:{duty}", rules=rules[duty]
    )


def _controller_roles(release: Release) -> dict[str, list[_Body]]:
    sweeps = _READ if Change.NAMESPACE_CONTROLLER_WATCHES.holds_in(release) else ("get", "list")
    serving = [SignerName.KUBE_APISERVER_SERVING]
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
            _rule("signers", "attest", names=serving),
            _rule(_CTBS, "create", "update", "delete", "list", "watch"),
        ],
        "generic-garbage-collector": [_rule("*", *_READ, "patch", "update", "delete", group="*")],
        "namespace-controller": [_rule("*", *sweeps, "delete", "deletecollection", group="*")],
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


def bootstrap_policy(*, release: Release | str = DEFAULT_RELEASE) -> list[dict[str, Any]]:
    """The ClusterRoles and bindings of a new cluster, as far as they concern these APIs."""
    controllers = _controller_roles(as_release(release))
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
    subjects = {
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
    for account, rules in controllers.items():
        name = f"system:controller:{account}"
        roles[name] = rules
        subjects[name] = {"kind": "ServiceAccount", "namespace": "kube-system", "name": account}
    return [
        *(_object("ClusterRole", name, rules=rules) for name, rules in roles.items()),
        *starmap(_aggregated_role, zip_longest(AGGREGATED_ROLES, AGGREGATED_ROLES[1:])),
        *(cluster_role_binding(name, [subject]) for name, subject in subjects.items()),
    ]


def _aggregated_role(name: str, part_of: str | None) -> _Body:
    def label(role: str) -> dict[str, str]:
        return {f"{RBAC_GROUP}/aggregate-to-{role}": "true"}

    selectors = {"clusterRoleSelectors": [{"matchLabels": label(name)}]}
    metadata = {"name": name, "labels": label(part_of) if part_of else {}}
    return _object("ClusterRole", name, aggregationRule=selectors, rules=[]) | {
        "metadata": metadata
    }


def cluster_role_binding(role: str, subjects: list[dict[str, str]]) -> dict[str, Any]:
    reference = {"apiGroup": RBAC_GROUP, "kind": "ClusterRole", "name": role}
    return _object("ClusterRoleBinding", role, roleRef=reference, subjects=subjects)
