"""Patterns for names. A wildcard stands for whole labels, so `*.corp` never fits `evilcorp`.

`*` is one label and `**` one or more. Neither fits a separator, an empty label, a literal `*` or
an escape. The pattern is matched against the whole name.
"""

import functools
import re
from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from k8scerts._arguments import strings
from k8scerts._text import quote
from k8scerts.errors import ArgumentError

Network = IPv4Network | IPv6Network


class _Part(NamedTuple):
    separators: str
    label: str
    ignore_case: bool = False

    def regex(self, pattern: str) -> str:
        wildcards = {"*": self.label, "**": f"{self.label}(?:[{self.separators}]{self.label})*"}
        pieces = re.split(f"([{self.separators}])", pattern)
        if any("*" in piece and piece not in wildcards for piece in pieces):
            raise ArgumentError(f"in {quote(pattern)}, a wildcard must be a whole label")
        if pieces.count("**") > 1:
            raise ArgumentError(f"{quote(pattern)} has more than one **")
        text = "".join(wildcards.get(piece) or re.escape(piece) for piece in pieces)
        return f"(?ai:{text})" if self.ignore_case else text


_HOST = _Part(".", "[a-z0-9_-]++", ignore_case=True)
_PATH = _Part("/", r"(?!\.\.?(?:/|\Z))[A-Za-z0-9._~-]++")
_MAILBOX = _Part("@", r"[A-Za-z0-9_+-]++(?:\.[A-Za-z0-9_+-]++)*+")
# The colon keeps `*` from fitting `system:masters`.
_SUBJECT = _Part(".:@/", r"[\w -]++")


def _uri(pattern: str) -> str:
    scheme, slashes, rest = pattern.partition("://")
    if not slashes:
        return _SUBJECT.regex(pattern)  # such as urn:example:*
    if "*" in scheme:
        raise ArgumentError(f"in {quote(pattern)}, the scheme cannot be a wildcard")
    authority, slash, path = rest.partition("/")
    host, colon, port = authority.partition(":")
    head = re.escape(scheme.lower() + slashes) + _HOST.regex(host) + re.escape(colon + port)
    return head + _PATH.regex(slash + path)


def _email(pattern: str) -> str:
    if pattern.count("@") != 1:
        raise ArgumentError(f'{quote(pattern)} needs one "@", as in "*@corp.example"')
    mailbox, host = pattern.split("@")
    return f"{_MAILBOX.regex(mailbox.replace('**', '***'))}@{_HOST.regex(host)}"


_KINDS = {"dns": _HOST.regex, "email": _email, "subject": _SUBJECT.regex, "uri": _uri}


@functools.lru_cache(maxsize=1024)
def _compiled(kind: str, pattern: str) -> re.Pattern[str]:
    return re.compile(_KINDS[kind](pattern))


def fits(kind: str, name: str, patterns: Iterable[str]) -> bool:
    return any(_compiled(kind, pattern).fullmatch(name) for pattern in patterns)


def checked(kind: str, patterns: Iterable[str]) -> tuple[str, ...]:
    """So that a bad pattern fails when the policy is made, not when a request meets it."""
    kept = strings(patterns)
    for pattern in kept:
        _compiled(kind, pattern)
    return kept


def dns_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked("dns", patterns)


def email_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked("email", patterns)


def uri_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked("uri", patterns)


def networks(values: Iterable[Network | str]) -> tuple[Network, ...]:
    if isinstance(values, str | Network):  # A network iterates over its addresses.
        raise ArgumentError(f"expected a list of networks, not the one network {values}")
    try:
        return tuple(map(ip_network, values))
    except ValueError as error:
        raise ArgumentError(str(error)) from None
