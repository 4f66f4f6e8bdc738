"""URIs in certificates. Go parses each one, and writes back its own spelling of it.

Upstream: `Parse`, `parseAuthority`, `parseHost` and `URL.String` in src/net/url/url.go (Go).
`parseSANExtension` in src/crypto/x509/parser.go (Go) also checks the labels of the host.
"""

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

# The punctuation that Go does not escape in each part.
_SAFE_IN_USER = "$&+,;="
_SAFE_IN_PATH = "$&+,/:;=@"
_SAFE_IN_FRAGMENT = "$&+,/:;=?@!()*"

# The fast path, for a URI such as a SPIFFE ID: Go accepts it, and keeps its spelling.
_PLAIN = re.compile(r"[a-z]++://(?P<host>[\w-]++(?:\.[\w-]++)*+)(?:/[\w./-]*+)?", re.ASCII)


class Uri(NamedTuple):
    """A URI that Go accepts.

    Attributes:
        text: The whole URI, as Go would write it.
        host: Its host and port, or "" if it has none.
    """

    text: str
    host: str


def parse_uri(text: str) -> Uri:
    """Parse a URI. Raise `PkiError` if Go would refuse a certificate that has it."""
    if plain := _PLAIN.fullmatch(text):
        return Uri(text, plain["host"])
    try:
        return _parse(text)
    except PkiError as error:
        raise PkiError(f"its URI {quote(text)} {error}") from None


def _parse(text: str) -> Uri:
    """Parse any URI. The message of a `PkiError` is the rest of a sentence about that URI."""
    parts = _PARTS.fullmatch(text)
    assert parts  # Every part is optional.
    scheme, rest, query, fragment = parts.groups("")  # The scheme has its ":", the query its "?".
    scheme = scheme.lower()
    if _CONTROL.search(rest + query):
        raise PkiError("holds a control character")
    tail = query
    if fragment:
        tail += "#" + _respelled(fragment, _SAFE_IN_FRAGMENT)
    if scheme and not rest.startswith("/"):  # An opaque URI, such as urn:a:b, is kept as it is.
        return Uri(scheme + rest + tail, "")
    if not scheme and _first_segment_has_colon(rest):
        raise PkiError("has a malformed scheme")

    authority, host, path = "", "", rest
    if rest.startswith("//") and (scheme or not rest.startswith("///")):
        given_authority, slash, after_slash = rest[2:].partition("/")
        path = slash + after_slash
        user, at_sign, given_host = given_authority.rpartition("@")
        host = _host(given_host, scheme)
        authority = _user(user) + at_sign + host.replace("%", "%25")
        if authority or path:
            authority = "//" + authority

    path = _respelled(path, _SAFE_IN_PATH)
    # Decoding %3A may have put a colon where it would be read as the end of a scheme.
    if not scheme and not authority and _first_segment_has_colon(path):
        path = "./" + path
    return Uri(scheme + authority + path + tail, host)


def _first_segment_has_colon(path: str) -> bool:
    first_segment, _, _ = path.partition("/")
    return ":" in first_segment


def _decoded(text: str) -> bytes:
    """Return the text with its %XX escapes decoded."""
    if _BAD_ESCAPE.search(text):
        raise PkiError("has a % that is not followed by two hex digits")
    return unquote_to_bytes(text)


def _respelled(text: str, safe: str) -> str:
    """Return a path or a fragment as Go writes it.

    Go keeps one that is already well escaped. It decodes any other, and escapes it again.
    """
    decoded = _decoded(text)  # This comes first, because a bad escape is always an error.
    if re.fullmatch(f"(?:{_WELL_ESCAPED}|[{safe}])*+", text, re.ASCII):
        return text
    return percent_encode(decoded, safe)


def _user(text: str) -> str:
    """Return the user name, and the password after it if there is one, as Go writes them."""
    if not _USER.fullmatch(text):
        raise PkiError("has a character that no user name may have")
    return ":".join(percent_encode(_decoded(part), _SAFE_IN_USER) for part in text.split(":", 1))


def _host(text: str, scheme: str) -> str:
    """Check a host and its port, and return them with their escapes decoded."""
    host = _decoded(text).decode("latin-1")
    if "[" in text:
        if not _is_ipv6_literal(text):
            raise PkiError("has a host in brackets that is not an IPv6 address")
    elif not _HOST.fullmatch(text):
        raise PkiError("has a character that no host may have")
    elif ":" in text:
        if scheme in ("http:", "https:"):
            _, _, port = text.partition(":")
        else:  # Other schemes may list several hosts, so only their last colon starts a port.
            _, _, port = text.rpartition(":")
        if port and not port.isdigit():
            raise PkiError("has a port that is not a number")
    if not is_plausible_domain(host):
        raise PkiError("has an empty label in its host")
    return host


def _is_ipv6_literal(text: str) -> bool:
    """Return whether the host is an IPv6 address in brackets. It may have a zone and a port."""
    if text.count("[") != 1:
        return False
    literal = _LITERAL.fullmatch(text)
    if not literal:
        return False
    address, zone = literal.groups()
    if ":" not in address or not parse_ip(address):
        return False
    if zone is None:
        return True
    return bool(_ZONE.fullmatch(_decoded(zone).decode("latin-1")))
