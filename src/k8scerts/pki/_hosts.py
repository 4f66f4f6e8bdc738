"""Host names and IP addresses in text, with Go's verdicts."""

from ipaddress import IPv4Address, IPv6Address, ip_address

IPAddress = IPv4Address | IPv6Address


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
