"""The name constraints of a CA that is being made."""

from ipaddress import ip_network

import attrs

from k8scerts._common.arguments import strings
from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError
from k8scerts.pki._alternative_names import DNS, EMAIL, IP, URI
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading._hosts import is_host_name


@attrs.frozen(kw_only=True)
class NameConstraints:
    """The only names that certificates below a CA may have, and those that they may not.

    A kind of name with no `permitted_` list is not limited. So a CA that should issue only
    SPIFFE IDs also needs `permitted_dns_domains=["invalid"]`, and likewise for the other kinds.

    A DNS domain covers itself and every name below it. An email or URI domain covers only that
    host, or, with a leading dot, only the hosts below it. A network is like `10.0.0.0/8`.
    """

    permitted_dns_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)
    permitted_email_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)
    permitted_ip_networks: tuple[str, ...] = attrs.field(default=(), converter=strings)
    permitted_uri_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)
    excluded_dns_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)
    excluded_email_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)
    excluded_ip_networks: tuple[str, ...] = attrs.field(default=(), converter=strings)
    excluded_uri_domains: tuple[str, ...] = attrs.field(default=(), converter=strings)

    def __attrs_post_init__(self) -> None:
        if encode_constraints(self) == der.sequence():
            raise ArgumentError("name constraints need at least one domain or network")


_TAGS = {"dns_domains": DNS, "email_domains": EMAIL, "ip_networks": IP, "uri_domains": URI}


def encode_constraints(constraints: NameConstraints) -> bytes:
    lists = []
    for number, side in enumerate(("permitted", "excluded")):
        trees = [
            der.sequence(der.element(tag, _base(tag, text)))
            for kind, tag in _TAGS.items()
            for text in getattr(constraints, f"{side}_{kind}")
        ]
        lists.append(der.element(der.EXPLICIT + number, b"".join(trees)) if trees else b"")
    return der.sequence(*lists)


def _base(tag: int, text: str) -> bytes:
    if tag != IP:
        if not is_host_name(text.removeprefix(".")):
            raise ArgumentError(f'{quote(text)} is not a domain; write it like "corp.example"')
        return text.encode()
    try:
        network = ip_network(text)
    except ValueError as error:
        raise ArgumentError(str(error)) from None
    return network.network_address.packed + network.netmask.packed
