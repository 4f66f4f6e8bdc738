"""Patterns for names. A wildcard stands for whole labels, so `*.corp` never fits `evilcorp`.

`*` is one label and `**` one or more. Neither fits a separator, an empty label, a literal `*` or
an escape. The pattern is matched against the whole name.
"""

import functools
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from k8scerts._arguments import strings
from k8scerts._text import quote
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki._internal import is_host_name, is_smtp_mailbox, parse_uri

Kind = Literal["dns", "email", "subject", "uri"]

_HOST_LABEL = "(?!-)[A-Za-z0-9-]{1,63}+(?<!-)"
_READS_AS_HOST = re.compile(r"[\w*-]++(?:\.[\w*-]++)++", re.ASCII)
_MEANT_AS_SYNTAX = re.compile(r"\{[A-Za-z]+\}|\A[\^.]|\\[.wd]")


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


_HOST = _Part(".", _HOST_LABEL, ignore_case=True)
_PATH = _Part("/", r"(?!\.\.?(?:/|\Z))[A-Za-z0-9._~-]++")
_MAILBOX = _Part("@", r"[A-Za-z0-9_+-]++(?:\.[A-Za-z0-9_+-]++)*+")
# The colon keeps `*` from fitting `system:masters`.
_SUBJECT = _Part(".:@/", r"(?! )[\w -]++(?<! )")


def _subject(pattern: str) -> str:
    if _READS_AS_HOST.fullmatch(pattern):
        return _HOST._replace(ignore_case=False).regex(pattern)
    # Kubernetes' own identities have a colon, so `**@corp.example` must not take one in.
    no_colon = "(?!.*:)" * (":" not in pattern and pattern != "**")
    return no_colon + _SUBJECT.regex(pattern)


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


def _is_uri(text: str) -> bool:
    """Whether a request can hold it in this spelling."""
    scheme, colon, rest = text.partition(":")
    try:
        spelled = parse_uri(text).text if text.isascii() else None
    except PkiError:
        return False
    return (
        bool(colon) and spelled == f"{scheme.lower()}:{rest}" and not re.search(r"[{}\\^ ]", text)
    )


def _is_email(text: str) -> bool:
    mailbox, _, host = text.rpartition("@")
    return text.isascii() and is_smtp_mailbox(f"{mailbox}@a") and is_host_name(host)


class _Grammar(NamedTuple):
    regex: Callable[[str], str]
    is_name: Callable[[str], bool]
    noun: str


_GRAMMARS: dict[Kind, _Grammar] = {
    "dns": _Grammar(_HOST.regex, is_host_name, "host name"),
    "email": _Grammar(_email, _is_email, "email address"),
    "subject": _Grammar(_subject, bool, "name"),
    "uri": _Grammar(_uri, _is_uri, "URI"),
}

# Why a pattern matches nothing, and what to do. The first match wins.
_MISTAKES = (
    (r"\{[A-Za-z]+\}", "only a policy document has variables"),
    (r"[\\^$\[\]|(){}?]", 'it is not a regular expression: write one like "*.corp.example"'),
    (r"[^\x00-\x7f]", "a certificate holds ASCII, so use the xn-- form"),
    (r"(?:\A|@|//)\.", 'for the names below a domain, write "**." before it'),
    (r"\.\Z", "leave the final dot out"),
    (r"\A[0-9.]+(?:/[0-9]+)?\Z", "an address belongs among the IP networks"),
    (r"\s|,", "give each pattern as an item of its own, with no spaces"),
    ("", 'write it like "*.corp.example", "*@corp.example" or "spiffe://corp.example/**"'),
)


@functools.lru_cache(maxsize=1024)
def _compiled(kind: Kind, pattern: str) -> re.Pattern[str]:
    return re.compile(_GRAMMARS[kind].regex(pattern))


def fits(kind: Kind, name: str, patterns: Iterable[str]) -> bool:
    matches = (_compiled(kind, pattern).fullmatch(name) for pattern in patterns)
    return _GRAMMARS[kind].is_name(name) and any(matches)


def why_no_match(kind: Kind, pattern: str) -> str | None:
    """None if some name fits the pattern. Raises `ArgumentError` if it is malformed."""
    _compiled(kind, pattern)
    example = re.sub(r"\*+", "a", pattern)
    if kind == "uri":
        example = re.sub("^[^:]*", lambda scheme: scheme[0].lower(), example)
    if fits(kind, example, [pattern]) and not _MEANT_AS_SYNTAX.search(pattern):
        return None
    fix = next(fix for sign, fix in _MISTAKES if re.search(sign, pattern))
    return f"the pattern {quote(pattern)} can match no {_GRAMMARS[kind].noun}; {fix}"


def checked_patterns(kind: Kind, patterns: Iterable[str]) -> tuple[str, ...]:
    """So that a bad pattern shows when the policy is made, not when a request meets it."""
    kept = strings(patterns)
    for pattern in kept:
        if fault := why_no_match(kind, pattern):
            warnings.warn(fault, stacklevel=4)
    return kept


def dns_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked_patterns("dns", patterns)


def email_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked_patterns("email", patterns)


def uri_patterns(patterns: Iterable[str]) -> tuple[str, ...]:
    return checked_patterns("uri", patterns)


def wildcard_names(names: Iterable[str]) -> tuple[str, ...]:
    kept = strings(names)
    for name in kept:
        if not is_host_name(name.removeprefix("*.")):
            fix = 'write it to the letter, like "*.corp.example"'
            warnings.warn(f"{quote(name)} can match no wildcard name; {fix}", stacklevel=3)
    return kept
