"""A CA's name constraints: which are well-formed to Go, and which names they let through."""

from collections.abc import Callable, Iterator
from ipaddress import ip_address
from typing import NamedTuple

from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki._alternative_names import DNS, EMAIL, IP, URI, AlternativeNames
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _uri as uri
from k8scerts.pki.reading._email import is_smtp_mailbox
from k8scerts.pki.reading._hosts import is_plausible_domain, parse_ip

_WHAT = "name constraints extension"
_MINIMUM_OF_ZERO = b"\x80\x01\x00"


class Subtrees(NamedTuple):
    permitted: list[tuple[int, bytes]]
    excluded: list[tuple[int, bytes]]
    has_distances: bool  # a minimum or a maximum, which Go ignores and OpenSSL refuses

    @property
    def has_unknown_kinds(self) -> bool:
        return any(tag not in _COVERS for tag, _ in self.permitted + self.excluded)


def read(value: bytes) -> Subtrees:
    content, end = der.read(value, 0, der.SEQUENCE, _WHAT)
    permitted, at = der.optional(content, 0, der.EXPLICIT + 0, _WHAT)
    excluded, at = der.optional(content, at, der.EXPLICIT + 1, _WHAT)
    if end != len(value) or at != len(content):
        raise der.malformed(_WHAT)
    if not permitted and not excluded:
        raise PkiError(f"its {_WHAT} is empty")
    trees = der.each((permitted or b"") + (excluded or b""), der.SEQUENCE, _WHAT)
    tails = (tree[der.read_any(tree, 0, _WHAT)[2] :] for tree in trees)
    return Subtrees(
        _subtrees(permitted or b""),
        _subtrees(excluded or b""),
        any(tail not in (b"", _MINIMUM_OF_ZERO) for tail in tails),
    )


def _subtrees(content: bytes) -> list[tuple[int, bytes]]:
    bases = [der.read_any(tree, 0, _WHAT)[:2] for tree in der.each(content, der.SEQUENCE, _WHAT)]
    for tag, base in bases:
        if tag == IP and not _is_network(base):
            raise PkiError("it has a name constraint that is not an IP address and a prefix mask")
        if tag in (DNS, EMAIL, URI) and not _is_sound(tag, text := base.decode("latin-1")):
            raise PkiError(f"its name constraint {quote(text)} is malformed")
    return bases


def _is_network(base: bytes) -> bool:
    mask = base[len(base) // 2 :]
    return len(base) in (8, 32) and "01" not in f"{int.from_bytes(mask):0{8 * len(mask)}b}"


def _is_sound(tag: int, text: str) -> bool:
    if tag == EMAIL and "@" in text:
        return text.isascii() and is_smtp_mailbox(text)
    if text == "." or (tag == URI and parse_ip(text)):
        return False
    return is_plausible_domain(text.removeprefix("."))


def unmatchable(constraints: Subtrees) -> list[str]:
    """Go reads these, but they are no domains, so no name is inside them."""
    texts = (
        base.decode("latin-1")
        for tag, base in constraints.permitted + constraints.excluded
        if tag in (DNS, URI) or (tag == EMAIL and b"@" not in base)
    )
    return [text for text in texts if not set(text).isdisjoint(":/*,")]


def _in_domain(base: bytes, name: bytes) -> bool:
    base, name = base.lower(), name.lower()
    return not base or name == base or name.endswith(b"." + base.removeprefix(b"."))


def _on_host(base: bytes, host: bytes) -> bool:
    """RFC 5280: for URIs and mail, only a leading dot takes in the hosts below."""
    return _in_domain(base, host) if base[:1] in b"." else base.lower() == host.lower()


def _in_mail_domain(base: bytes, address: bytes) -> bool:
    local, _, host = address.rpartition(b"@")
    base_local, at, base_host = base.rpartition(b"@")
    return _on_host(base_host, host) and (not at or local == base_local)


def _in_network(base: bytes, address: bytes) -> bool:
    network, mask = int.from_bytes(base[: len(address)]), int.from_bytes(base[len(address) :])
    return len(base) == 2 * len(address) and int.from_bytes(address) & mask == network & mask


_COVERS: dict[int, Callable[[bytes, bytes], bool]] = {
    DNS: _in_domain,
    EMAIL: _in_mail_domain,
    URI: _on_host,
    IP: _in_network,
}


def _excludes(tag: int, base: bytes, name: bytes) -> bool:
    """Where Go and OpenSSL read an exclusion differently, the wider reading holds."""
    if tag == DNS and name.startswith(b"*.") and _in_domain(name[2:], base.removeprefix(b".")):
        return True
    below = tag in (EMAIL, URI) and _in_domain(base, name.rpartition(b"@")[2])
    return below or _COVERS[tag](base, name)


def _constrained_parts(names: AlternativeNames) -> Iterator[tuple[int, bytes]]:
    yield from ((DNS, name.encode()) for name in names.dns_names)
    yield from ((EMAIL, address.encode()) for address in names.email_addresses)
    yield from ((IP, address.packed) for address in names.ip_addresses)
    yield from ((URI, uri.parse_uri(text).host.rsplit(":", 1)[0].encode()) for text in names.uris)


def _can_be_judged(tag: int, name: bytes) -> bool:
    """A final dot or a display name must not get a name past an exclusion."""
    text = name.decode("latin-1")
    if tag == EMAIL:
        return is_smtp_mailbox(text) and not {'"', "\\"} & set(text)
    is_address = tag == URI and (text.startswith("[") or parse_ip(text))
    return tag == IP or (bool(text) and is_plausible_domain(text) and not is_address)


def outside(constraints: Subtrees, names: AlternativeNames) -> Iterator[str]:
    """The names that the constraints do not let through."""
    for tag, name in _constrained_parts(names):
        permitted = [base for kind, base in constraints.permitted if kind == tag]
        excluded = [base for kind, base in constraints.excluded if kind == tag]
        # Under any constraint at all, Go wants a host in each URI. See parseURIs in constraints.go.
        if (
            ((permitted or excluded or tag == URI) and not _can_be_judged(tag, name))
            or (permitted and not any(_COVERS[tag](base, name) for base in permitted))
            or any(_excludes(tag, base, name) for base in excluded)
        ):
            yield str(ip_address(name)) if tag == IP else name.decode()
