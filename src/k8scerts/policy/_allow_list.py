"""A policy for CSRs that is written as data."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from operator import attrgetter
from typing import Literal, NamedTuple, Protocol, Self, TypeAlias

import attrs

from k8scerts._common.arguments import (
    expect,
    expect_all,
    optional_positive,
    positive,
    strings,
    type_checked,
)
from k8scerts._common.problem import Problem
from k8scerts._common.text import listing, quote, suggestion
from k8scerts._common.time import format_duration
from k8scerts._frozen import EMPTY
from k8scerts.errors import ArgumentError
from k8scerts.models import CertificateSigningRequest, Usage
from k8scerts.models._internal import USAGE_SYNONYMS, dropped_parts
from k8scerts.pki import AlternativeNames, CertificateRequest, KeyAlgorithm, Name
from k8scerts.pki._internal import PURPOSES, labelled_attributes
from k8scerts.policy._answers import Refusal, Template, known_usages
from k8scerts.policy._labels import Values
from k8scerts.policy._networks import Network, allowed_networks, is_inside
from k8scerts.policy._patterns import Kind, fits, warn_of_dead_patterns, why_not
from k8scerts.policy._protocols import PolicyDescription

Required: TypeAlias = Literal[
    "common_name",
    "organizations",
    "organizational_units",
    "countries",
    "provinces",
    "localities",
    "street_addresses",
    "postal_codes",
    "serial_number",
    "dns_names",
    "email_addresses",
    "ip_addresses",
    "uris",
    "expiration_seconds",
]
_AlgorithmName: TypeAlias = KeyAlgorithm | Literal["RSA", "ECDSA", "Ed25519", "ED25519", "ML-DSA"]

# This never grows, because an existing policy must not start to take new kinds of key.
_DEFAULT_ALGORITHMS = (KeyAlgorithm.RSA, KeyAlgorithm.ECDSA, KeyAlgorithm.ED25519)
SIGNING_ALGORITHMS = (*_DEFAULT_ALGORITHMS, KeyAlgorithm.MLDSA)

# Where each field that may be required is in a request, and what it is called in a refusal.
REQUIRABLE = {
    "common_name": ("subject.common_name", "a common name"),
    "organizations": ("subject.organizations", "an organization"),
    "organizational_units": ("subject.organizational_units", "an organizational unit"),
    "countries": ("subject.countries", "a country"),
    "provinces": ("subject.provinces", "a province"),
    "localities": ("subject.localities", "a locality"),
    "street_addresses": ("subject.street_addresses", "a street address"),
    "postal_codes": ("subject.postal_codes", "a postal code"),
    "serial_number": ("subject.serial_number", "a serial number in the subject"),
    "dns_names": ("alternative_names.dns_names", "a DNS name"),
    "email_addresses": ("alternative_names.email_addresses", "an email address"),
    "ip_addresses": ("alternative_names.ip_addresses", "an IP address"),
    "uris": ("alternative_names.uris", "a URI"),
    "expiration_seconds": ("expiration_seconds", "expirationSeconds"),
}
PATTERN_FIELDS: dict[str, Kind] = {
    "dns_names": "dns",
    "wildcard_dns_names": "wildcard",
    "uris": "uri",
    "email_addresses": "email",
}


class Key(Protocol):
    """As much of a public key as a policy looks at."""

    @property
    def algorithm(self) -> KeyAlgorithm: ...
    @property
    def bits(self) -> int: ...


class Ask(NamedTuple):
    """What a CSR asks for.

    Attributes:
        key: None in a policy's own test that names no key.
        dropped_parts: What the request has and no signer of ours would copy, in words.
    """

    subject: Name
    alternative_names: AlternativeNames
    usages: tuple[str, ...]
    expiration_seconds: int | None = None
    key: Key | None = None
    dropped_parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, csr: CertificateSigningRequest) -> Self:
        request = expect(CertificateSigningRequest, csr, "csr").pkcs10
        return cls(
            subject=request.subject,
            alternative_names=request.alternative_names,
            usages=csr.spec.usages,
            expiration_seconds=csr.spec.expiration_seconds,
            key=request.key,
            dropped_parts=tuple(dropped_parts(request)),
        )


def _subjects(values: Iterable[Name]) -> tuple[Name, ...]:
    return expect_all(Name, values, "subjects")


def _usages(values: Iterable[str]) -> tuple[str, ...]:
    usages = known_usages(values)
    # TLS accepts a certificate that names no purpose for every purpose.
    if usages and set(usages).isdisjoint(PURPOSES):
        raise ArgumentError('usages needs a purpose such as "server auth", or else "any"')
    return usages


def _algorithms(values: Iterable[_AlgorithmName]) -> tuple[KeyAlgorithm, ...]:
    by_name = {algorithm.lower(): algorithm for algorithm in SIGNING_ALGORITHMS}
    try:
        return tuple(by_name[name.lower()] for name in strings(values))
    except KeyError:
        raise ArgumentError(
            f"key_algorithms must be some of {listing(SIGNING_ALGORITHMS)}"
        ) from None


def _required(values: Iterable[Required]) -> tuple[str, ...]:
    names = strings(values)
    for name in names:
        if name not in REQUIRABLE:
            raise ArgumentError(f"{quote(name)} cannot be required; {suggestion(name, REQUIRABLE)}")
    return names


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class AllowList:
    """A policy for CSRs that refuses whatever it does not list, and gives every reason.

    It does not look at who asks. For that, use a policy document, or join it to a policy of your
    own with `AllOf`.

    In a pattern, `*` stands for text inside one label, and `**` for one or more labels. A pattern
    must fit the whole name.

    Args:
        subjects: The subjects that are allowed, with a pattern in each attribute. A request's
            subject must fit one of them. It may leave attributes out.
        dns_names: Patterns for DNS names. None of them allows a wildcard name.
        wildcard_dns_names: The wildcard names that are allowed, such as `*.corp.example`. Here the
            star stands for itself.
        uris: Patterns for URIs.
        email_addresses: Patterns for email addresses.
        ip_networks: The networks that an IP address may be in.
        usages: The usages that are allowed. A request must name a purpose among them, such as
            `server auth`, unless `any` is listed.
        required: The fields that a request must have, such as `dns_names` or `common_name`.
        key_algorithms: By default RSA, ECDSA and Ed25519. `ML-DSA` is allowed only if it is listed.
        min_rsa_bits: The smallest RSA key.
        max_rsa_bits: The largest RSA key.
        min_ecdsa_bits: The smallest ECDSA key.
        max_ecdsa_bits: The largest ECDSA key.
        min_lifetime: A shorter `expirationSeconds` is refused.
        max_lifetime: A longer `expirationSeconds` is refused, not shortened.

    Raises:
        ArgumentError: A pattern is malformed, or no request could meet all the limits.

    Warns:
        UserWarning: A pattern or a network can match nothing.

    Examples:
        >>> from k8scerts import policy, testing
        >>> web = policy.AllowList(
        ...     dns_names=["*.corp.example"], usages=["digital signature", "server auth"]
        ... )
        >>> usages = ["digital signature", "server auth"]
        >>> csr = testing.make_csr("", dns_names=["shop.corp.example"], usages=usages)
        >>> web.decide_csr(csr).alternative_names.dns_names
        ('shop.corp.example',)
        >>> csr = testing.make_csr("", dns_names=["bank.example"], usages=usages)
        >>> print(web.decide_csr(csr))
        the DNS name "bank.example" is not allowed
    """

    subjects: tuple[Name, ...] = attrs.field(default=(), converter=_subjects)
    dns_names: tuple[str, ...] = attrs.field(default=(), converter=strings)
    wildcard_dns_names: tuple[str, ...] = attrs.field(default=(), converter=strings)
    uris: tuple[str, ...] = attrs.field(default=(), converter=strings)
    email_addresses: tuple[str, ...] = attrs.field(default=(), converter=strings)
    ip_networks: tuple[Network, ...] = attrs.field(default=(), converter=allowed_networks)
    usages: tuple[str, ...] = attrs.field(default=(), converter=_usages)
    required: tuple[str, ...] = attrs.field(default=(), converter=_required)
    key_algorithms: tuple[KeyAlgorithm, ...] = attrs.field(
        default=_DEFAULT_ALGORITHMS, converter=_algorithms
    )
    min_rsa_bits: int = 2048
    max_rsa_bits: int | None = None
    min_ecdsa_bits: int = 256
    max_ecdsa_bits: int | None = None
    min_lifetime: timedelta | None = attrs.field(default=None, converter=optional_positive)
    max_lifetime: timedelta = attrs.field(default=timedelta(days=90), converter=positive)

    def __attrs_post_init__(self) -> None:
        for field, kind in PATTERN_FIELDS.items():
            warn_of_dead_patterns(kind, getattr(self, field))
        for subject in self.subjects:
            warn_of_dead_patterns("subject", [text for _, text in labelled_attributes(subject)])
        if problems := contradictions(self):
            raise ArgumentError(f"{problems[0].field} {problems[0].cause}")

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template | Refusal:
        """Return a template with the request's own names and usages, or every reason to refuse."""
        return allowed_by(self, Ask.of(csr), EMPTY)

    def describe(self) -> PolicyDescription:
        """Return the policy in words, under the six headings that Kubernetes asks for."""
        span = f"up to {format_duration(self.max_lifetime)}"
        if self.min_lifetime:
            span = f"from {format_duration(self.min_lifetime)} {span}"
        return PolicyDescription(
            trust_distribution="Up to whoever runs the signer, such as by a ClusterTrustBundle.",
            subjects=f"Empty, or fitting one of: {listing(self.subjects)}.",
            extensions=f"DNS names: {listing(self.dns_names + self.wildcard_dns_names)}. "
            f"Email addresses: {listing(self.email_addresses)}. "
            f"IP networks: {listing(self.ip_networks)}. URIs: {listing(self.uris)}. "
            "Any other requested extension is dropped.",
            usages=f"Any of {listing(self.usages)}.",
            lifetime=f"spec.expirationSeconds, {span}.",
            ca_bit="Never set, and a request for it is refused.",
        )


