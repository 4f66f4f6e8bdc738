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
_NOTHING = "(?!)"
_ONE_PART = "(.*)"
_READS_AS_HOST = re.compile(r"[\w*-]++(?:\.[\w*-]++)++", re.ASCII)
# A variable that nothing has filled, a leading dot, or a piece of a regular expression.
_MEANT_AS_SYNTAX = re.compile(r"\{[A-Za-z]+\+?\}|\A[\^.]|\\[.wd]")

# The parts of which names are made.

# Hosts and mailboxes are compared without case. So a value must be in lower case, or the user
# "Alice" would get the names of the user "alice".
_HOST = Part(
    separators=".",
    label="(?!-)[A-Za-z0-9-]{1,63}+(?<!-)",
    value="(?!-)[a-z0-9-]{1,63}+(?<!-)",
    value_words="a host's label in lower case",
    ignores_case=True,
)
_EXACT_HOST = _HOST._replace(ignores_case=False)
_MAILBOX = Part(
    separators="",
    label=r"[A-Za-z0-9_+-]++(?:\.[A-Za-z0-9_+-]++)*+",
    value=r"[a-z0-9_+-]++(?:\.[a-z0-9_+-]++)*+",
    value_words="a mailbox name in lower case",
)
_WHOLE_ADDRESS = Part(
    separators="",
    label=_NOTHING,
    value="(?s:.+)@[^@A-Z]++",
    value_words="an address whose domain is in lower case",
)
# Neither a wildcard nor a value may be the segment `.` or `..`.
_PATH = Part(
    separators="/",
    label=r"(?!\.\.?\Z)[A-Za-z0-9._~-]++",
    value=r"(?!\.\.?\Z)[A-Za-z0-9._~:@+-]++",
    value_words="a segment of a path",
)
# The colon keeps `*` from fitting `system:masters`.
_SUBJECT = Part(separators=".:@/", label=r"(?! )[\w -]++(?<! )", value="(?s:.+)")
_URN = _SUBJECT._replace(value=_PATH.value)
_WHOLE = Part(separators="", label=ANYTHING, value=ANYTHING)
_LITERAL = Part(separators="", label=_NOTHING, value=_NOTHING)
_SCHEME = _LITERAL._replace(ignores_case=True)


class _Form(NamedTuple):
    """How a pattern, and a name that it may fit, fall into parts.

    Attributes:
        regex: A regular expression with a group for each part.
    """

    regex: str
    parts: tuple[Part, ...]

    def split(self, text: str) -> list[tuple[Part, str]]:
        """Return each part with its text. The list is empty if the text has another form."""
        if self.regex == _ONE_PART:
            return [(self.parts[0], text)]
        match = re.fullmatch(self.regex, text, re.DOTALL)
        if not match:
            return []
        return list(zip(self.parts, match.groups(), strict=True))


def _one_part(part: Part) -> _Form:
    return _Form(_ONE_PART, (part,))


def _dns_form(pattern: str) -> _Form:
    return _one_part(_HOST)


def _subject_form(pattern: str) -> _Form:
    if VARIABLE.fullmatch(pattern):
        return _one_part(_WHOLE)
    if pattern == "**":
        return _one_part(_SUBJECT._replace(label=ANYTHING))
    if _READS_AS_HOST.fullmatch(VARIABLE.sub("a", pattern)):
        return _one_part(_EXACT_HOST)
    if "**" in pattern and ":" not in pattern:
        # Kubernetes' own identities have a colon, so `**@corp.example` must not take one in.
        return _Form("([^:]*)", (_SUBJECT,))
    return _one_part(_SUBJECT)


def _uri_form(pattern: str) -> _Form:
    scheme, slashes, _ = pattern.partition("://")
    if not slashes:
        return _one_part(_URN)  # such as urn:example:*
    if "*" in scheme:
        raise ArgumentError(f"in {quote(pattern)}, the scheme cannot be a wildcard")
    # The scheme, the host, the port with its colon, and the path.
    return _Form("(.*?)://([^/:]*+)([^/]*+)(.*)", (_SCHEME, _HOST, _LITERAL, _PATH))


def _email_form(pattern: str) -> _Form:
    if pattern == "{username}":
        return _one_part(_WHOLE_ADDRESS)
    if pattern.count("@") != 1:
        raise ArgumentError(f'{quote(pattern)} needs one "@", as in "*@corp.example"')
    return _Form("([^@]*+)@(.*)", (_MAILBOX, _HOST))


def _wildcard_form(pattern: str) -> _Form:
    # Here the star is the one in the certificate. It stands for itself, outside the one part.
    if pattern.startswith("*."):
        return _Form(r"\*\.([^*]*)", (_EXACT_HOST,))
    return _Form("([^*]*)", (_EXACT_HOST,))


def _is_uri(text: str) -> bool:
    """Return whether a request can hold this URI in exactly this spelling."""
    if not text.isascii() or ":" not in text or re.search(r"[{}\\^ ]", text):
        return False
    try:
        return parse_uri(text).text == text
    except PkiError:
        return False


