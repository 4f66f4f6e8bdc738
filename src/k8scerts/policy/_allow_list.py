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

# A policy that exists must not start to take new kinds of key, so this never grows.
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
    """What a CSR asks for. A policy's own tests make one with no key."""

    subject: Name
    alternative_names: AlternativeNames
    usages: tuple[str, ...]
    expiration_seconds: int | None = None
    key: Key | None = None
    dropped_parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, csr: CertificateSigningRequest) -> Self:
        request, spec = expect(CertificateSigningRequest, csr, "csr").pkcs10, csr.spec
        return cls(
            request.subject,
            request.alternative_names,
            spec.usages,
            spec.expiration_seconds,
            request.key,
            tuple(dropped_parts(request)),
        )


def _subjects(values: Iterable[Name]) -> tuple[Name, ...]:
    return expect_all(Name, values, "subjects")


def _usages(values: Iterable[str]) -> tuple[str, ...]:
    """TLS accepts a certificate that names no purpose for every purpose."""
    usages = known_usages(values)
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
    for name in (names := strings(values)):
        if name not in REQUIRABLE:
            raise ArgumentError(f"{quote(name)} cannot be required; {suggestion(name, REQUIRABLE)}")
    return names


@attrs.frozen(kw_only=True, field_transformer=type_checked)
class AllowList:
    """Refuses whatever it does not list, and gives every reason.

    It does not look at who asks. For that, use a policy document, or join it to a policy of your
    own with `AllOf`. In a pattern, `*` stays inside one label, and `**` is one or more. A pattern
    that can match nothing gives a `UserWarning`.

    Args:
        subjects: A subject must fit one of these: each of its attributes must fit a pattern of
            the same kind there. It may leave attributes out.
        dns_names: Patterns.
        wildcard_dns_names: Wildcard names such as `*.corp.example`, to the letter.
        uris: Patterns.
        email_addresses: Patterns.
        ip_networks: The networks that an IP address may be in.
        usages: A request must name a purpose among them, unless `any` is listed.
        required: The fields that a request must have.
        key_algorithms: RSA, ECDSA and Ed25519 unless given. `ML-DSA` must be listed to count.
        min_rsa_bits: The smallest RSA key.
        max_rsa_bits: The largest RSA key.
        min_ecdsa_bits: The smallest ECDSA key.
        max_ecdsa_bits: The largest ECDSA key.
        min_lifetime: A shorter `expirationSeconds` is refused.
        max_lifetime: A longer `expirationSeconds` is refused, not shortened.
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
        for field, cause in contradictions(self):
            raise ArgumentError(f"{field} {cause}")

    def decide_csr(self, csr: CertificateSigningRequest, /) -> Template | Refusal:
        """The request's own names and usages as a template, or every reason to refuse it."""
        return allowed_by(self, Ask.of(csr), EMPTY)

    def describe(self) -> PolicyDescription:
        """The policy under the six headings that Kubernetes asks signers to document."""
        least = f"from {format_duration(self.min_lifetime)} " if self.min_lifetime else ""
        return PolicyDescription(
            trust_distribution="Up to whoever runs the signer, such as by a ClusterTrustBundle.",
            subjects=f"Empty, or fitting one of: {listing(self.subjects)}.",
            extensions=f"DNS names: {listing(self.dns_names + self.wildcard_dns_names)}. "
            f"Email addresses: {listing(self.email_addresses)}. "
            f"IP networks: {listing(self.ip_networks)}. URIs: {listing(self.uris)}. "
            "Any other requested extension is dropped.",
            usages=f"Any of {listing(self.usages)}.",
            lifetime=f"spec.expirationSeconds, {least}up to {format_duration(self.max_lifetime)}.",
            ca_bit="Never set, and a request for it is refused.",
        )


