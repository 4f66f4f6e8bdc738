"""Subject alternative names (RFC 5280, section 4.2.1.6).

Upstream: `parseSANExtension` in src/crypto/x509/parser.go (Go). `marshalSANs` in
src/crypto/x509/x509.go (Go).
"""

from collections.abc import Iterable
from ipaddress import ip_address
from typing import Any

import attrs

from k8scerts._common.arguments import strings, wrong_type
from k8scerts._common.text import excerpt, quote
from k8scerts._frozen import assemble
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _uri as uri
from k8scerts.pki.reading._hosts import IPAddress, parse_ip, unmapped

# The tag of each kind of GeneralName that Go reads.
EMAIL = der.IMPLICIT + 1
DNS = der.IMPLICIT + 2
URI = der.IMPLICIT + 6
IP = der.IMPLICIT + 7

_WHAT = "subject alternative name extension"
_TEXT_KINDS = {DNS: "DNS name", EMAIL: "email address", URI: "URI"}
_OTHER_KINDS = {
    der.EXPLICIT + 0: "otherName",
    der.EXPLICIT + 3: "x400Address",
    der.EXPLICIT + 4: "directoryName",
    der.EXPLICIT + 5: "ediPartyName",
    der.IMPLICIT + 8: "registeredID",
}


def _address(value: IPAddress | str) -> IPAddress:
    """Return an item of `ip_addresses` as an address object, in the form that Go writes."""
    if not isinstance(value, str | IPAddress):
        raise wrong_type("an item of ip_addresses", "an IP address", value)
    address = parse_ip(value) if isinstance(value, str) else unmapped(value)
    if address is None:
        raise ArgumentError(f"{quote(str(value))} is not an IP address")
    return address


def _addresses(values: Iterable[IPAddress | str]) -> tuple[IPAddress, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise wrong_type("ip_addresses", "a list of addresses", values)
    return tuple(map(_address, values))


@attrs.frozen(kw_only=True, slots=False)
class AlternativeNames:
    """The four kinds of subject alternative name that Kubernetes reads and issues.

    Names that were read from a request or a certificate are spelled as Go would issue them, so a
    policy judges what will be signed. For example, the scheme of a URI is in lower case.

    The constructor checks the syntax of IP addresses only. The object is false if it has no names.

    Attributes:
        dns_names: Host names, such as `web.shop.svc` or `*.shop.example`.
        email_addresses: Email addresses.
        ip_addresses: `ipaddress` objects, which you may give as text. An IPv4-mapped IPv6 address
            becomes IPv4.
        uris: URIs, such as SPIFFE IDs.

    Raises:
        ArgumentError: An argument is not a list of strings or addresses, or an item of
            `ip_addresses` is not an IP address.

    Examples:
        >>> from k8scerts import pki
        >>> names = pki.AlternativeNames(dns_names=["web.shop.svc"], ip_addresses=["10.0.0.1"])
        >>> names.ip_addresses
        (IPv4Address('10.0.0.1'),)
        >>> print(names)
        DNS:web.shop.svc, IP:10.0.0.1
    """

    dns_names: tuple[str, ...] = attrs.field(default=(), converter=strings)
    email_addresses: tuple[str, ...] = attrs.field(default=(), converter=strings)
    ip_addresses: tuple[IPAddress, ...] = attrs.field(default=(), converter=_addresses)
    uris: tuple[str, ...] = attrs.field(default=(), converter=strings)

    def __bool__(self) -> bool:
        return bool(self.dns_names or self.email_addresses or self.ip_addresses or self.uris)

    def __str__(self) -> str:
        return ", ".join(excerpt(name, 300) for name in labelled_names(self))


NO_NAMES = AlternativeNames()


def labelled_names(names: AlternativeNames) -> list[str]:
    """Return each name with its kind, such as `DNS:web.example` or `IP:10.0.0.1`."""
    return [
        *(f"DNS:{name}" for name in names.dns_names),
        *(f"email:{address}" for address in names.email_addresses),
        *(f"IP:{address}" for address in names.ip_addresses),
        *(f"URI:{text}" for text in names.uris),
    ]


def _not_ascii(tag: int, text: str) -> PkiError:
    return PkiError(f"its {_TEXT_KINDS[tag]} {quote(text)} is not ASCII (use the xn-- form)")


def _entries(value: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and the content of each name in the extension."""
    content, _ = der.read(value, 0, der.SEQUENCE, _WHAT)
    return der.each_any(content, _WHAT)


def read(value: bytes) -> AlternativeNames:
    """Return the names in the extension's value. Like Go, skip the other kinds of name."""
    found: dict[int, list[Any]] = {DNS: [], EMAIL: [], IP: [], URI: []}
    for tag, content in _entries(value):
        if tag == IP:
            if len(content) not in (4, 16):
                raise PkiError(f"it has an IP address of {len(content)} bytes, not 4 or 16")
            found[IP].append(unmapped(ip_address(content)))
        elif tag in _TEXT_KINDS:
            if not content.isascii():
                raise _not_ascii(tag, content.decode("utf-8", "replace"))
            text = content.decode()
            if tag == URI:
                text = uri.parse_uri(text).text
            found[tag].append(text)
    fields = {
        "dns_names": tuple(found[DNS]),
        "email_addresses": tuple(found[EMAIL]),
        "ip_addresses": tuple(found[IP]),
        "uris": tuple(found[URI]),
    }
    return assemble(AlternativeNames, fields)


def other_name_kinds(value: bytes) -> tuple[str, ...]:
    """Return the kinds of name in the extension that `read` skips, each once."""
    tags = (tag for tag, _ in _entries(value) if tag != IP and tag not in _TEXT_KINDS)
    return tuple(dict.fromkeys(_OTHER_KINDS.get(tag, "unknown") for tag in tags))


def encode(names: AlternativeNames) -> bytes:
    """Return the extension's value. Raise `PkiError` for a name that Go would refuse to read."""
    return der.sequence(
        *[_encode_text(DNS, name) for name in names.dns_names],
        *[_encode_text(EMAIL, address) for address in names.email_addresses],
        *[der.element(IP, address.packed) for address in names.ip_addresses],
        *[_encode_text(URI, text) for text in names.uris],
    )


def _encode_text(tag: int, text: str) -> bytes:
    if not text.isascii():
        raise _not_ascii(tag, text)
    if tag == URI:
        text = uri.parse_uri(text).text
    return der.element(tag, text.encode())