def contradictions(limits: AllowList) -> list[Problem]:
    """Return a problem for each field that no request could meet together with the others."""
    problems = []
    fix = "change one of the two"
    for measure in ("rsa_bits", "ecdsa_bits", "lifetime"):
        least = getattr(limits, f"min_{measure}")
        most = getattr(limits, f"max_{measure}")
        if least is not None and most is not None and most < least:
            problems.append(Problem("is below its minimum", fix, field=f"max_{measure}"))
    for field in limits.required:
        if not _allows_any(limits, field):
            _, noun = REQUIRABLE[field]
            problems.append(Problem(f"asks for {noun}, and none is allowed", fix, field="required"))
    return problems


def _allows_any(limits: AllowList, field: str) -> bool:
    """Return whether some value is allowed in a field that may be required."""
    outside_the_subject = {
        "dns_names": limits.dns_names or limits.wildcard_dns_names,
        "email_addresses": limits.email_addresses,
        "ip_addresses": limits.ip_networks,
        "uris": limits.uris,
        "expiration_seconds": True,
    }
    if field in outside_the_subject:
        return bool(outside_the_subject[field])
    return any(getattr(subject, field) for subject in limits.subjects)


def allowed_by(limits: AllowList, ask: Ask, values: Values, rule: str = "") -> Template | Refusal:
    """Return the template for a request that is within the limits, or else every reason why not.

    Args:
        values: The requester's values for the variables in the patterns.
        rule: The name to put in the template.
    """
    subject, names = ask.subject, ask.alternative_names
    reasons = [
        *_subject_faults(limits, subject, values),
        *_name_faults(limits, names, values),
        *(f"{part} is not allowed" for part in ask.dropped_parts),
        *_missing_fields(limits, ask),
        *_usage_faults(limits, ask.usages),
        *_key_faults(limits, ask.key),
        *lifetime_faults(ask.expiration_seconds, limits.max_lifetime, limits.min_lifetime),
    ]
    if not names and not subject:
        reasons.append("the request names nobody")
    if reasons:
        return Refusal(reasons)
    return Template(
        subject=subject,
        alternative_names=names,
        usages=ask.usages,
        lifetime=limits.max_lifetime,
        rule=rule,
    )


