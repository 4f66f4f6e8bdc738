"""IP networks in policies."""

import warnings
from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_network

from k8scerts._common.arguments import wrong_type
from k8scerts.errors import ArgumentError
from k8scerts.pki._internal import IPAddress, unmapped

Network = IPv4Network | IPv6Network

_MAPPED_PREFIX_BITS = 96  # of ::ffff:0:0/96


def _network(value: Network | str) -> Network:
    if not isinstance(value, str | Network | IPAddress):
        raise wrong_type("a list of networks", 'items like "10.0.0.0/8"', value)
    try:
        return ip_network(value)
    except ValueError as error:
        raise ArgumentError(str(error)) from None


def _listed(values: Iterable[Network | str]) -> tuple[Network, ...]:
    if isinstance(values, str | Network):  # A network iterates over its addresses.
        raise ArgumentError(f"expected a list of networks, not the one network {values}")
    if not isinstance(values, Iterable):
        raise ArgumentError(f"expected a list of networks, not a {type(values).__name__}")
    return tuple(map(_network, values))


def as_ipv4(network: Network) -> Network:
    """Return the IPv4 network that an IPv4-mapped one stands for, or any other as it is.

    An IPv4-mapped address is judged as IPv4, so no address would be in the mapped network.
    """
    address = unmapped(network.network_address)
    if address.version == network.version:
        return network
    return ip_network((address, network.prefixlen - _MAPPED_PREFIX_BITS))


def allowed_networks(values: Iterable[Network | str]) -> tuple[Network, ...]:
    """Return networks that allow an address, and warn of one that can match none."""
    networks = _listed(values)
    for network in networks:
        if as_ipv4(network) != network:
            message = f"the network {network} can match no address; write {as_ipv4(network)}"
            warnings.warn(message, stacklevel=3)
    return networks


def barred_networks(values: Iterable[Network | str]) -> tuple[Network, ...]:
    """Return networks that bar an address, with each IPv4-mapped one taken as IPv4.

    A warning would not do here, because a bar that matches nothing lets requests through.
    """
    return tuple(map(as_ipv4, _listed(values)))


def is_inside(address: IPAddress, networks: Iterable[Network]) -> bool:
    return any(address in network for network in networks)
