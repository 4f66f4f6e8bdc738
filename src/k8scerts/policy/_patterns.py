"""Patterns for names. A wildcard stands for whole labels, so `*.corp` never fits `evilcorp`.

`*` is one label and `**` one or more. Neither fits a separator, an empty label, a literal `*` or
an escape. The pattern is matched against the whole name. The value of a variable, such as
`{namespace}`, goes in as text.
"""

import functools
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeAlias

from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts._text import quote
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki._internal import is_host_name, is_smtp_mailbox, parse_uri

Kind = Literal["dns", "email", "subject", "uri", "wildcard"]
Values: TypeAlias = FrozenMap[str]

VARIABLE = re.compile(r"\{(\w*)\}")

_HOST_LABEL = "(?!-)[A-Za-z0-9-]{1,63}+(?<!-)"
_READS_AS_HOST = re.compile(r"[\w*-]++(?:\.[\w*-]++)++", re.ASCII)
_MEANT_AS_SYNTAX = re.compile(r"\{[A-Za-z]+\}|\A[\^.]|\\[.wd]")


class _Part(NamedTuple):
    separators: str
    label: str
    value: str  # what a variable may hold here, so that it cannot reach into another part
    ignore_case: bool = False

    def regex(self, pattern: str, values: Values) -> str:
        wildcards = {"*": self.label, "**": f"{self.label}(?:[{self.separators}]{self.label})*"}
        pieces = re.split(f"([{self.separators}])", pattern)
        if any("*" in piece and piece not in wildcards for piece in pieces):
            raise ArgumentError(f"in {quote(pattern)}, a wildcard must be a whole label")
        if pieces.count("**") > 1:
            raise ArgumentError(f"{quote(pattern)} has more than one **")
        text = "".join(wildcards.get(piece) or self._literal(piece, values) for piece in pieces)
        return f"(?ai:{text})" if self.ignore_case else text

    def _literal(self, piece: str, values: Values) -> str:
        used = (values[name] for name in VARIABLE.findall(piece) if name in values)
        is_contained = all(re.fullmatch(self.value, value) for value in used)
        return re.escape(filled(piece, values)) if is_contained else "(?!)"


_MAILBOX_WORDS = r"[A-Za-z0-9_+-]++(?:\.[A-Za-z0-9_+-]++)*+"
_HOST = _Part(".", _HOST_LABEL, rf"{_HOST_LABEL}(?:\.{_HOST_LABEL})*+", ignore_case=True)
_PATH = _Part("/", r"(?!\.\.?(?:/|\Z))[A-Za-z0-9._~-]++", r"(?!\.\.?\Z)[A-Za-z0-9._~:@+-]++")
_MAILBOX = _Part("@", _MAILBOX_WORDS, _MAILBOX_WORDS)
# The colon keeps `*` from fitting `system:masters`.
_SUBJECT = _Part(".:@/", r"(?! )[\w -]++(?<! )", "(?s:.+)")


def filled(text: str, values: Values) -> str:
    """In one pass, so that a value which looks like a variable stays as it is."""
    return VARIABLE.sub(lambda variable: values.get(variable[1], variable[0]), text)


def _subject(pattern: str, values: Values) -> str:
    if _READS_AS_HOST.fullmatch(VARIABLE.sub("a", pattern)):
        return _HOST._replace(ignore_case=False).regex(pattern, values)
    # Kubernetes' own identities have a colon, so `**@corp.example` must not take one in.
    no_colon = "(?!.*:)" * ("**" in pattern and ":" not in pattern and pattern != "**")
    return no_colon + _SUBJECT.regex(pattern, values)


def _uri(pattern: str, values: Values) -> str:
    scheme, slashes, rest = pattern.partition("://")
    if not slashes:
        return _SUBJECT._replace(value=_PATH.value).regex(pattern, values)  # such as urn:example:*
    if "*" in scheme:
        raise ArgumentError(f"in {quote(pattern)}, the scheme cannot be a wildcard")
    authority, slash, path = rest.partition("/")
    host, colon, port = authority.partition(":")
    head = re.escape(scheme.lower() + slashes) + _HOST.regex(host, values) + re.escape(colon + port)
    return head + _PATH.regex(slash + path, values)


def _email(pattern: str, values: Values) -> str:
    if pattern == "{username}" and values:
        return re.escape(filled(pattern, values))
    if pattern.count("@") != 1:
        raise ArgumentError(f'{quote(pattern)} needs one "@", as in "*@corp.example"')
    mailbox, host = pattern.split("@")
    return f"{_MAILBOX.regex(mailbox.replace('**', '***'), values)}@{_HOST.regex(host, values)}"


def _wildcard_name(pattern: str, values: Values) -> str:
    """Here the star is the one in the certificate, and stands for itself."""
    if "*" in (host := pattern.removeprefix("*.")):
        return "(?!)"
    star = re.escape(pattern.removesuffix(host))
    return star + _HOST._replace(ignore_case=False).regex(host, values)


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
    regex: Callable[[str, Values], str]
    is_name: Callable[[str], bool]
    noun: str
    example: str


_GRAMMARS: dict[Kind, _Grammar] = {
    "dns": _Grammar(_HOST.regex, is_host_name, "host name", 'like "*.corp.example"'),
    "email": _Grammar(_email, _is_email, "email address", 'like "*@corp.example"'),
    "subject": _Grammar(_subject, bool, "name", 'like "*.corp.example"'),
    "uri": _Grammar(_uri, _is_uri, "URI", 'like "spiffe://corp.example/**"'),
    "wildcard": _Grammar(
        _wildcard_name,
        lambda name: is_host_name(name.removeprefix("*.")),
        "wildcard name",
        'to the letter, like "*.corp.example"',
    ),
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
)


@functools.lru_cache(maxsize=4096)
def _compiled(kind: Kind, pattern: str, values: Values) -> re.Pattern[str]:
    return re.compile(_GRAMMARS[kind].regex(pattern, values))


def fits(kind: Kind, name: str, patterns: Iterable[str], values: Values = EMPTY) -> bool:
    matches = (
        _compiled(kind, one, values if "{" in one else EMPTY).fullmatch(name) for one in patterns
    )
    return _GRAMMARS[kind].is_name(name) and any(matches)


def why_no_match(kind: Kind, pattern: str, variables: Iterable[str] = ()) -> tuple[str, str] | None:
    """A cause and a fix, or None if some name fits. Raises `ArgumentError` if it is malformed."""
    is_whole_address = kind == "email" and pattern == "{username}"
    values = FrozenMap(dict.fromkeys(variables, "a@a" if is_whole_address else "a"))
    _compiled(kind, pattern, values)
    plain = filled(pattern, values)
    example = plain if kind == "wildcard" else re.sub(r"\*+", "a", plain)
    if kind == "uri":
        example = re.sub("^[^:]*", lambda scheme: scheme[0].lower(), example)
    if fits(kind, example, [pattern], values) and not _MEANT_AS_SYNTAX.search(plain):
        return None
    grammar = _GRAMMARS[kind]
    fixes = (fix for sign, fix in _MISTAKES if re.search(sign, plain))
    cause = f"the pattern {quote(pattern)} can match no {grammar.noun}"
    return cause, next(fixes, f"write it {grammar.example}")


def warn_of_dead_patterns(kind: Kind, patterns: Iterable[str]) -> None:
    """So that a bad pattern shows when the policy is made, not when a request meets it."""
    for pattern in patterns:
        if fault := why_no_match(kind, pattern):
            warnings.warn("; ".join(fault), stacklevel=4)