def contradictions(limits: AllowList) -> Iterator[tuple[str, str]]:
    """Each field that no request could meet together with the others, and why."""
    for measure in ("rsa_bits", "ecdsa_bits", "lifetime"):
        least, most = getattr(limits, f"min_{measure}"), getattr(limits, f"max_{measure}")
        if least is not None and most is not None and most < least:
            yield f"max_{measure}", "is below its minimum"
    allowed = {
        "dns_names": limits.dns_names or limits.wildcard_dns_names,
        "email_addresses": limits.email_addresses,
        "ip_addresses": limits.ip_networks,
        "uris": limits.uris,
        "expiration_seconds": True,
    }
    for name in limits.required:
        if not (
            allowed[name] if name in allowed else any(getattr(s, name) for s in limits.subjects)
        ):
            yield "required", f"asks for {REQUIRABLE[name][1]}, and none is allowed"


def allowed_by(limits: AllowList, ask: Ask, values: Values, rule: str = "") -> Template | Refusal:
    subject, names = ask.subject, ask.alternative_names
    reasons = [
        *_subject_faults(limits, subject, values),
        *_name_faults(limits, names, values),
        *(f"{part} is not allowed" for part in ask.dropped_parts),
        *_missing_fields(limits, ask),
        *_usage_faults(limits, ask.usages),
        *(_key_faults(limits, ask.key) if ask.key else ()),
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
    offered, misfits = labelled_attributes(allowed), []
    for label, text in attributes:
        patterns = [pattern for kind, pattern in offered if kind == label]
        if not (patterns and fits("subject", text, patterns, values)):
            misfits.append((label, text, patterns))
    return misfits


def _name_faults(limits: AllowList, names: AlternativeNames, values: Values) -> Iterator[str]:
    for name in names.dns_names:
        if not (
            fits("dns", name, limits.dns_names, values)
            or fits("wildcard", name, limits.wildcard_dns_names, values)
        ):
            why = why_not("dns", name, limits.dns_names, values) or why_not(
                "wildcard", name, limits.wildcard_dns_names, values
            )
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
    for path, words in (REQUIRABLE[name] for name in limits.required):
        if not attrgetter(path)(ask):
            yield f"{words} is required"


def _usage_faults(limits: AllowList, usages: tuple[str, ...]) -> Iterator[str]:
    meant = [USAGE_SYNONYMS.get(usage, usage) for usage in usages]
    for usage in dict.fromkeys(meant):
        if usage not in limits.usages:
            yield f"the usage {quote(usage)} is not allowed"
    if Usage.ANY not in limits.usages and set(meant).isdisjoint(PURPOSES):
        purposes = [usage for usage in limits.usages if usage in PURPOSES]
        yield f"one of the usages {listing(purposes)} is needed"


def _key_faults(limits: AllowList, key: Key) -> Iterator[str]:
    least, most = {
        KeyAlgorithm.RSA: (limits.min_rsa_bits, limits.max_rsa_bits),
        KeyAlgorithm.ECDSA: (limits.min_ecdsa_bits, limits.max_ecdsa_bits),
    }.get(key.algorithm, (0, None))
    if key.algorithm not in limits.key_algorithms:
        yield f"the key is {key}, and must be one of {listing(limits.key_algorithms)}"
    elif key.bits < least:
        yield f"the key is {key}, and must have at least {least} bits"
    elif most is not None and key.bits > most:
        yield f"the key is {key}, and must have at most {most} bits"


def unlisted_extras(request: CertificateRequest) -> Iterator[str]:
    """Our signer would drop these, but an approver cannot know which signer comes after it."""
    return (f"{part} is not allowed" for part in dropped_parts(request))


def lifetime_faults(
    expiration_seconds: int | None, longest: timedelta, shortest: timedelta | None = None
) -> Iterator[str]:
    if expiration_seconds is None:
        return
    asked = timedelta(seconds=expiration_seconds)
    if asked > longest:
        yield f"a life of {format_duration(asked)} is over the limit of {format_duration(longest)}"
    if shortest and asked < shortest:
        least = format_duration(shortest)
        yield f"a life of {format_duration(asked)} is under the minimum of {least}"
