"""The answers that a policy can give."""

from collections.abc import Iterable
from datetime import timedelta
from typing import TypeAlias

import attrs

from k8scerts._common.arguments import expect, expect_all, optional_positive, strings, type_checked
from k8scerts._common.text import quote, suggestion, summary
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import Usage
from k8scerts.models._internal import USAGE_SYNONYMS, USAGES
from k8scerts.pki import AlternativeNames, Extension, Name
from k8scerts.pki._internal import (
    ALTERNATIVE_NAMES,
    AUTHORITY_KEY_ID,
    BASIC_CONSTRAINTS,
    EXTENDED_KEY_USAGE,
    KEY_USAGE,
    NAME_CONSTRAINTS,
    der,
    interpret,
)
from k8scerts.validation._internal import LONGEST_REASON, REASON

_WRITTEN_BY_THE_SIGNER = (
    ALTERNATIVE_NAMES,
    AUTHORITY_KEY_ID,
    BASIC_CONSTRAINTS,
    EXTENDED_KEY_USAGE,
    KEY_USAGE,
    NAME_CONSTRAINTS,
)


def known_usages(values: Iterable[str]) -> tuple[str, ...]:
    """With `signing` and `s/mime` replaced by what they mean."""
    usages = strings(values)
    for usage in usages:
        if usage not in USAGES:
            raise ArgumentError(f"{quote(usage)} is not a usage; {suggestion(usage, Usage)}")
    return tuple([USAGE_SYNONYMS.get(usage, usage) for usage in usages])


def _own_extensions(values: Iterable[Extension]) -> tuple[Extension, ...]:
    extensions = expect_all(Extension, values, "extensions")
    for index, extension in enumerate(extensions):
        oid, name = der.oid(extension.oid), f"the extension {extension.oid}"
        if oid in _WRITTEN_BY_THE_SIGNER:
            raise ArgumentError(f"{name} is the signer's to write or to leave out")
        if any(der.oid(earlier.oid) == oid for earlier in extensions[:index]):
            raise ArgumentError(f"{name} comes twice")
        try:
            if len(der.each_any(extension.value, "value", long_tags=True)) != 1:
                raise der.malformed("value")
            interpret({oid: (extension.critical, extension.value)})
        except PkiError as fault:
            raise ArgumentError(f"{name} cannot be used: {fault}") from None
    return extensions


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class Template:
    """What to put in a certificate. The key is always the request's, and it is never a CA.

    Args:
        usages: Name a purpose such as `client auth`: TLS takes a leaf with none for any purpose.
        subject: Kubernetes reads its common name as the user, and its organizations as the groups.
        alternative_names: DNS names, IP addresses, email addresses and URIs.
        lifetime: The longest life. A signer shortens it to fit the request, its own limit and the
            CA. A pod gets at least an hour, as the server demands.
        extensions: Further extensions, such as `pki.certificate_policies(...)`.
        rule: The name of the rule that gave this template, if any. An approver names it in the
            approval, and holds the certificate to such a template whatever the signer.
    """

    usages: tuple[str, ...] = attrs.field(converter=known_usages)
    subject: Name = Name()
    alternative_names: AlternativeNames = AlternativeNames()
    lifetime: timedelta | None = attrs.field(default=None, converter=optional_positive)
    extensions: tuple[Extension, ...] = attrs.field(default=(), converter=_own_extensions)
    rule: str = ""

    def __attrs_post_init__(self) -> None:
        if not self.usages:
            raise ArgumentError("a template needs a usage: a certificate with none is good for all")


def _reasons(values: str | Iterable[str]) -> tuple[str, ...]:
    if not (reasons := (values,) if isinstance(values, str) else strings(values)):
        raise ArgumentError("a refusal needs at least one reason")
    return reasons


def _code(code: str) -> str:
    if expect(str, code, "code") and not (REASON.fullmatch(code) and len(code) <= LONGEST_REASON):
        raise ArgumentError(f"{quote(code)} is not one CamelCase word")
    return code


@attrs.frozen
class Refusal:
    """A policy's no, with one reason or several. `code` becomes the condition's `reason`."""

    reasons: tuple[str, ...] = attrs.field(converter=_reasons)
    code: str = attrs.field(default="", converter=_code, kw_only=True)

    def __str__(self) -> str:
        return summary(self.reasons)


@attrs.frozen(field_transformer=type_checked)
class Abstention:
    """The policy has no opinion. Nothing is written, so the request is left for someone else."""

    reason: str = "the policy has no opinion on it"


class Undecided(Abstention):
    """The policy lacks the data to decide, so no other may decide in its place."""


Decision: TypeAlias = Template | Refusal | Abstention
"""Whatever a policy can answer."""


def refusal_by(rule: str, reasons: Iterable[str]) -> Refusal:
    return Refusal(f"rule {quote(rule)}: {reason}" if rule else reason for reason in reasons)
