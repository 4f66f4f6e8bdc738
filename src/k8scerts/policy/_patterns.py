"""Patterns for each kind of name. A pattern must fit the whole name.

A wildcard never fits a separator, an empty label, a literal `*` or an escape. So `*.corp` does not
fit `evilcorp`.
"""

import functools
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote
from k8scerts._frozen import EMPTY, FrozenMap
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.pki._internal import is_host_name, is_smtp_mailbox, parse_uri
from k8scerts.policy._labels import (
    VARIABLE,
    Part,
    Token,
    Values,
    check_syntax,
    filled,
    matches,
    tokens,
    value_faults,
)

Kind = Literal["dns", "email", "subject", "uri", "wildcard"]

ANYTHING = "(?s:.*)"
_ONE_PART = "(.*)"
_READS_AS_HOST = re.compile(r"[\w*-]++(?:\.[\w*-]++)++", re.ASCII)
_MEANT_AS_SYNTAX = re.compile(r"\{[A-Za-z]+\+?\}|\A[\^.]|\\[.wd]")

# Hosts and mailboxes are compared without case, so "Alice" must not fill in what is alice's.
_HOST = Part(
    ".",
    "(?!-)[A-Za-z0-9-]{1,63}+(?<!-)",
    "(?!-)[a-z0-9-]{1,63}+(?<!-)",
    "a host's label in lower case",
    ignores_case=True,
)
_EXACT_HOST = _HOST._replace(ignores_case=False)
_MAILBOX = Part(
    "",
    r"[A-Za-z0-9_+-]++(?:\.[A-Za-z0-9_+-]++)*+",
    r"[a-z0-9_+-]++(?:\.[a-z0-9_+-]++)*+",
    "a mailbox name in lower case",
)
_ADDRESS = Part("", "(?!)", "(?s:.+)@[^@A-Z]++", "an address whose domain is in lower case")
_PATH = Part(
    "/", r"(?!\.\.?\Z)[A-Za-z0-9._~-]++", r"(?!\.\.?\Z)[A-Za-z0-9._~:@+-]++", "a segment of a path"
)
# The colon keeps `*` from fitting `system:masters`.
_SUBJECT = Part(".:@/", r"(?! )[\w -]++(?<! )", "(?s:.+)")
_URN = _SUBJECT._replace(value=_PATH.value)
_WHOLE = Part("", ANYTHING, ANYTHING)
_LITERAL = Part("", "(?!)", "(?!)")
_SCHEME = _LITERAL._replace(ignores_case=True)


class _Form(NamedTuple):
    """How a pattern, and a name that it may fit, fall into parts."""

    regex: str
    parts: tuple[Part, ...]

    def split(self, text: str) -> list[tuple[Part, str]]:
        if self.regex == _ONE_PART:
            return [(self.parts[0], text)]
        match = re.fullmatch(self.regex, text, re.DOTALL)
        return list(zip(self.parts, match.groups(), strict=True)) if match else []


def _plain(part: Part) -> _Form:
    return _Form(_ONE_PART, (part,))


def _subject(pattern: str) -> _Form:
    if VARIABLE.fullmatch(pattern):
        return _plain(_WHOLE)
    if pattern == "**":
        return _plain(_SUBJECT._replace(label=ANYTHING))
    if _READS_AS_HOST.fullmatch(VARIABLE.sub("a", pattern)):
        return _plain(_EXACT_HOST)
    # Kubernetes' own identities have a colon, so `**@corp.example` must not take one in.
    return _Form("([^:]*)" if "**" in pattern and ":" not in pattern else "(.*)", (_SUBJECT,))


def _uri(pattern: str) -> _Form:
    scheme, slashes, _ = pattern.partition("://")
    if not slashes:
        return _plain(_URN)  # such as urn:example:*
    if "*" in scheme:
        raise ArgumentError(f"in {quote(pattern)}, the scheme cannot be a wildcard")
    return _Form("(.*?)://([^/:]*+)([^/]*+)(.*)", (_SCHEME, _HOST, _LITERAL, _PATH))


def _email(pattern: str) -> _Form:
    if pattern == "{username}":
        return _plain(_ADDRESS)
    if pattern.count("@") != 1:
        raise ArgumentError(f'{quote(pattern)} needs one "@", as in "*@corp.example"')
    return _Form("([^@]*+)@(.*)", (_MAILBOX, _HOST))


def _wildcard_name(pattern: str) -> _Form:
    """Here the star is the one in the certificate, and stands for itself."""
    return _Form(r"\*\.([^*]*)" if pattern.startswith("*.") else "([^*]*)", (_EXACT_HOST,))


def _is_uri(text: str) -> bool:
    """Whether a request can hold it in this spelling."""
    try:
        spelled = parse_uri(text).text if text.isascii() else None
    except PkiError:
        return False
    return ":" in text and spelled == text and not re.search(r"[{}\\^ ]", text)


def _is_email(text: str) -> bool:
    mailbox, _, host = text.rpartition("@")
    return text.isascii() and is_smtp_mailbox(f"{mailbox}@a") and is_host_name(host)


class _Grammar(NamedTuple):
    form: Callable[[str], _Form]
    is_name: Callable[[str], bool]
    noun: str
    example: str


