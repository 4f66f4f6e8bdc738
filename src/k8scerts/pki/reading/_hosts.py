"""Host names and IP addresses in text, with Go's verdicts."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

IPAddress = IPv4Address | IPv6Address

_LABEL = r"(?!-)[\w-]{1,63}+(?<!-)"
_HOST_NAME = re.compile(rf"(?:{_LABEL}\.)*+(?![0-9]+\Z){_LABEL}", re.ASCII)


def unmapped(address: IPAddress) -> IPAddress:
    """Go sees no difference between `::ffff:10.0.0.1` and `10.0.0.1`, and writes the latter."""
    return (address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address


def parse_ip(text: str) -> IPAddress | None:
    """None if the text is not an address, or has a zone."""
    try:
        return None if "%" in text else unmapped(ip_address(text))
    except ValueError:
        return None


def is_plausible_domain(text: str) -> bool:
    """All that Go's X.509 reader asks of a domain: visible ASCII, and no empty label."""
    visible = text.isascii() and text.isprintable() and " " not in text
    return not text or (visible and all(text.split(".")))


def is_host_name(text: str) -> bool:
    """The name of one host: no wildcard, no final dot, and no address. Go lets `_` pass."""
    return len(text) <= 253 and bool(_HOST_NAME.fullmatch(text))


def parse_lenient_ip(text: str) -> IPAddress | None:
    """As Kubernetes reads a node's address: leading zeros are allowed, and are decimal."""
    if "." in text:
        text = re.sub(r"(?:\A|(?<=[.:]))0+(?=[0-9]++(?:\.|\Z))", "", text)
    return parse_ip(text)