def _is_email(text: str) -> bool:
    mailbox, _, host = text.rpartition("@")
    return text.isascii() and is_smtp_mailbox(f"{mailbox}@a") and is_host_name(host)


def _is_wildcard_name(text: str) -> bool:
    return is_host_name(text.removeprefix("*."))


class _Grammar(NamedTuple):
    """The rules for one kind of name.

    Attributes:
        form: Returns the form of a pattern, or raises `ArgumentError`.
        is_name: Returns whether a name is well formed.
        noun: What such a name is called in a message.
        example: How to write a pattern, in a message.
    """

    form: Callable[[str], _Form]
    is_name: Callable[[str], bool]
    noun: str
    example: str


_GRAMMARS: dict[Kind, _Grammar] = {
    "dns": _Grammar(_dns_form, is_host_name, "host name", 'like "*.corp.example"'),
    "email": _Grammar(_email_form, _is_email, "email address", 'like "*@corp.example"'),
    "subject": _Grammar(_subject_form, bool, "name", 'like "*.corp.example"'),
    "uri": _Grammar(_uri_form, _is_uri, "URI", 'like "spiffe://corp.example/**"'),
    "wildcard": _Grammar(
        _wildcard_form, _is_wildcard_name, "wildcard name", 'to the letter, like "*.corp.example"'
    ),
}

# For a pattern that matches nothing: the sign of a usual mistake, and its fix. The first wins.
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
    """A pattern with one requester's values in it.

    Attributes:
        tokens: Those of each part.
        value_faults: Why these values may not go into the pattern. With any, it gives no name.
    """

    form: _Form
    tokens: list[tuple[Token, ...]]
    value_faults: list[str]

    def fits(self, name: str) -> bool:
        """Return whether the tokens fit the name. The caller must look at `value_faults`."""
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
        # A pattern with no variable is the same for every requester, and is cached once.
        compiled = _compiled(kind, pattern, values if "{" in pattern else EMPTY)
        if not compiled.value_faults and compiled.fits(name):
            return True
    return False


def path_matcher(pattern: str) -> Callable[[str], bool]:
    """Return the test for a URI's path. Raises `ArgumentError` if the pattern is malformed."""
    check_syntax(_PATH, pattern)
    return functools.partial(matches, _PATH, tokens(_PATH, pattern, EMPTY))


def faults_of_values(kind: Kind, pattern: str, values: Values) -> list[str]:
    """Return each reason why the pattern gives nothing to a requester with these values."""
    return _compiled(kind, pattern, values).value_faults


def why_not(kind: Kind, name: str, patterns: Iterable[str], values: Values) -> str:
    """Return a hint for the end of a refusal, or "" if no pattern very nearly fits the name."""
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
    strict_form = _GRAMMARS[kind].form(pattern)
    loose_parts = [part._replace(label=ANYTHING, ignores_case=True) for part in strict_form.parts]
    form = _Form(strict_form.regex, tuple(loose_parts))
    loose_tokens = [tokens(part, text, EMPTY) for part, text in form.split(pattern)]
    return _Compiled(form, loose_tokens, value_faults=[]).fits(name)


def example_of(kind: Kind, pattern: str, values: Values, word: str = "a") -> str:
    """Return the name that the pattern gives with this word for each wildcard."""
    if kind != "wildcard":
        pattern = re.sub(r"\*+", word, pattern)
    name = filled(pattern, values)
    if kind == "uri":
        scheme, colon, rest = name.partition(":")
        return scheme.lower() + colon + rest
    return name


def why_no_match(kind: Kind, pattern: str, variables: Iterable[str] = ()) -> Problem | None:
    """Return why the pattern can match no name, or None if some name fits it.

    Raises:
        ArgumentError: The pattern is malformed.
    """
    grammar = _GRAMMARS[kind]
    is_whole_address = kind == "email" and pattern == "{username}"
    values = FrozenMap(dict.fromkeys(variables, "a@a" if is_whole_address else "a"))
    compiled = _compiled(kind, pattern, values)
    example = example_of(kind, pattern, values)
    without_variables = filled(pattern, values)
    fits_its_example = grammar.is_name(example) and compiled.fits(example)
    if fits_its_example and not _MEANT_AS_SYNTAX.search(without_variables):
        return None

    cause = f"the pattern {quote(pattern)} can match no {grammar.noun}"
    for sign, fix in _MISTAKES:
        if re.search(sign, without_variables):
            return Problem(cause, fix)
    return Problem(cause, f"write it {grammar.example}")


def warn_of_dead_patterns(kind: Kind, patterns: Iterable[str]) -> None:
    """Warn of each pattern that can match nothing, so that it shows when the policy is made."""
    for pattern in patterns:
        if problem := why_no_match(kind, pattern):
            warnings.warn(str(problem), stacklevel=4)
