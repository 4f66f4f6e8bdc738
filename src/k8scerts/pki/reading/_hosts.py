"""Host names and IP addresses in text.

Upstream: `domainNameValid` in src/crypto/x509/parser.go (Go). `IP.To4` in src/net/ip.go (Go).
"""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

IPAddress = IPv4Address | IPv6Address

_LABEL = r"(?!-)[\w-]{1,63}+(?<!-)"
# The last label may not be a number, so that no IPv4 address is a host name.
_HOST_NAME = re.compile(rf"(?:{_LABEL}\.)*+(?![0-9]+\Z){_LABEL}", re.ASCII)
# The zeros at the start of each number of an IPv4 address, which may end an IPv6 address.
_LEADING_ZEROS = r"(?:\A|(?<=[.:]))0+(?=[0-9]++(?:\.|\Z))"


def unmapped(address: IPAddress) -> IPAddress:
    """Return `10.0.0.1` for `::ffff:10.0.0.1`, as Go writes it, and any other address as it is."""
    if isinstance(address, IPv6Address) and address.ipv4_mapped is not None:
        return address.ipv4_mapped
    return address


def parse_ip(text: str) -> IPAddress | None:
    """Return the address, or None if the text is not one or has a zone such as `%eth0`."""
    if "%" in text:
        return None
    try:
        return unmapped(ip_address(text))
    except ValueError:
        return None


def is_plausible_domain(text: str) -> bool:
    """Return whether the text is empty, or is visible ASCII with no empty label.

    This is all that Go's X.509 reader asks of a domain.
    """
    if not text:
        return True
    is_visible = text.isascii() and text.isprintable() and " " not in text
    return is_visible and "" not in text.split(".")


def is_host_name(text: str) -> bool:
    """Return whether the text names one host: no wildcard, no final dot, and no address.

    It allows `_`, as Go does.
    """
    return len(text) <= 253 and bool(_HOST_NAME.fullmatch(text))


def parse_lenient_ip(text: str) -> IPAddress | None:
    """Parse an address as `parse_ip` does, but allow leading zeros, which do not mean octal.

    Kubernetes reads a node's addresses in this way.
    """
    if "." in text:
        text = re.sub(_LEADING_ZEROS, "", text)
    return parse_ip(text)