def _subject_faults(limits: AllowList, subject: Name, values: Values) -> Iterator[str]:
    """Yield what is wrong with the subject, by the allowed one that comes closest to it."""
    attributes = labelled_attributes(subject)
    misfits = [_misfits(attributes, allowed, values) for allowed in limits.subjects or [Name()]]
    for label, text, patterns in min(misfits, key=len):
        why = why_not("subject", text, patterns, values)
        yield f"the subject's {label} {quote(text)} is not allowed{why}"


def _misfits(
    attributes: list[tuple[str, str]], allowed: Name, values: Values
) -> list[tuple[str, str, list[str]]]:
    """Return the label and text of each attribute that does not fit, with its patterns."""
    offered = labelled_attributes(allowed)
    misfits = []
    for label, text in attributes:
        patterns = [pattern for its_label, pattern in offered if its_label == label]
        if not (patterns and fits("subject", text, patterns, values)):
            misfits.append((label, text, patterns))
    return misfits


def _name_faults(limits: AllowList, names: AlternativeNames, values: Values) -> Iterator[str]:
    for name in names.dns_names:
        if fits("dns", name, limits.dns_names, values):
            continue
        if fits("wildcard", name, limits.wildcard_dns_names, values):
            continue
        why = why_not("dns", name, limits.dns_names, values)
        why = why or why_not("wildcard", name, limits.wildcard_dns_names, values)
        yield f"the DNS name {quote(name)} is not allowed{why}"
    for address in names.email_addresses:
        if not fits("email", address, limits.email_addresses, values):
            why = why_not("email", address, limits.email_addresses, values)
            yield f"the email address {quote(address)} is not allowed{why}"
    for ip in names.ip_addresses:
        if not is_inside(ip, limits.ip_networks):
            yield f"the IP address {ip} is not allowed"
    for uri in names.uris:
        if not fits("uri", uri, limits.uris, values):
            why = why_not("uri", uri, limits.uris, values)
            yield f"the URI {quote(uri)} is not allowed{why}"


