"""Reading a CA's name constraints, and finding the names that they rule out.

Go decides which constraints are well-formed. A name must get past both Go and OpenSSL, which
differ: to Go, an email or URI domain also covers the hosts below it. The rules are in RFC 5280,
section 4.2.1.10. `_name_constraints.py` writes this extension.

Upstream: `parseNameConstraintsExtension` in src/crypto/x509/parser.go (Go).
`checkChainConstraints` and `dnsConstraints.query` in src/crypto/x509/constraints.go (Go).
"""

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
    """The name constraints of one CA.

    Each constraint is the tag of a kind of name, and a base: a domain, a mailbox or a network.

    Attributes:
        permitted: If a kind of name is here, each name of that kind must be inside one of these.
        excluded: No name may be inside one of these.
        has_distances: Whether any has a minimum or a maximum. Go ignores those, and OpenSSL
            refuses them.
    """

    permitted: list[tuple[int, bytes]]
    excluded: list[tuple[int, bytes]]
    has_distances: bool

    @property
    def has_unknown_kinds(self) -> bool:
        """Whether any constraint is for a kind of name that Go does not check."""
        return any(tag not in _COVERS for tag, _ in self.permitted + self.excluded)


def read(value: bytes) -> Subtrees:
    """Parse the extension's value. Raise `PkiError` if Go would refuse it."""
    content, end = der.read(value, 0, der.SEQUENCE, _WHAT)
    permitted, at = der.optional(content, 0, der.EXPLICIT + 0, _WHAT)
    excluded, at = der.optional(content, at, der.EXPLICIT + 1, _WHAT)
    if end != len(value) or at != len(content):
        raise der.malformed(_WHAT)
    if not permitted and not excluded:
        raise PkiError(f"its {_WHAT} is empty")
    permitted, excluded = permitted or b"", excluded or b""
    subtrees = der.each(permitted + excluded, der.SEQUENCE, _WHAT)
    return Subtrees(
        permitted=_read_bases(permitted),
        excluded=_read_bases(excluded),
        has_distances=any(map(_has_distance, subtrees)),
    )


def _has_distance(subtree: bytes) -> bool:
    """Return whether anything but the default minimum follows the base of a subtree."""
    _, _, base_end = der.read_any(subtree, 0, _WHAT)
    return subtree[base_end:] not in (b"", _MINIMUM_OF_ZERO)


def _read_bases(content: bytes) -> list[tuple[int, bytes]]:
    """Return the tag and the base of each subtree in a list, if all are well-formed."""
    bases = []
    for subtree in der.each(content, der.SEQUENCE, _WHAT):
        tag, base, _ = der.read_any(subtree, 0, _WHAT)
        bases.append((tag, base))
    for tag, base in bases:
        if tag == IP and not _is_network(base):
            raise PkiError("it has a name constraint that is not an IP address and a prefix mask")
        if tag in (DNS, EMAIL, URI):
            text = base.decode("latin-1")
            if not _is_well_formed(tag, text):
                raise PkiError(f"its name constraint {quote(text)} is malformed")
    return bases


