"""What each of kube-controller-manager's signers asks of a request, and what it leaves out.

This is among the models because decoding needs it: v1beta1 chose a signer by these rules.

Upstream: `ValidateKubeletServingCSR` and `ValidateKubeletClientCSR` in
pkg/apis/certificates/helpers.go, and `validAPIServerClientUsages` and `duration` in
pkg/controller/certificates/signer/signer.go (Kubernetes).
"""

from collections.abc import Collection, Iterator
from datetime import timedelta
from typing import NamedTuple

from k8scerts._common.text import listing, quote
from k8scerts.pki import CertificateRequest, Name

NODES_GROUP = "system:nodes"
NODE_PREFIX = "system:node:"

DEFAULT_DURATION = timedelta(days=365)
SHORTEST_CSR_SECONDS = 600

NAME_KINDS = {
    "dns_names": "DNS names",
    "ip_addresses": "IP addresses",
    "email_addresses": "email addresses",
    "uris": "URIs",
}


class Rules(NamedTuple):
    """What one signer asks of a request.

    Attributes:
        optional_usages: The usages that may be added to the required ones. None allows any.
        only_nodes: The subject must be that of a node.
        name_kinds: The kinds of alternative name that are allowed.
        needs_a_name: There must be a DNS name or an IP address.
    """

    required_usages: tuple[str, ...] = ()
    optional_usages: tuple[str, ...] | None = None
    only_nodes: bool = False
    name_kinds: tuple[str, ...] = tuple(NAME_KINDS)
    needs_a_name: bool = False


RULES = {
    "kubernetes.io/kube-apiserver-client": Rules(
        required_usages=("client auth",),
        optional_usages=("digital signature", "key encipherment"),
    ),
    "kubernetes.io/kube-apiserver-client-kubelet": Rules(
        required_usages=("digital signature", "client auth"),
        optional_usages=("key encipherment",),
        only_nodes=True,
        name_kinds=(),
    ),
    "kubernetes.io/kubelet-serving": Rules(
        required_usages=("digital signature", "server auth"),
        optional_usages=("key encipherment",),
        only_nodes=True,
        name_kinds=("dns_names", "ip_addresses"),
        needs_a_name=True,
    ),
    "kubernetes.io/legacy-unknown": Rules(),
}
# Those that a v1 request may name.
CURRENT_SIGNERS = tuple(name for name in RULES if name != "kubernetes.io/legacy-unknown")


def broken_rules(
    signer: str, request: CertificateRequest, usages: Collection[str]
) -> dict[str, str]:
    """Return each reason why the signer would fail the request, mapped to the field it is in."""
    rules = RULES[signer]
    fields_by_reason = {}
    if rules.only_nodes:
        for reason in _not_a_node(request.subject):
            fields_by_reason[reason] = "spec.request"
    for reason in _wrong_names(rules, request):
        fields_by_reason[reason] = "spec.request"
    for reason in _wrong_usages(rules, usages):
        fields_by_reason[reason] = "spec.usages"
    return fields_by_reason


def willing_signers(request: CertificateRequest, usages: Collection[str]) -> list[str]:
    """Return the names of the built-in signers that would sign the request."""
    return [name for name in CURRENT_SIGNERS if not broken_rules(name, request, usages)]


def csr_lifetime(expiration_seconds: int | None, longest: timedelta) -> timedelta:
    """Return the life that a signer with this limit gives to a request."""
    if expiration_seconds is None or expiration_seconds > longest.total_seconds():
        return longest
    return timedelta(seconds=max(expiration_seconds, SHORTEST_CSR_SECONDS))


def dropped_parts(request: CertificateRequest) -> Iterator[str]:
    """Yield, in words, what a request asks for and Kubernetes ignores. Another signer might not."""
    for label, text in request.dropped_attributes:
        yield f"the subject's further {label} {quote(text)}"
    for kind in request.dropped_name_kinds:
        yield f"an alternative name of the kind {kind}"
    if request.has_unread_extensions:
        yield "an attribute with extensions that Kubernetes does not read"
    if request.asks_to_be_ca:
        yield "a CA certificate"


def _not_a_node(subject: Name) -> Iterator[str]:
    if subject.organizations != (NODES_GROUP,):
        found = listing(subject.organizations)
        yield f"the subject's organization must be {quote(NODES_GROUP)} alone (found {found})"
    if not subject.common_name.startswith(NODE_PREFIX):
        yield f"the common name {quote(subject.common_name)} must start with {quote(NODE_PREFIX)}"


def _wrong_names(rules: Rules, request: CertificateRequest) -> Iterator[str]:
    names = request.alternative_names
    for kind, words in NAME_KINDS.items():
        if kind not in rules.name_kinds and getattr(names, kind):
            yield f"{words} are not allowed (found {listing(getattr(names, kind))})"
    if rules.needs_a_name and not (names.dns_names or names.ip_addresses):
        yield "at least one DNS name or IP address is needed"


def _wrong_usages(rules: Rules, usages: Collection[str]) -> Iterator[str]:
    for usage in rules.required_usages:
        if usage not in usages:
            yield f"the usage {quote(usage)} is needed"
    if rules.optional_usages is not None:
        for usage in usages:
            if usage not in rules.required_usages + rules.optional_usages:
                yield f"the usage {quote(usage)} is not allowed"
