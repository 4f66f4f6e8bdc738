"""The name constraints of a CA that is being made (RFC 5280, section 4.2.1.10).

`_constraints.py` reads this extension, and applies it.
"""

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
    """Limits on the names in the certificates below a CA.

    A kind of name with no `permitted_` list is not limited. So a CA that should issue only
    SPIFFE IDs also needs `permitted_dns_domains=["invalid"]`, and likewise for the other kinds.
    An exclusion wins over a permission.

    A DNS domain covers itself and every name below it. An email or URI domain covers only that
    host, or, with a leading dot, only the hosts below it. Go reads an email or URI domain as it
    reads a DNS domain, so an exclusion also rules out the hosts below it.

    Attributes:
        permitted_dns_domains: The domains that DNS names must be in, such as `corp.example`.
        permitted_email_domains: The domains that email addresses must be in.
        permitted_ip_networks: The networks that IP addresses must be in, such as `10.0.0.0/8`.
        permitted_uri_domains: The domains that the hosts of URIs must be in, such as a SPIFFE
            trust domain. Give no scheme and no path.
        excluded_dns_domains: The domains that no DNS name may be in.
        excluded_email_domains: The domains that no email address may be in.
        excluded_ip_networks: The networks that no IP address may be in.
        excluded_uri_domains: The domains that no host of a URI may be in.

    Raises:
        ArgumentError: All lists are empty, or a domain or a network is malformed.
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
    """Return the extension's value. Raise `ArgumentError` for a malformed domain or network."""
    fields = []
    for side, field_tag in (("permitted", der.EXPLICIT + 0), ("excluded", der.EXPLICIT + 1)):
        subtrees = []
        for kind, tag in _TAGS.items():
            for text in getattr(constraints, f"{side}_{kind}"):
                subtrees.append(der.sequence(der.element(tag, _base(tag, text))))
        if subtrees:
            fields.append(der.element(field_tag, b"".join(subtrees)))
    return der.sequence(*fields)


def _base(tag: int, text: str) -> bytes:
    """Return the content of one constraint: a domain, or an IP address and then its mask."""
    if tag != IP:
        if not is_host_name(text.removeprefix(".")):
            raise ArgumentError(f'{quote(text)} is not a domain; write it like "corp.example"')
        return text.encode()
    try:
        network = ip_network(text)
    except ValueError as error:
        raise ArgumentError(str(error)) from None
    return network.network_address.packed + network.netmask.packed
