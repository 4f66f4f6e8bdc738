"""An approver for kubelets' serving certificates, which Kubernetes does not have."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from itertools import chain

import attrs

from k8scerts._common.arguments import expect, positive, strings, type_checked, wrong_type
from k8scerts._common.text import listing, quote, summary
from k8scerts.approval._decisions import Approved, Denied, Ignored, approve, deny, not_ours
from k8scerts.approval._template_check import outlives
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, SignerName
from k8scerts.models._internal import (
    DEFAULT_DURATION,
    broken_rules,
    may_be_a_service,
    node_name,
    node_names,
    why_no_node,
)
from k8scerts.pki import AlternativeNames
from k8scerts.pki._internal import IPAddress, parse_lenient_ip
from k8scerts.policy._internal import (
    Network,
    allowed_networks,
    barred_networks,
    fits,
    invalid_csr,
    is_inside,
    lifetime_faults,
    unlisted_extras,
    warn_of_dead_patterns,
)

# Labels with dots between them: no wildcard, no empty label and no final dot.
_ONE_HOST = re.compile(r"[\w-]++(?:\.[\w-]++)*+", re.ASCII)
# The addresses of each DNS name. A name is in lower case, and has no final dot.
_Answers = Mapping[str, tuple[IPAddress, ...]]


def _only_patterns(values: Iterable[str] | None) -> tuple[str, ...] | None:
    return None if values is None else strings(values)


def _only_networks(values: Iterable[Network | str] | None) -> tuple[Network, ...] | None:
    return None if values is None else allowed_networks(values)


def _regex(value: str | re.Pattern[str] | None) -> re.Pattern[str] | None:
    if value is None:
        return None
    text = value.pattern if isinstance(value, re.Pattern) else value
    expect(str, text, "dns_regex")
    try:
        return re.compile(value)
    except re.error as error:
        raise ArgumentError(f"dns_regex is malformed: {error}") from None


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class KubeletServingApprover:
    """An approver of a node's request for a serving certificate with its own name and addresses.

    Each name must be among the Node's addresses, or be allowed by `dns_names` or `ip_networks`.
    It must also pass every option that restricts.

    A node writes its own addresses, so they are not enough for a DNS name that looks like the API
    server's or a Service's. Only `dns_names` can allow such a name. Whether a name looks so is
    guessed from the name alone.

    Args:
        dns_names: Patterns that any node may ask for, beyond its own addresses.
        ip_networks: Networks that any node may ask for, beyond its own addresses.
        only_dns_names: Every DNS name must fit one of these patterns.
        only_ip_networks: Every IP address must be inside one of these networks.
        barred_ip_networks: No IP address may be inside these. Put the service range here.
        dns_regex: Every DNS name must match it from start to end.
        require_host_name: Every DNS name must be the node's name, alone or followed by a domain.
            A node that is named by its FQDN may also ask for its short name.
        max_dns_names: How many DNS names a request may have.
        max_lifetime: The longest certificate that it approves.
        signer_duration: The cluster's `--cluster-signing-duration`. Kubelets name no lifetime,
            so this is what they get.
        deny_non_nodes: Deny a requester that is not a node, in place of ignoring it.
        leave_pending: Leave a request pending in place of denying it.

    Raises:
        ArgumentError: A network or `dns_regex` is malformed, or a duration is not positive.

    Examples:
        >>> from k8scerts import apiserver, approval, kubelet, testing
        >>> now = datetime.fromisoformat("2030-01-01T00:00:00Z")
        >>> request = kubelet.serving_request("node-1", kubelet.generate_key(), ["10.0.0.1"])
        >>> csr = apiserver.create(request, user=testing.node_user("node-1"), now=now)
        >>> approver = approval.KubeletServingApprover()
        >>> approver.decide(csr, node_addresses=["10.0.0.1"], now=now).request.state
        'Approved'
        >>> approver.decide(csr, node_addresses=["10.0.0.2"], now=now).message
        "the IP address 10.0.0.1 is not one of the node's"
    """

    dns_names: tuple[str, ...] = attrs.field(default=(), converter=strings)
    ip_networks: tuple[Network, ...] = attrs.field(default=(), converter=allowed_networks)
    only_dns_names: tuple[str, ...] | None = attrs.field(default=None, converter=_only_patterns)
    only_ip_networks: tuple[Network, ...] | None = attrs.field(
        default=None, converter=_only_networks
    )
    barred_ip_networks: tuple[Network, ...] = attrs.field(default=(), converter=barred_networks)
    dns_regex: re.Pattern[str] | None = attrs.field(default=None, converter=_regex)
    require_host_name: bool = False
    max_dns_names: int | None = None
    max_lifetime: timedelta = attrs.field(default=timedelta(days=367), converter=positive)
    signer_duration: timedelta = attrs.field(default=DEFAULT_DURATION, converter=positive)
    deny_non_nodes: bool = False
    leave_pending: bool = False

    def __attrs_post_init__(self) -> None:
        warn_of_dead_patterns("dns", self.dns_names + (self.only_dns_names or ()))

    def decide(
        self,
        csr: CertificateSigningRequest,
        *,
        node_addresses: Iterable[object] | None,
        now: datetime,
        dns_answers: Mapping[str, Iterable[IPAddress | str]] | None = None,
    ) -> Approved | Denied | Ignored:
        """Decide on one request. It calls no server and no resolver: you pass what they said.

        Args:
            csr: The request.
            node_addresses: The `status.addresses` of the requester's Node, or plain strings.
                With None, or while the Node has no address, a name that nothing else allows
                leaves the request pending.
            now: The time of the decision.
            dns_answers: The addresses of each DNS name in the request. If given, each name must
                have one, each of them must pass the restricting networks, and each IP address
                in the request must be among them. A name that is missing leaves it pending.

        Returns:
            `Approved` or `Denied`, which you send to the `approval` subresource; or `Ignored`,
            whose `reason` and `message` say why it stays pending.
        """
        if ignored := not_ours(csr, SignerName.KUBELET_SERVING):
            return ignored
        node = node_name(csr.requester)
        if not node:
            message = why_no_node(csr.requester)
            if self.deny_non_nodes:
                return self._refuse(csr, [message], now)
            # Other products use this signer too, and have approvers of their own.
            return Ignored(csr, "NotANode", message)
        if refusal := invalid_csr(csr):
            return self._refuse(csr, refusal.reasons, now)

        names = csr.alternative_names
        own_names = node_names(() if node_addresses is None else node_addresses)
        answers = None if dns_answers is None else _read_answers(dns_answers)
        unconfigured = self._unconfigured(names, node)
        unlisted = list(_unlisted_faults(unconfigured, own_names))

        faults = [*self._request_faults(csr), *self._restriction_faults(names, node)]
        if answers is not None:
            faults += self._dns_faults(names, answers)
        faults += _service_faults(unconfigured, node)
        if own_names:
            faults += unlisted
        if faults:
            return self._refuse(csr, faults, now)

        # A denial is final. So while a fact is missing, the request stays pending.
        if unlisted:
            return Ignored(csr, "NodeUnknown", f"the addresses of {quote(node)} are not known")
        if answers is not None:
            unanswered = _unanswered(names, answers)
            if unanswered:
                message = f"there is no DNS answer for {listing(unanswered)}"
                return Ignored(csr, "DNSUnknown", message)
        message = _approval_message(node, names, unconfigured)
        return approve(csr, now=now, reason="KubeletServingApproved", message=message)

    def _refuse(
        self, csr: CertificateSigningRequest, reasons: Iterable[str], now: datetime
    ) -> Denied | Ignored:
        """Deny the request, or ignore it if `leave_pending` is set."""
        if self.leave_pending:
            return Ignored(csr, "LeftPending", summary(reasons))
        return deny(csr, now=now, reason="KubeletServingDenied", message=summary(reasons))

    def _request_faults(self, csr: CertificateSigningRequest) -> Iterator[str]:
        """Yield each reason to refuse the request that does not depend on which names it has."""
        claimed = csr.subject.common_name
        if claimed != csr.spec.username:
            yield f"the requester {quote(csr.spec.username)} asks to be {quote(claimed)}"
        yield from broken_rules(SignerName.KUBELET_SERVING, csr.pkcs10, csr.spec.usages)
        yield from unlisted_extras(csr.pkcs10)
        too_long = list(lifetime_faults(csr.spec.expiration_seconds, self.max_lifetime))
        if too_long:
            yield from too_long
        else:  # A request that names no lifetime gets the signer's, which may be too long too.
            yield from outlives(csr, self.max_lifetime, self.signer_duration)

    def _restriction_faults(self, names: AlternativeNames, node: str) -> Iterator[str]:
        """Yield each way in which the names break an option that restricts."""
        if self.max_dns_names is not None and len(names.dns_names) > self.max_dns_names:
            yield f"{len(names.dns_names)} DNS names are over the limit of {self.max_dns_names}"
        for name in names.dns_names:
            for fault in self._name_faults(name, node):
                yield f"the DNS name {quote(name)} {fault}"
        for address in names.ip_addresses:
            for fault in self._address_faults(address):
                yield f"the IP address {address} {fault}"

    def _name_faults(self, name: str, node: str) -> Iterator[str]:
        """Yield what is wrong with a DNS name, each as the end of a sentence about it."""
        if not _ONE_HOST.fullmatch(name):
            yield "is not that of one host"
        elif self.require_host_name and not _is_host_name_of(name.lower(), node.lower()):
            yield "is not the node's own name"
        if self.only_dns_names is not None and not fits("dns", name, self.only_dns_names):
            yield f"fits none of the patterns {listing(self.only_dns_names)}"
        if self.dns_regex and not self.dns_regex.fullmatch(name):
            yield f"does not match the regular expression {quote(self.dns_regex.pattern)}"
        if address := parse_lenient_ip(name):  # Some clients match an address against DNS names.
            yield from self._address_faults(address)

    def _address_faults(self, address: IPAddress) -> Iterator[str]:
        """Yield what is wrong with an IP address, each as the end of a sentence about it."""
        if self.only_ip_networks is not None and not is_inside(address, self.only_ip_networks):
            yield f"is outside the networks {listing(self.only_ip_networks)}"
        for network in self.barred_ip_networks:
            if address in network:
                yield f"is in the barred network {network}"
                break

    def _dns_faults(self, names: AlternativeNames, answers: _Answers) -> Iterator[str]:
        """Yield each reason that the DNS answers give to refuse the request."""
        resolved = {
            name: answers[name.lower()] for name in names.dns_names if name.lower() in answers
        }
        for name, addresses in resolved.items():
            if not addresses:
                yield f"the DNS name {quote(name)} does not resolve"
            for address in addresses:
                for fault in self._address_faults(address):
                    yield f"the DNS name {quote(name)} resolves to {address}, which {fault}"
        # Until every name has its answer, the missing one might have the address.
        if resolved and not _unanswered(names, answers):
            known = set(chain.from_iterable(resolved.values()))
            for address in names.ip_addresses:
                if address not in known:
                    yield f"none of the DNS names resolves to the IP address {address}"

    def _unconfigured(self, names: AlternativeNames, node: str) -> AlternativeNames:
        """Return the names that `dns_names` and `ip_networks` do not allow.

        Only the Node's addresses can allow these.
        """
        # A pattern of only wildcards, such as `**`, must not allow the API server's name.
        specific_patterns = [pattern for pattern in self.dns_names if pattern.strip("*.")]
        dns_names = []
        for name in names.dns_names:
            patterns = specific_patterns if may_be_a_service(name, node) else self.dns_names
            if not fits("dns", name, patterns):
                dns_names.append(name)
        ip_addresses = [ip for ip in names.ip_addresses if not is_inside(ip, self.ip_networks)]
        return AlternativeNames(dns_names=dns_names, ip_addresses=ip_addresses)


def _read_answers(given: Mapping[str, Iterable[IPAddress | str]]) -> _Answers:
    """Return the caller's DNS answers, with each name normalized and each address parsed."""
    if not isinstance(given, Mapping):
        raise wrong_type("dns_answers", "a mapping from names to addresses", given)
    return {
        name.lower().removesuffix("."): AlternativeNames(ip_addresses=given[name]).ip_addresses
        for name in strings(given)
    }


