"""The grammars of Kubernetes' names.

Upstream: `ValidateSignerName` and `ValidateClusterTrustBundleName` in
pkg/apis/core/validation/names.go. Under staging/src/k8s.io/apimachinery/pkg: `IsDNS1123Label` and
`IsDNS1123Subdomain` in util/validation/validation.go, `IsLabelKey` and `IsLabelValue` in
api/validate/content/kube.go, and `IsPathSegmentName` in api/validate/content/path.go (Kubernetes).
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote, size
from k8scerts.models._internal import SERVICE_ACCOUNT_PREFIX, name_prefix
from k8scerts.validation._errors import Errors, invalid, required, too_long

_LONGEST_LABEL = 63
_LONGEST_DOMAIN = 253
_LONGEST_SIGNER_NAME = 571
_MOST_ANNOTATION_BYTES = 256 * 1024
_SIGNER_FORM = 'write it as a domain, one "/" and a path, like "example.com/my-signer"'
_PART = "(?!-)[a-z0-9-]++(?<!-)"
_SIGNER_NAME = re.compile(rf"{_PART}(?:\.{_PART})++/{_PART}(?:\.{_PART})*+")


class _Grammar(NamedTuple):
    """One kind of name.

    Attributes:
        pattern: What a valid name looks like.
        stray: A regular expression for a character that it may not hold.
        longest: Its greatest length.
        rule: The pattern in words, as a fix.
    """

    pattern: re.Pattern[str]
    stray: str
    longest: int
    rule: str

    def problem(self, text: str) -> Problem | None:
        """Return what is wrong with the name, or None if it is valid."""
        if len(text) <= self.longest and self.pattern.fullmatch(text):
            return None
        if not text:
            return Problem("a name, or a part of one, is empty", self.rule)
        if stray := re.search(self.stray, text):
            return Problem(f"{quote(text)} holds {quote(stray[0])}", self.rule)
        if len(text) > self.longest:
            cause = f"{quote(text)} has {len(text)} characters"
            return Problem(cause, f"use at most {self.longest}")
        return Problem(f"{quote(text)} has punctuation in the wrong place", self.rule)


_LABEL = _Grammar(
    pattern=re.compile(_PART),
    stray="[^a-z0-9-]",
    longest=_LONGEST_LABEL,
    rule='use a-z, 0-9 and "-", with a letter or digit at each end',
)
_SUBDOMAIN = _Grammar(
    pattern=re.compile(rf"{_PART}(?:\.{_PART})*+"),
    stray="[^a-z0-9.-]",
    longest=_LONGEST_DOMAIN,
    rule='use a-z, 0-9, "-" and ".", with a letter or digit at each end and beside each dot',
)
_WORD = _Grammar(
    pattern=re.compile("[A-Za-z0-9][A-Za-z0-9._-]*+(?<![._-])"),
    stray="[^A-Za-z0-9._-]",
    longest=_LONGEST_LABEL,
    rule='use letters, digits, "-", "_" and ".", with a letter or digit at each end',
)

label_problem = _LABEL.problem  # of a DNS label, such as the name of a namespace
subdomain_problem = _SUBDOMAIN.problem  # of a DNS subdomain, such as the name of most objects


def label_value_problem(text: str) -> Problem | None:
    """Return what is wrong with the value of a label, or None. It may be empty."""
    return _WORD.problem(text) if text else None


def qualified_name_problem(text: str) -> Problem | None:
    """Return what is wrong with a name like `tier` or `example.com/tier`, or None."""
    domain, slash, word = text.rpartition("/")
    if "/" in domain:
        return Problem(f'{quote(text)} has more than one "/"', 'write it like "example.com/name"')
    if slash and (problem := subdomain_problem(domain)):
        return problem
    return _WORD.problem(word)


def object_name_problem(text: str, is_prefix: bool = False) -> Problem | None:
    """Return what is wrong with a name that must be a subdomain, or with the prefix of one."""
    # For a generateName, Kubernetes swaps a final dash and the character before it for a letter.
    ends_in_a_dash = len(text) > 1 and text.endswith("-")
    if is_prefix and ends_in_a_dash and not subdomain_problem(text[:-2] + "a"):
        return None
    return subdomain_problem(text)


def path_segment_problem(text: str, is_prefix: bool = False) -> Problem | None:
    """Return why a name cannot stand in a URL, or None. This holds for objects of every kind."""
    is_dots = text in (".", "..") and not is_prefix
    if "/" in text or "%" in text or is_dots:
        cause = f"{quote(text)} cannot be part of a URL"
        return Problem(cause, 'avoid "/", "%", and "." or ".." alone')
    return None


def bundle_name_problem(signer_name: str, text: str, is_prefix: bool = False) -> Problem | None:
    """Return what is wrong with the name of a trust bundle of this signer, or None."""
    prefix = name_prefix(signer_name)
    if not prefix and ":" in text:
        return Problem(
            f'{quote(text)} holds ":", but the bundle has no signer',
            "set spec.signerName to the signer that the name begins with, or drop the prefix",
        )
    if not text.startswith(prefix):
        own_part = text.rpartition(":")[2] or "roots"
        cause = f"{quote(text)} does not begin with the name of its signer"
        return Problem(cause, f"name it like {quote(prefix + own_part)}")
    return object_name_problem(text.removeprefix(prefix), is_prefix)


def report(field: str, problem: Problem | None) -> Errors:
    """Yield the problem as an error in this field, if there is one."""
    if problem:
        yield invalid(field, problem.cause, problem.fix)


def signer_name_errors(name: str, field: str) -> Errors:
    if len(name) <= _LONGEST_LABEL and _SIGNER_NAME.fullmatch(name):
        return  # So short a name can break no limit of length.
    if not name:
        yield required(field, _SIGNER_FORM)
        return
    if name.count("/") != 1:
        yield invalid(field, f'{quote(name)} has {name.count("/")} "/", not one', _SIGNER_FORM)
        return
    domain, path = name.split("/")
    if size(domain) > _LONGEST_DOMAIN:
        yield too_long(field, size(domain), _LONGEST_DOMAIN, "its domain")
    if size(name) > _LONGEST_SIGNER_NAME:
        yield too_long(field, size(name), _LONGEST_SIGNER_NAME)
    if "." not in domain:
        yield invalid(field, f"the domain {quote(domain)} has no dot", _SIGNER_FORM)
    problems = [*map(label_problem, domain.split(".")), *map(subdomain_problem, path.split("."))]
    for problem in problems:
        if problem:
            yield invalid(field, f"in {quote(name)}, {problem.cause}", problem.fix)
            return


def label_errors(labels: Mapping[str, str], field: str) -> Errors:
    for key, value in labels.items():
        if problem := qualified_name_problem(key):
            yield invalid(field, f"in a key, {problem.cause}", problem.fix)
        if problem := label_value_problem(value):
            yield invalid(field, f"in the value of {quote(key)}, {problem.cause}", problem.fix)


def annotation_errors(annotations: Mapping[str, str], field: str, *, of_user: bool) -> Errors:
    """Yield the errors in annotations.

    Args:
        of_user: They are what a pod's author writes for a signer. Each key then needs a domain.
    """
    for key in annotations:
        if of_user and not key:
            yield required(field, 'give every annotation a key like "example.com/name"')
        elif problem := qualified_name_problem(key.lower()):
            yield invalid(field, f"in a key, {problem.cause}", problem.fix)
        elif of_user and "/" not in key:
            fix = f"write it like {quote('example.com/' + key)}"
            yield invalid(field, f"the key {quote(key)} has no domain", fix)
    total = sum(size(key) + size(value) for key, value in annotations.items())
    if total > _MOST_ANNOTATION_BYTES:
        yield too_long(field, total, _MOST_ANNOTATION_BYTES, "the sum of its keys and values")


def service_account_in(username: str) -> tuple[str, str] | None:
    """Return the namespace and the name of the service account that the user is, or None."""
    if not username.startswith(SERVICE_ACCOUNT_PREFIX):
        return None
    namespace, _, name = username.removeprefix(SERVICE_ACCOUNT_PREFIX).partition(":")
    if label_problem(namespace) or subdomain_problem(name):
        return None
    return namespace, name