def _is_network(base: bytes) -> bool:
    """Return whether the base is an IP address and then a mask whose ones all come first."""
    if len(base) not in (8, 32):
        return False
    mask = base[len(base) // 2 :]
    mask_bits = "".join(f"{byte:08b}" for byte in mask)
    return "01" not in mask_bits


def _is_well_formed(tag: int, text: str) -> bool:
    """Return whether Go accepts the text as a constraint on DNS names, email addresses or URIs."""
    if tag == EMAIL and "@" in text:
        return text.isascii() and is_smtp_mailbox(text)
    if text == "." or (tag == URI and parse_ip(text)):
        return False
    return is_plausible_domain(text.removeprefix("."))


def unmatchable(constraints: Subtrees) -> list[str]:
    """Return the constraints that Go accepts but that are not domains, and so match no name."""
    texts = []
    for tag, base in constraints.permitted + constraints.excluded:
        should_be_domain = tag in (DNS, URI) or (tag == EMAIL and b"@" not in base)
        text = base.decode("latin-1")
        if should_be_domain and any(char in text for char in ":/*,"):
            texts.append(text)
    return texts


def _in_domain(base: bytes, name: bytes) -> bool:
    """Return whether the name is the base or is below it. An empty base covers every name.

    A base with a leading dot covers only the names below it.
    """
    base, name = base.lower(), name.lower()
    return not base or name == base or name.endswith(b"." + base.removeprefix(b"."))


def _on_host(base: bytes, host: bytes) -> bool:
    """Return whether the host of a URI or an email address is inside the base.

    Unlike a DNS constraint, the base covers the hosts below it only if it has a leading dot.
    """
    if not base or base.startswith(b"."):
        return _in_domain(base, host)
    return base.lower() == host.lower()


def _in_mail_domain(base: bytes, address: bytes) -> bool:
    """Return whether an email address is inside the base, which is a domain or one mailbox."""
    local_part, _, host = address.rpartition(b"@")
    base_local_part, at_sign, base_host = base.rpartition(b"@")
    if at_sign and local_part != base_local_part:
        return False
    return _on_host(base_host, host)


def _in_network(base: bytes, address: bytes) -> bool:
    """Return whether an IP address is inside the base, which is an address and then a mask."""
    if len(base) != 2 * len(address):  # One is IPv4, and the other is IPv6.
        return False
    network = int.from_bytes(base[: len(address)])
    mask = int.from_bytes(base[len(address) :])
    return (int.from_bytes(address) & mask) == (network & mask)


# For each kind of name, the function that says whether a base covers a name.
_COVERS: dict[int, Callable[[bytes, bytes], bool]] = {
    DNS: _in_domain,
    EMAIL: _in_mail_domain,
    URI: _on_host,
    IP: _in_network,
}


def _excludes(tag: int, base: bytes, name: bytes) -> bool:
    """Return whether an excluded base rules out the name, in Go or in OpenSSL."""
    # A wildcard stands for many names, so it is ruled out if the base is among them or below them.
    if tag == DNS and name.startswith(b"*."):
        wildcard_domain = name.removeprefix(b"*.")
        if _in_domain(wildcard_domain, base.removeprefix(b".")):
            return True
    # Go also excludes the hosts below a base that has no leading dot.
    if tag in (EMAIL, URI):
        _, _, host = name.rpartition(b"@")
        if _in_domain(base, host):
            return True
    return _COVERS[tag](base, name)


def _constrained_parts(names: AlternativeNames) -> Iterator[tuple[int, bytes]]:
    """Yield the tag of each name, and the part of the name that constraints apply to."""
    for name in names.dns_names:
        yield DNS, name.encode()
    for email_address in names.email_addresses:
        yield EMAIL, email_address.encode()
    for address in names.ip_addresses:
        yield IP, address.packed
    for text in names.uris:
        host_without_port = uri.parse_uri(text).host.rsplit(":", 1)[0]
        yield URI, host_without_port.encode()


def _go_can_parse(tag: int, name: bytes) -> bool:
    """Return whether Go can parse the name. Under a constraint of any kind, it parses them all."""
    text = name.decode("latin-1")
    if tag == EMAIL:
        return is_smtp_mailbox(text)
    if tag == URI and (not text or text.startswith("[") or parse_ip(text)):
        return False  # The host of a URI must be a domain.
    return tag == IP or is_plausible_domain(text)


def _can_be_judged(tag: int, name: bytes) -> bool:
    """Return whether a name that parses is plain enough to compare with a base.

    Otherwise another spelling, such as a mailbox in quotes, could get past an exclusion.
    """
    if tag == EMAIL:
        return b'"' not in name and b"\\" not in name
    return bool(name)


def _allows(constraints: Subtrees, tag: int, name: bytes) -> bool:
    """Return whether the constraints allow one name."""
    permitted = [base for base_tag, base in constraints.permitted if base_tag == tag]
    excluded = [base for base_tag, base in constraints.excluded if base_tag == tag]
    if not _go_can_parse(tag, name):
        return False
    if (permitted or excluded) and not _can_be_judged(tag, name):
        return False
    if permitted and not any(_COVERS[tag](base, name) for base in permitted):
        return False
    return not any(_excludes(tag, base, name) for base in excluded)


def outside(constraints: Subtrees, names: AlternativeNames) -> Iterator[str]:
    """Yield the names that the constraints do not allow. For a URI, yield its host."""
    for tag, name in _constrained_parts(names):
        if not _allows(constraints, tag, name):
            yield str(ip_address(name)) if tag == IP else name.decode()
