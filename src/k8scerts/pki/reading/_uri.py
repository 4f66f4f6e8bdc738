"""URIs in certificates. Go parses each one, and writes back its own spelling of it."""

import re
from typing import NamedTuple
from urllib.parse import quote as percent_encode
from urllib.parse import unquote_to_bytes

from k8scerts._common.text import quote
from k8scerts.errors import PkiError
from k8scerts.pki.reading._hosts import is_plausible_domain, parse_ip

_PARTS = re.compile(
    r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]*+:)?(?P<rest>[^?#]*)(?P<query>\?[^#]*)?#?(?P<fragment>.*)",
    re.DOTALL,
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
_USER = re.compile(r"[\w.:~!$&'()*+,;=%@-]*", re.ASCII)
_WELL_ESCAPED = r"[\w.~!$&'()*+,;=:@\[\]%/-]"
_HOST_CHARACTER = r"""[\w.~!$&'()*+,;=:\]<>"-]"""
_HOST = re.compile(rf"(?:{_HOST_CHARACTER}|%25)*+", re.ASCII)
_ZONE = re.compile(rf"(?:{_HOST_CHARACTER}|[%\[])+", re.ASCII)
_LITERAL = re.compile(r"\[(?P<address>[^%]*)(?:%25(?P<zone>.*))?\](?::[0-9]*)?")


# Such as a SPIFFE ID: nothing in it is refused or spelled another way.
_PLAIN = re.compile(r"[a-z]++://([\w-]++(?:\.[\w-]++)*+)(?:/[\w./-]*+)?", re.ASCII)


class Uri(NamedTuple):
    text: str  # as Go would write it
    host: str  # with its port


def parse_uri(text: str) -> Uri:
    if plain := _PLAIN.fullmatch(text):
        return Uri(text, plain[1])
    try:
        return _parse(text)
    except PkiError as fault:
        raise PkiError(f"its URI {quote(text)} {fault}") from None


def _parse(text: str) -> Uri:
    parts = _PARTS.fullmatch(text)
    assert parts  # Every part is optional.
    scheme, rest, query, fragment = parts.groups("")
    scheme = scheme.lower()
    if _CONTROL.search(rest + query):
        raise PkiError("holds a control character")
    tail = query + (fragment and "#" + _respelled(fragment, "$&+,/:;=?@!()*"))
    if scheme and not rest.startswith("/"):
        return Uri(scheme + rest + tail, "")
    if not scheme and ":" in rest.partition("/")[0]:
        raise PkiError("has a malformed scheme")
    authority = host = ""
    if rest.startswith("//") and (scheme or not rest.startswith("///")):
        given, slash, path = rest[2:].partition("/")
        rest = slash + path
        user, at, host = given.rpartition("@")
        host = _host(host, scheme)
        authority = (_user(user) + at) + host.replace("%", "%25")
        if authority or rest:
            authority = "//" + authority
    path = _respelled(rest, "$&+,/:;=@")
    # Decoding %3A may have put a colon where it would be read as the end of a scheme.
    guard = "./" if not scheme + authority and ":" in path.partition("/")[0] else ""
    return Uri(scheme + authority + guard + path + tail, host)


def _decoded(text: str) -> bytes:
    if _BAD_ESCAPE.search(text):
        raise PkiError("has a % that is not followed by two hex digits")
    return unquote_to_bytes(text)


def _respelled(text: str, safe: str) -> str:
    """Go keeps a part that is already well escaped, and escapes any other from scratch."""
    decoded = _decoded(text)
    kept = re.fullmatch(f"(?:{_WELL_ESCAPED}|[{safe}])*+", text, re.ASCII)
    return text if kept else percent_encode(decoded, safe)


def _user(text: str) -> str:
    if not _USER.fullmatch(text):
        raise PkiError("has a character that no user name may have")
    return ":".join(percent_encode(_decoded(part), "$&+,;=") for part in text.split(":", 1))


def _host(text: str, scheme: str) -> str:
    host = _decoded(text).decode("latin-1")
    if "[" in text:
        if not _is_ipv6_literal(text):
            raise PkiError("has a host in brackets that is not an IPv6 address")
    elif not _HOST.fullmatch(text):
        raise PkiError("has a character that no host may have")
    elif ":" in text:
        # Other schemes may list several hosts, so only their last colon starts a port.
        port = text.split(":", 1 if scheme in ("http:", "https:") else -1)[-1]
        if port and not port.isdigit():
            raise PkiError("has a port that is not a number")
    if not is_plausible_domain(host):
        raise PkiError("has an empty label in its host")
    return host


def _is_ipv6_literal(text: str) -> bool:
    literal = _LITERAL.fullmatch(text) if text.count("[") == 1 else None
    if not literal or ":" not in literal["address"] or not parse_ip(literal["address"]):
        return False
    zone = literal["zone"]
    return zone is None or bool(_ZONE.fullmatch(_decoded(zone).decode("latin-1")))