def _missing_fields(limits: AllowList, ask: Ask) -> Iterator[str]:
    for field in limits.required:
        path, noun = REQUIRABLE[field]
        if not attrgetter(path)(ask):
            yield f"{noun} is required"


def _usage_faults(limits: AllowList, usages: tuple[str, ...]) -> Iterator[str]:
    meant = [USAGE_SYNONYMS.get(usage, usage) for usage in usages]
    for usage in dict.fromkeys(meant):
        if usage not in limits.usages:
            yield f"the usage {quote(usage)} is not allowed"
    if Usage.ANY not in limits.usages and set(meant).isdisjoint(PURPOSES):
        purposes = [usage for usage in limits.usages if usage in PURPOSES]
        yield f"one of the usages {listing(purposes)} is needed"


def _key_faults(limits: AllowList, key: Key | None) -> Iterator[str]:
    if key is None:
        return
    sizes = {
        KeyAlgorithm.RSA: (limits.min_rsa_bits, limits.max_rsa_bits),
        KeyAlgorithm.ECDSA: (limits.min_ecdsa_bits, limits.max_ecdsa_bits),
    }
    least, most = sizes.get(key.algorithm, (0, None))
    if key.algorithm not in limits.key_algorithms:
        yield f"the key is {key}, and must be one of {listing(limits.key_algorithms)}"
    elif key.bits < least:
        yield f"the key is {key}, and must have at least {least} bits"
    elif most is not None and key.bits > most:
        yield f"the key is {key}, and must have at most {most} bits"


def unlisted_extras(request: CertificateRequest) -> Iterator[str]:
    """Yield a reason to refuse each part of the request that our signer would drop.

    An approver cannot know which signer comes after it, and another might copy them.
    """
    return (f"{part} is not allowed" for part in dropped_parts(request))


def lifetime_faults(
    expiration_seconds: int | None, longest: timedelta, shortest: timedelta | None = None
) -> Iterator[str]:
    """Yield a reason to refuse, if the request asks for a life outside these bounds."""
    if expiration_seconds is None:
        return
    asked = timedelta(seconds=expiration_seconds)
    if asked > longest:
        yield f"a life of {format_duration(asked)} is over the limit of {format_duration(longest)}"
    if shortest and asked < shortest:
        least = format_duration(shortest)
        yield f"a life of {format_duration(asked)} is under the minimum of {least}"