_GRAMMARS: dict[Kind, _Grammar] = {
    "dns": _Grammar(lambda _: _plain(_HOST), is_host_name, "host name", 'like "*.corp.example"'),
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
    (r"\{[A-Za-z]+\+?\}", "only a policy document has variables"),
    (r"[\\^$\[\]|(){}?]", 'it is not a regular expression: write one like "*.corp.example"'),
    (r"[^\x00-\x7f]", "a certificate holds ASCII, so use the xn-- form"),
    (r"(?:\A|@|//)\.", 'for the names below a domain, write "**." before it'),
    (r"\.\Z", "leave the final dot out"),
    (r"\A[0-9.]+(?:/[0-9]+)?\Z", "an address belongs among the IP networks"),
    (r"\s|,", "give each pattern as an item of its own, with no spaces"),
)


class _Compiled(NamedTuple):
    form: _Form
    tokens: list[tuple[Token, ...]]  # of each part
    value_faults: list[str]

    def fits(self, name: str) -> bool:
        """Whatever the values are."""
        parts = self.form.split(name)
        if not parts or len(parts) != len(self.tokens):
            return False
        for (part, text), pattern in zip(parts, self.tokens, strict=True):
            if not matches(part, pattern, text):
                return False
        return True


@functools.lru_cache(maxsize=4096)
def _compiled(kind: Kind, pattern: str, values: Values) -> _Compiled:
    form = _GRAMMARS[kind].form(pattern)
    parts = form.split(pattern)
    for part, text in parts:
        if part is not _LITERAL:
            check_syntax(part, text)
    return _Compiled(
        form,
        [tokens(part, text, values) for part, text in parts],
        [fault for part, text in parts for fault in value_faults(part, text, values)],
    )


def fits(kind: Kind, name: str, patterns: Iterable[str], values: Values = EMPTY) -> bool:
    """Return whether the name is well formed and one of the patterns fits it."""
    if not _GRAMMARS[kind].is_name(name):
        return False
    for pattern in patterns:
        compiled = _compiled(kind, pattern, values if "{" in pattern else EMPTY)
        if not compiled.value_faults and compiled.fits(name):
            return True
    return False


def path_matcher(pattern: str) -> Callable[[str], bool]:
    """Return the test for a URI's path. Raises `ArgumentError` if the pattern is malformed."""
    check_syntax(_PATH, pattern)
    return functools.partial(matches, _PATH, tokens(_PATH, pattern, EMPTY))


def faults_of_values(kind: Kind, pattern: str, values: Values) -> list[str]:
    """Why the pattern gives nothing to a requester with these values."""
    return _compiled(kind, pattern, values).value_faults


def why_not(kind: Kind, name: str, patterns: Iterable[str], values: Values) -> str:
    """The end of a refusal, if one of the patterns very nearly fits the name."""
    for pattern in patterns:
        compiled = _compiled(kind, pattern, values)
        if compiled.value_faults and compiled.fits(name):
            return f": {compiled.value_faults[0]}"
        wider = _widened(compiled.form, pattern)
        if wider and fits(kind, name, [wider], values):
            return f": in {quote(pattern)}, * is one label, and {quote(wider)} would allow several"
    return ""


def _widened(form: _Form, pattern: str) -> str | None:
    """Return the pattern with `**` for its first `*` that is a whole label, if it may have one."""
    match = re.fullmatch(form.regex, pattern, re.DOTALL)
    if not match or "**" in pattern or "+}" in pattern:
        return None
    for group, part in enumerate(form.parts, 1):
        labels = part.split(match[group])
        if part.separators and "*" in labels:
            labels[labels.index("*")] = "**"
            return pattern[: match.start(group)] + "".join(labels) + pattern[match.end(group) :]
    return None


def covers(kind: Kind, name: str, pattern: str) -> bool:
    """Match a `never` pattern. It ignores case, so that another spelling cannot get past it."""
    form = _GRAMMARS[kind].form(pattern)
    loose = [part._replace(label=ANYTHING, ignores_case=True) for part in form.parts]
    form = form._replace(parts=tuple(loose))
    return _Compiled(form, [tokens(*part, EMPTY) for part in form.split(pattern)], []).fits(name)


def example_of(kind: Kind, pattern: str, values: Values, word: str = "a") -> str:
    """Return the name that the pattern gives with this word for each wildcard."""
    plain = filled(pattern if kind == "wildcard" else re.sub(r"\*+", word, pattern), values)
    return re.sub("^[^:]*", lambda scheme: scheme[0].lower(), plain) if kind == "uri" else plain


def why_no_match(kind: Kind, pattern: str, variables: Iterable[str] = ()) -> Problem | None:
    """A cause and a fix, or None if some name fits. Raises `ArgumentError` if it is malformed."""
    is_whole_address = kind == "email" and pattern == "{username}"
    values = FrozenMap(dict.fromkeys(variables, "a@a" if is_whole_address else "a"))
    compiled, plain = _compiled(kind, pattern, values), filled(pattern, values)
    example = example_of(kind, pattern, values)
    is_sound = _GRAMMARS[kind].is_name(example) and compiled.fits(example)
    if is_sound and not _MEANT_AS_SYNTAX.search(plain):
        return None
    grammar = _GRAMMARS[kind]
    fixes = (fix for sign, fix in _MISTAKES if re.search(sign, plain))
    cause = f"the pattern {quote(pattern)} can match no {grammar.noun}"
    return Problem(cause, next(fixes, f"write it {grammar.example}"))


def warn_of_dead_patterns(kind: Kind, patterns: Iterable[str]) -> None:
    """So that a bad pattern shows when the policy is made, not when a request meets it."""
    for pattern in patterns:
        if fault := why_no_match(kind, pattern):
            warnings.warn(str(fault), stacklevel=4)
