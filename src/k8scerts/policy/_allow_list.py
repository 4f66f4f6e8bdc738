"""A policy for CSRs that is written as data."""

from collections.abc import Iterable, Iterator
from datetime import timedelta

import attrs

from k8scerts._arguments import expect, expect_all, positive, strings, type_checked
from k8scerts._builtin_signers import dropped_parts
from k8scerts._text import listing, quote
from k8scerts._time import format_duration
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, Usage
from k8scerts.models._internal import USAGE_SYNONYMS
from k8scerts.pki import AlternativeNames, CertificateRequest, KeyAlgorithm, KeyInfo, Name
from k8scerts.pki._internal import PURPOSES, labelled_attributes
from k8scerts.policy import _patterns as patterns
from k8scerts.policy._answers import Refusal, Template, known_usages
from k8scerts.policy._networks import Network, allowed_networks, is_inside
from k8scerts.policy._protocols import PolicyDescription

_SIGNING_ALGORITHMS = (KeyAlgorithm.RSA, KeyAlgorithm.ECDSA, KeyAlgorithm.ED25519)


def _subjects(values: Iterable[Name]) -> tuple[Name, ...]:
    subjects = expect_all(Name, values, "subjects")
    for subject in subjects:
        patterns.checked_patterns(
            "subject", [pattern for _, pattern in labelled_attributes(subject)]
        )
    return subjects


def _usages(values: Iterable[str]) -> tuple[str, ...]:
    """TLS accepts a certificate that names no purpose for every purpose."""
    usages = known_usages(values)
    if usages and set(usages).isdisjoint(PURPOSES):
        raise ArgumentError('usages needs a purpose such as "server auth", or else "any"')
    return usages


def _algorithms(values: Iterable[str]) -> tuple[str, ...]:
    names = strings(values)
    if not set(names) <= set(_SIGNING_ALGORITHMS):
        raise ArgumentError(f"key_algorithms must be some of {listing(_SIGNING_ALGORITHMS)}")
    return names


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class AllowList:
    """Whatever it does not list is refused, and a refusal gives every reason.

    A request's subject must fit one of `subjects`: each of its attributes must fit a pattern of
    the same kind there. In a pattern, `*` is one whole label and `**` one or more. A wildcard
    name such as `*.corp.example` is issued only if it is in `wildcard_dns_names` to the letter.
    """

    subjects: tuple[Name, ...] = attrs.field(default=(), converter=_subjects)
    dns_names: tuple[str, ...] = attrs.field(default=(), converter=patterns.dns_patterns)
    wildcard_dns_names: tuple[str, ...] = attrs.field(default=(), converter=patterns.wildcard_names)
    uris: tuple[str, ...] = attrs.field(default=(), converter=patterns.uri_patterns)
    email_addresses: tuple[str, ...] = attrs.field(default=(), converter=patterns.email_patterns)
    ip_networks: tuple[Network, ...] = attrs.field(default=(), converter=allowed_networks)
    usages: tuple[str, ...] = attrs.field(default=(), converter=_usages)
    key_algorithms: tuple[str, ...] = attrs.field(
        default=_SIGNING_ALGORITHMS, converter=_algorithms
    )
    min_rsa_bits: int = 2048
    min_ecdsa_bits: int = 256
    max_lifetime: timedelta = attrs.field(default=timedelta(days=90), converter=positive)

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template | Refusal:
        request = expect(CertificateSigningRequest, csr, "csr").pkcs10
        reasons = [
            *self._subject_faults(request.subject),
            *self._name_faults(request.alternative_names),
            *unlisted_extras(request),
            *self._usage_faults(csr.spec.usages),
            *self._key_faults(request.key),
            *lifetime_faults(csr, self.max_lifetime),
        ]
        if not request.subject and not request.alternative_names:
            reasons.append("the request names nobody")
        if reasons:
            return Refusal(reasons)
        return Template(
            subject=request.subject,
            alternative_names=request.alternative_names,
            usages=csr.spec.usages,
            lifetime=self.max_lifetime,
        )

    def _subject_faults(self, subject: Name) -> Iterator[str]:
        misfits = (_misfits(subject, allowed) for allowed in self.subjects or [Name()])
        for label, text in min(misfits, key=len):
            yield f"the subject's {label} {quote(text)} is not allowed"

    def _name_faults(self, names: AlternativeNames) -> Iterator[str]:
        for name in names.dns_names:
            if name not in self.wildcard_dns_names and not patterns.fits(
                "dns", name, self.dns_names
            ):
                yield f"the DNS name {quote(name)} is not allowed"
        for address in names.email_addresses:
            if not patterns.fits("email", address, self.email_addresses):
                yield f"the email address {quote(address)} is not allowed"
        for ip in names.ip_addresses:
            if not is_inside(ip, self.ip_networks):
                yield f"the IP address {ip} is not allowed"
        for uri in names.uris:
            if not patterns.fits("uri", uri, self.uris):
                yield f"the URI {quote(uri)} is not allowed"

    def _usage_faults(self, usages: tuple[str, ...]) -> Iterator[str]:
        meant = [USAGE_SYNONYMS.get(usage, usage) for usage in usages]
        for usage in dict.fromkeys(meant):
            if usage not in self.usages:
                yield f"the usage {quote(usage)} is not allowed"
        if Usage.ANY not in self.usages and set(meant).isdisjoint(PURPOSES):
            purposes = [usage for usage in self.usages if usage in PURPOSES]
            yield f"one of the usages {listing(purposes)} is needed"

    def _key_faults(self, key: KeyInfo) -> Iterator[str]:
        least = {KeyAlgorithm.RSA: self.min_rsa_bits, KeyAlgorithm.ECDSA: self.min_ecdsa_bits}
        if key.algorithm not in self.key_algorithms:
            yield f"the key is {key}, and must be one of {listing(self.key_algorithms)}"
        elif key.bits < least.get(key.algorithm, 0):
            yield f"the key is {key}, and must have at least {least[key.algorithm]} bits"

    def describe(self) -> PolicyDescription:
        return PolicyDescription(
            trust_distribution="Up to whoever runs the signer, such as by a ClusterTrustBundle.",
            subjects=f"Empty, or fitting one of: {listing(self.subjects)}.",
            extensions=f"DNS names: {listing(self.dns_names + self.wildcard_dns_names)}. "
            f"Email addresses: {listing(self.email_addresses)}. "
            f"IP networks: {listing(self.ip_networks)}. URIs: {listing(self.uris)}. "
            "Any other requested extension is dropped.",
            usages=f"Any of {listing(self.usages)}.",
            lifetime=f"spec.expirationSeconds, up to {format_duration(self.max_lifetime)}.",
            ca_bit="Never set, and a request for it is refused.",
        )


def _misfits(subject: Name, allowed: Name) -> list[tuple[str, str]]:
    offered = labelled_attributes(allowed)
    return [
        (label, text)
        for label, text in labelled_attributes(subject)
        if not patterns.fits("subject", text, [p for kind, p in offered if kind == label])
    ]


def unlisted_extras(request: CertificateRequest) -> Iterator[str]:
    """Our signer would drop these, but an approver cannot know which signer comes after it."""
    return (f"{part} is not allowed" for part in dropped_parts(request))


def lifetime_faults(csr: CertificateSigningRequest, longest: timedelta) -> Iterator[str]:
    if (asked := timedelta(seconds=csr.spec.expiration_seconds or 0)) > longest:
        yield f"a life of {format_duration(asked)} is over the limit of {format_duration(longest)}"
