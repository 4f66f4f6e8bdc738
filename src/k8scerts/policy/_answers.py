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
    """Return the usages, with `signing` and `s/mime` replaced by what they mean.

    Raises:
        ArgumentError: Kubernetes does not know one of them.
    """
    usages = strings(values)
    for usage in usages:
        if usage not in USAGES:
            raise ArgumentError(f"{quote(usage)} is not a usage; {suggestion(usage, Usage)}")
    return tuple([USAGE_SYNONYMS.get(usage, usage) for usage in usages])


def _own_extensions(values: Iterable[Extension]) -> tuple[Extension, ...]:
    extensions = expect_all(Extension, values, "extensions")
    seen = set()
    for extension in extensions:
        oid = der.oid(extension.oid)
        name = f"the extension {extension.oid}"
        if oid in _WRITTEN_BY_THE_SIGNER:
            raise ArgumentError(f"{name} is the signer's to write or to leave out")
        if oid in seen:
            raise ArgumentError(f"{name} comes twice")
        seen.add(oid)
        try:
            if len(der.each_any(extension.value, "value", long_tags=True)) != 1:
                raise der.malformed("value")
            interpret({oid: (extension.critical, extension.value)})
        except PkiError as error:
            raise ArgumentError(f"{name} cannot be used: {error}") from None
    return extensions


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class Template:
    """A policy's yes: what to put in the certificate.

    The key is always the request's, and the certificate is never a CA.

    Args:
        usages: Kubernetes' names of the usages. Include a purpose such as `client auth`, because
            TLS accepts a certificate that has none for every purpose.
        subject: Kubernetes reads its common name as the user, and its organizations as the groups.
        alternative_names: DNS names, IP addresses, email addresses and URIs.
        lifetime: The longest life. A signer shortens it to fit the request, its own limit and the
            CA. A pod gets at least an hour, as the server demands.
        extensions: Further extensions, such as `pki.certificate_policies(...)`.
        rule: The name of the rule that gave this template, if any. An approver names the rule in
            its approval. It also denies a request for more than such a template gives.

    Raises:
        ArgumentError: There is no usage, a usage is not known, or an extension is malformed,
            comes twice, or is one that the signer writes.

    Examples:
        A policy of your own, which gives each pod the name of its service account:

        >>> from k8scerts import pki, policy, testing
        >>> class ByAccount:
        ...     def decide_pod(self, pcr):
        ...         name = f"{pcr.spec.service_account_name}.{pcr.metadata.namespace}.example"
        ...         names = pki.AlternativeNames(dns_names=[name])
        ...         return policy.Template(alternative_names=names, usages=["server auth"])
        >>> pcr = testing.make_pcr(namespace="shop", service_account_name="web")
        >>> ByAccount().decide_pod(pcr).alternative_names.dns_names
        ('web.shop.example',)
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
    if isinstance(values, str):
        return (values,)
    reasons = strings(values)
    if not reasons:
        raise ArgumentError("a refusal needs at least one reason")
    return reasons


def _code(code: str) -> str:
    if expect(str, code, "code") == "":
        return code
    if len(code) > LONGEST_REASON or not REASON.fullmatch(code):
        raise ArgumentError(f"{quote(code)} is not one CamelCase word")
    return code


@attrs.frozen
class Refusal:
    """A policy's no. An approver denies the request, and a signer denies or fails it.

    Args:
        reasons: One sentence or several. They become the `message` of the request's condition.
        code: One CamelCase word, which becomes the `reason` of that condition. By default the
            approver or the signer picks it.

    Raises:
        ArgumentError: There is no reason, or the code is not one CamelCase word.
    """

    reasons: tuple[str, ...] = attrs.field(converter=_reasons)
    code: str = attrs.field(default="", converter=_code, kw_only=True)

    def __str__(self) -> str:
        return summary(self.reasons)


@attrs.frozen(field_transformer=type_checked)
class Abstention:
    """A policy's answer that it has no opinion. The request stays pending, for someone else.

    Args:
        reason: Why, for the log. Nothing is written to the request.
    """

    reason: str = "the policy has no opinion on it"


class Undecided(Abstention):
    """The policy lacks the data to decide, so no other may decide in its place."""


Decision: TypeAlias = Template | Refusal | Abstention
"""Whatever a policy can answer."""


def refusal_by(rule: str, reasons: Iterable[str]) -> Refusal:
    """Return a refusal in which each reason names the rule, if the rule has a name."""
    if not rule:
        return Refusal(reasons)
    return Refusal(f"rule {quote(rule)}: {reason}" for reason in reasons)