def _unanswered(names: AlternativeNames, answers: _Answers) -> list[str]:
    """Return the DNS names for which the caller gave no answer."""
    return [name for name in names.dns_names if name.lower() not in answers]


def _is_host_name_of(name: str, node: str) -> bool:
    """Return whether `name` is the node's name, its first label, or its name and a domain."""
    short_name, _, _ = node.partition(".")
    return name in (node, short_name) or name.startswith(f"{node}.")


def _service_faults(names: AlternativeNames, node: str) -> Iterator[str]:
    """Yield a reason for each DNS name that may be the API server's or a Service's."""
    for name in names.dns_names:
        if may_be_a_service(name, node):
            yield (
                f"the DNS name {quote(name)} may be that of the API server or of a Service, so "
                "only the approver's dns_names can allow it"
            )


def _unlisted_faults(names: AlternativeNames, own: AlternativeNames) -> Iterator[str]:
    """Yield a reason for each name that is not among the node's own."""
    # Only ASCII names count, because `lower` turns the Kelvin sign into the letter k.
    own_dns_names = {name.lower().removesuffix(".") for name in own.dns_names if name.isascii()}
    for name in names.dns_names:
        if name.lower() not in own_dns_names:
            yield f"the DNS name {quote(name)} is not one of the node's"
    for ip in names.ip_addresses:
        if ip not in own.ip_addresses:
            yield f"the IP address {ip} is not one of the node's"


def _approval_message(node: str, names: AlternativeNames, unconfigured: AlternativeNames) -> str:
    """Return the message of an approval, which says for each name what allowed it."""
    own = [*unconfigured.dns_names, *unconfigured.ip_addresses]
    configured = [name for name in (*names.dns_names, *names.ip_addresses) if name not in own]
    parts = [f"the requester is the node {quote(node)}"]
    if own:
        parts.append(f"among the addresses given for it: {listing(own)}")
    if configured:
        parts.append(f"allowed for any node: {listing(configured)}")
    return "; ".join(parts)
