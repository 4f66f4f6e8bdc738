"""Subject alternative names."""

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

    Names that were read are spelled as Go would issue them, so a policy judges what will be
    signed: a URI's scheme is in lower case, and an IPv4-mapped address is IPv4.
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
_FIELDS = ("dns_names", "email_addresses", "ip_addresses", "uris")


def labelled_names(names: AlternativeNames) -> list[str]:
    """Each name as OpenSSL prints it, such as `DNS:web.example`."""
    return [
        *(f"DNS:{name}" for name in names.dns_names),
        *(f"email:{address}" for address in names.email_addresses),
        *(f"IP:{address}" for address in names.ip_addresses),
        *(f"URI:{text}" for text in names.uris),
    ]


def _not_ascii(tag: int, text: str) -> PkiError:
    return PkiError(f"its {_TEXT_KINDS[tag]} {quote(text)} is not ASCII (use the xn-- form)")


def _entries(value: bytes) -> list[tuple[int, bytes]]:
    return der.each_any(der.read(value, 0, der.SEQUENCE, _WHAT)[0], _WHAT)


def read(value: bytes) -> AlternativeNames:
    found: dict[int, list[Any]] = {DNS: [], EMAIL: [], IP: [], URI: []}
    for tag, content in _entries(value):
        if tag == IP:
            if len(content) not in (4, 16):
                raise PkiError(f"it has an IP address of {len(content)} bytes, not 4 or 16")
            found[IP].append(unmapped(ip_address(content)))
        elif tag in found:
            if not content.isascii():
                raise _not_ascii(tag, content.decode("utf-8", "replace"))
            found[tag].append(
                uri.parse_uri(content.decode()).text if tag == URI else content.decode()
            )
    return assemble(AlternativeNames, dict(zip(_FIELDS, map(tuple, found.values()), strict=True)))


def other_name_kinds(value: bytes) -> tuple[str, ...]:
    """The kinds of name in the extension that `read` passes over."""
    tags = (tag for tag, _ in _entries(value) if tag != IP and tag not in _TEXT_KINDS)
    return tuple(dict.fromkeys(_OTHER_KINDS.get(tag, "unknown") for tag in tags))


def encode(names: AlternativeNames) -> bytes:
    """Raises `PkiError` rather than write a name that Go would refuse to read."""
    return der.sequence(
        *[_encode_text(DNS, name) for name in names.dns_names],
        *[_encode_text(EMAIL, address) for address in names.email_addresses],
        *[der.element(IP, address.packed) for address in names.ip_addresses],
        *[_encode_text(URI, text) for text in names.uris],
    )


def _encode_text(tag: int, text: str) -> bytes:
    if not text.isascii():
        raise _not_ascii(tag, text)
    return der.element(tag, (uri.parse_uri(text).text if tag == URI else text).encode())
