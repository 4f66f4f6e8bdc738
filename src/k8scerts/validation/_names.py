"""The grammars of Kubernetes' names. Each `*_fault` gives a cause and a fix, or None."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from k8scerts._common.problem import Problem
from k8scerts._common.text import quote, size
from k8scerts.models._internal import SERVICE_ACCOUNT_PREFIX, name_prefix
from k8scerts.validation._faults import Errors, invalid, required, too_long

_LONGEST_LABEL = 63
_LONGEST_DOMAIN = 253
_LONGEST_SIGNER_NAME = 571
_MOST_ANNOTATION_BYTES = 256 * 1024
_SIGNER_FORM = 'write it as a domain, one "/" and a path, like "example.com/my-signer"'
_PART = "(?!-)[a-z0-9-]++(?<!-)"
_SIGNER_NAME = re.compile(rf"{_PART}(?:\.{_PART})++/{_PART}(?:\.{_PART})*+")


class _Grammar(NamedTuple):
    pattern: re.Pattern[str]
    stray: str
    longest: int
    rule: str

    def fault(self, text: str) -> Problem | None:
        if len(text) <= self.longest and self.pattern.fullmatch(text):
            return None
        if not text:
            return Problem("a name, or a part of one, is empty", self.rule)
        if stray := re.search(self.stray, text):
            return Problem(f"{quote(text)} holds {quote(stray[0])}", self.rule)
        if len(text) > self.longest:
            return Problem(
                f"{quote(text)} has {len(text)} characters", f"use at most {self.longest}"
            )
        return Problem(f"{quote(text)} has punctuation in the wrong place", self.rule)


label_fault = _Grammar(
    re.compile(_PART),
    "[^a-z0-9-]",
    _LONGEST_LABEL,
    'use a-z, 0-9 and "-", with a letter or digit at each end',
).fault
subdomain_fault = _Grammar(
    re.compile(rf"{_PART}(?:\.{_PART})*+"),
    "[^a-z0-9.-]",
    _LONGEST_DOMAIN,
    'use a-z, 0-9, "-" and ".", with a letter or digit at each end and beside each dot',
).fault
_word_fault = _Grammar(
    re.compile("[A-Za-z0-9][A-Za-z0-9._-]*+(?<![._-])"),
    "[^A-Za-z0-9._-]",
    _LONGEST_LABEL,
    'use letters, digits, "-", "_" and ".", with a letter or digit at each end',
).fault


def label_value_fault(text: str) -> Problem | None:
    return _word_fault(text) if text else None


def qualified_name_fault(text: str) -> Problem | None:
    """A word, perhaps after a domain and a slash: the form of the keys of labels."""
    domain, slash, word = text.rpartition("/")
    if "/" in domain:
        return Problem(f'{quote(text)} has more than one "/"', 'write it like "example.com/name"')
    return (subdomain_fault(domain) if slash else None) or _word_fault(word)


def object_name_fault(text: str, is_prefix: bool = False) -> Problem | None:
    # For a generateName, Kubernetes swaps a final dash and the character before it for a letter.
    if is_prefix and len(text) > 1 and text.endswith("-"):
        return subdomain_fault(text[:-2] + "a") and subdomain_fault(text)
    return subdomain_fault(text)


def path_segment_fault(text: str, is_prefix: bool = False) -> Problem | None:
    """What keeps any name out of a URL."""
    if "/" in text or "%" in text or (text in (".", "..") and not is_prefix):
        return Problem(
            f"{quote(text)} cannot be part of a URL", 'avoid "/", "%", and "." or ".." alone'
        )
    return None


def bundle_name_fault(signer_name: str, text: str, is_prefix: bool = False) -> Problem | None:
    prefix = name_prefix(signer_name)
    if not prefix and ":" in text:
        return Problem(
            f'{quote(text)} holds ":", but the bundle has no signer',
            "set spec.signerName to the signer that the name begins with, or drop the prefix",
        )
    if not text.startswith(prefix):
        return Problem(
            f"{quote(text)} does not begin with the name of its signer",
            f"name it like {quote(prefix + (text.rpartition(':')[2] or 'roots'))}",
        )
    return object_name_fault(text.removeprefix(prefix), is_prefix)


def report(field: str, fault: Problem | None) -> Errors:
    if fault:
        yield invalid(field, fault.cause, fault.fix)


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
    faults = *map(label_fault, domain.split(".")), *map(subdomain_fault, path.split("."))
    if fault := next(filter(None, faults), None):
        yield invalid(field, f"in {quote(name)}, {fault.cause}", fault.fix)


def label_errors(labels: Mapping[str, str], field: str) -> Errors:
    for key, value in labels.items():
        if fault := qualified_name_fault(key):
            yield invalid(field, f"in a key, {fault.cause}", fault.fix)
        if fault := label_value_fault(value):
            yield invalid(field, f"in the value of {quote(key)}, {fault.cause}", fault.fix)


def annotation_errors(annotations: Mapping[str, str], field: str, *, of_user: bool) -> Errors:
    """A pod author's annotations, which are for a signer, must each have a domain."""
    for key in annotations:
        if of_user and not key:
            yield required(field, 'give every annotation a key like "example.com/name"')
        elif fault := qualified_name_fault(key.lower()):
            yield invalid(field, f"in a key, {fault.cause}", fault.fix)
        elif of_user and "/" not in key:
            fix = f"write it like {quote('example.com/' + key)}"
            yield invalid(field, f"the key {quote(key)} has no domain", fix)
    total = sum(size(key) + size(value) for key, value in annotations.items())
    if total > _MOST_ANNOTATION_BYTES:
        yield too_long(field, total, _MOST_ANNOTATION_BYTES, "the sum of its keys and values")


def service_account_in(username: str) -> tuple[str, str] | None:
    """The namespace and the name, if the user is a service account."""
    namespace, _, name = username.removeprefix(SERVICE_ACCOUNT_PREFIX).partition(":")
    is_sound = not (label_fault(namespace) or subdomain_fault(name))
    return (namespace, name) if is_sound and username.startswith(SERVICE_ACCOUNT_PREFIX) else None
