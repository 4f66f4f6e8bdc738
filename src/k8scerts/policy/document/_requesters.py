"""Who asks: which requesters a rule selects, and the values that its names may use."""

from typing import NamedTuple, Self

import attrs

from k8scerts._frozen import FrozenMap
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest
from k8scerts.models._internal import SERVICE_ACCOUNT_PREFIX, node_name, service_account_user
from k8scerts.policy._patterns import Values
from k8scerts.validation._internal import label_fault, subdomain_fault

CSR_VARIABLES = ("namespace", "node", "serviceAccount", "username")
POD_VARIABLES = (*CSR_VARIABLES, "pod")
_ANONYMOUS = ("", "system:anonymous")


class Requester(NamedTuple):
    groups: tuple[str, ...]
    values: Values  # only those that it has

    @classmethod
    def of_csr(cls, csr: CertificateSigningRequest) -> Self:
        """The server has overwritten these fields with what authentication found."""
        username = csr.spec.username
        values = {"username": username, "node": node_name(csr.requester) or ""}
        namespace, _, name = username.removeprefix(SERVICE_ACCOUNT_PREFIX).partition(":")
        if username.startswith(SERVICE_ACCOUNT_PREFIX) and not (
            label_fault(namespace) or subdomain_fault(name)
        ):
            values |= {"namespace": namespace, "serviceAccount": name}
        return cls(csr.spec.groups, FrozenMap({key: text for key, text in values.items() if text}))

    @classmethod
    def of_pod(cls, pcr: PodCertificateRequest) -> Self:
        """A pod is the user of its service account."""
        spec, namespace = pcr.spec, pcr.metadata.namespace
        user = service_account_user(namespace, spec.service_account_name)
        values = {
            "username": user.username,
            "namespace": namespace,
            "serviceAccount": spec.service_account_name,
            "pod": spec.pod_name,
            "node": spec.node_name,
        }
        return cls(user.groups, FrozenMap(values))


@attrs.frozen(kw_only=True)
class Requesters:
    """A requester is selected if any entry of any list names it. `*` names them all."""

    users: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    service_accounts: tuple[str, ...] = ()  # namespace/name
    nodes: tuple[str, ...] = ()

    def select(self, requester: Requester) -> bool:
        values = requester.values
        username = values.get("username", "")
        if username in _ANONYMOUS:  # Nobody who writes `*` means to include it.
            return username in self.users
        accounts = (
            f"{namespace}/{name}"
            for namespace in _or_any(values.get("namespace"))
            for name in _or_any(values.get("serviceAccount"))
        )
        return (
            any(name in self.users for name in _or_any(username))
            or any(name in self.groups for group in requester.groups for name in _or_any(group))
            or any(name in self.service_accounts for name in accounts)
            or any(name in self.nodes for name in _or_any(values.get("node")))
        )


def _or_any(value: str | None) -> tuple[str, ...]:
    return (value, "*") if value else ()
