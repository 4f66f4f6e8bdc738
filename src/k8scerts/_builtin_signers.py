"""What each of kube-controller-manager's signers asks of a request.

The table stands this low because decoding needs it: v1beta1 chose a signer by these rules.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from k8scerts._text import listing, quote
from k8scerts.models._constants import NODE_PREFIX, NODES_GROUP, USAGES, SignerName, Usage
from k8scerts.pki import CertificateRequest, Name

NAME_KINDS = {
    "dns_names": "DNS names",
    "ip_addresses": "IP addresses",
    "email_addresses": "email addresses",
    "uris": "URIs",
}


class Rules(NamedTuple):
    required_usages: tuple[str, ...] = ()
    optional_usages: Collection[str] = USAGES
    only_nodes: bool = False
    name_kinds: tuple[str, ...] = tuple(NAME_KINDS)
    needs_a_name: bool = False


RULES: dict[str, Rules] = {
    SignerName.KUBE_APISERVER_CLIENT: Rules(
        required_usages=(Usage.CLIENT_AUTH,),
        optional_usages=(Usage.DIGITAL_SIGNATURE, Usage.KEY_ENCIPHERMENT),
    ),
    SignerName.KUBELET_CLIENT: Rules(
        required_usages=(Usage.DIGITAL_SIGNATURE, Usage.CLIENT_AUTH),
        optional_usages=(Usage.KEY_ENCIPHERMENT,),
        only_nodes=True,
        name_kinds=(),
    ),
    SignerName.KUBELET_SERVING: Rules(
        required_usages=(Usage.DIGITAL_SIGNATURE, Usage.SERVER_AUTH),
        optional_usages=(Usage.KEY_ENCIPHERMENT,),
        only_nodes=True,
        name_kinds=("dns_names", "ip_addresses"),
        needs_a_name=True,
    ),
    SignerName.LEGACY_UNKNOWN: Rules(),
}


def broken_rules(signer: str, request: CertificateRequest, usages: Collection[str]) -> list[str]:
    rules = RULES[signer]
    return [
        *(_not_a_node(request.subject) if rules.only_nodes else ()),
        *_wrong_names(rules, request),
        *_wrong_usages(rules, usages),
    ]


def willing_signers(request: CertificateRequest, usages: Collection[str]) -> list[str]:
    """Those that a v1 request may name, and that would sign this one."""
    signers = (name for name in RULES if name != SignerName.LEGACY_UNKNOWN)
    return [name for name in signers if not broken_rules(name, request, usages)]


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
    for usage in dict.fromkeys(usages):
        if usage not in rules.required_usages and usage not in rules.optional_usages:
            yield f"the usage {quote(usage)} is not allowed"
