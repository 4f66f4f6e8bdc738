"""An approver for kubelets' serving certificates, which Kubernetes does not have."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

import attrs

from k8scerts._arguments import positive
from k8scerts._text import quote
from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny, not_ours
from k8scerts.models import CertificateSigningRequest, SignerName
from k8scerts.models._builtin_signers import broken_rules
from k8scerts.models._manifests import node_names
from k8scerts.models._meta import node_name
from k8scerts.pki import AlternativeNames
from k8scerts.signing import _patterns as patterns
from k8scerts.signing._allow_list import lifetime_faults, unlisted_extras
from k8scerts.signing._gates import unsound_csr


@attrs.frozen(kw_only=True)
class KubeletServingApprover:
    """Approves a node's request for its own name and addresses.

    Each alternative name must be one of the Node's addresses, or fit `dns_names` or
    `ip_networks`. Those two let any node ask for any name in them; `require_host_name` narrows
    every DNS name to the node's own name, alone or followed by a domain.
    """

    dns_names: tuple[str, ...] = attrs.field(default=(), converter=patterns.dns_patterns)
    ip_networks: tuple[patterns.Network, ...] = attrs.field(default=(), converter=patterns.networks)
    max_dns_names: int | None = None
    require_host_name: bool = False
    max_lifetime: timedelta = attrs.field(default=timedelta(days=367), converter=positive)

    def decide(
        self,
        csr: CertificateSigningRequest,
        *,
        node_addresses: Iterable[object] | None,
        now: datetime,
    ) -> Approved | Denied | Ignored:
        """`node_addresses` is the `status.addresses` of the requester's Node, or plain strings.

        With None, or while the Node has no address, a name that nothing else allows leaves the
        request pending, and does not deny it.
        """
        if ignored := not_ours(csr, SignerName.KUBELET_SERVING):
            return ignored
        if not (node := node_name(csr.requester)):
            # Other products use this signer too, and have approvers of their own.
            return Ignored(csr, "NotANode", f"{quote(csr.spec.username)} is not a node")
        if refusal := unsound_csr(csr):
            return deny(csr, now=now, reason="KubeletServingDenied", message=str(refusal))
        own = node_names(() if node_addresses is None else node_addresses)
        reasons = list(self._faults(csr, node))
        strangers = list(self._strangers(csr.alternative_names, own))
        if strangers and not reasons and not own:
            return Ignored(csr, "NodeUnknown", f"the addresses of {quote(node)} are not known")
        if message := "; ".join(reasons + strangers):
            return deny(csr, now=now, reason="KubeletServingDenied", message=message)
        message = f"every name belongs to the node {quote(node)}"
        return approve(csr, now=now, reason="KubeletServingApproved", message=message)

    def _faults(self, csr: CertificateSigningRequest, node: str) -> Iterator[str]:
        claimed, dns_names = csr.subject.common_name, csr.alternative_names.dns_names
        if claimed != csr.spec.username:
            yield f"the requester {quote(csr.spec.username)} asks to be {quote(claimed)}"
        yield from broken_rules(SignerName.KUBELET_SERVING, csr.pkcs10, csr.spec.usages)
        yield from unlisted_extras(csr.pkcs10)
        yield from lifetime_faults(csr, self.max_lifetime)
        if self.max_dns_names is not None and len(dns_names) > self.max_dns_names:
            yield f"{len(dns_names)} DNS names are over the limit of {self.max_dns_names}"
        for name in dns_names:
            # A node writes its own status, so it could list a wildcard there.
            if not patterns.fits("dns", name, ["**"]):
                yield f"the DNS name {quote(name)} is not that of one host"
            elif self.require_host_name and not f"{name.lower()}.".startswith(f"{node.lower()}."):
                yield f"the DNS name {quote(name)} is not the node's own name"

    def _strangers(self, names: AlternativeNames, own: AlternativeNames) -> Iterator[str]:
        own_dns_names = {name.lower() for name in own.dns_names if name.isascii()}
        for name in names.dns_names:
            if name.lower() not in own_dns_names and not patterns.fits("dns", name, self.dns_names):
                yield f"the DNS name {quote(name)} is not one of the node's"
        for ip in names.ip_addresses:
            if ip not in own.ip_addresses and not any(ip in net for net in self.ip_networks):
                yield f"the IP address {ip} is not one of the node's"
