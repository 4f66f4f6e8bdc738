"""Signing in two steps, for a key or a CA that lives somewhere else."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Generic

import attrs
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from k8scerts._arguments import expect
from k8scerts._builtin_signers import RULES
from k8scerts._text import listing
from k8scerts._time import format_duration, format_time, shifted, utc
from k8scerts.errors import PkiError, SigningError
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest, Usage
from k8scerts.models._kinds import Request, RequestT
from k8scerts.pki import (
    Certificate,
    CertificateSource,
    KeyAlgorithm,
    SignatureAlgorithm,
    _alternative_names,
    _name,
    _signatures,
    load_certificates,
)
from k8scerts.pki import _chain as chains
from k8scerts.pki import _der as der
from k8scerts.pki import _extensions as ext
from k8scerts.pki import _pem as pem
from k8scerts.pki._chain import leaf_first
from k8scerts.pki._chain_limits import leaf_faults
from k8scerts.pki._extensions import KEY_USAGES, PURPOSES
from k8scerts.pki._name import Name
from k8scerts.policy._answers import Template
from k8scerts.signing._lifetimes import PodValidity, Validity, with_refresh
from k8scerts.signing._outcomes import Issued
from k8scerts.signing._plan import Plan

# An outside CA counts from its own clock, and does not take the backdating off the end.
_SLACK = timedelta(minutes=10)
_LEAST_TIME_LEFT = timedelta(minutes=10)
# CAs add these on their own, and none of them lets a leaf do more in TLS.
_HARMLESS_USAGES = (Usage.DIGITAL_SIGNATURE, Usage.KEY_ENCIPHERMENT, Usage.KEY_AGREEMENT)


@attrs.frozen
class SigningJob(Generic[RequestT]):
    """Have `data` signed with `algorithm`, then call `finish`.

    For a pod, write the result within two minutes of the `now` that the job was prepared with.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)
    data: bytes

    @property
    def algorithm(self) -> SignatureAlgorithm:
        return self._plan.ca.algorithm

    @property
    def digest(self) -> bytes | None:
        """For a service that wants the hash. None for Ed25519, which signs the data itself."""
        hash_algorithm = self.algorithm.hash
        return _signatures.digest(hash_algorithm, self.data) if hash_algorithm else None

    def finish(self, signature: bytes) -> Issued[RequestT]:
        """Raises `SigningError` unless it verifies. ECDSA may be DER, or r and s end to end."""
        key = self._plan.ca.certificate.key
        forms = [expect(bytes, signature, "signature")]
        if key.algorithm is KeyAlgorithm.ECDSA:
            half = len(signature) // 2
            r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
            forms.append(encode_dss_signature(r, s))
        for form in forms:
            if self.algorithm.verifies(key, self.data, form):
                return self._plan.issue_signed(self.data, form)
        raise SigningError(
            f"the signature is not one by {self._plan.ca.certificate}; "
            f"check the key, and that the algorithm is {self.algorithm.name}"
        )


@attrs.frozen
class Order(Generic[RequestT]):
    """Send `request_pem` to the CA, ask it for `template` and `validity`, then call `finish`.

    Tell the CA to take nothing but the key from the request: its names are the requester's own.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)

    @property
    def request_pem(self) -> str:
        request: Request = self._plan.request
        if isinstance(request, CertificateSigningRequest):
            return request.pkcs10.pem
        return pem.encode(pem.REQUEST, request.spec.stub_pkcs10_request)

    @property
    def template(self) -> Template:
        return self._plan.template

    @property
    def validity(self) -> Validity:
        return self._plan.validity

    def finish(self, chain: CertificateSource, *, now: datetime) -> Issued[RequestT]:
        """Raises `SigningError` unless the chain, leaf first, is what was ordered from this CA."""
        plan, now = self._plan, utc(now)
        try:
            leaf, *rest = leaf_first(load_certificates(chain), plan.request.key)
            # The CA's clock may be a little ahead of ours.
            moment = min(max(now, leaf.not_before), shifted(now, _SLACK))
            path = chains.verified_path(
                [leaf, *rest], [plan.ca.certificate], moment, None, plan.template.extensions
            )
            faults = "; ".join(_departures(path, plan, now))
        except PkiError as fault:
            faults = str(fault)
        if faults:
            raise SigningError(f"the CA's answer is refused: {faults}")
        validity = plan.validity
        if isinstance(plan.request, PodCertificateRequest) and isinstance(validity, PodValidity):
            validity = with_refresh(leaf.not_before, leaf.not_after, plan.refresh_fraction)
        links = *path[:-1], *plan.ca.intermediates
        return attrs.evolve(plan, validity=validity, now=now).issue(link.der for link in links)


def _departures(
    path: tuple[Certificate, ...], plan: Plan[RequestT], now: datetime
) -> Iterator[str]:
    leaf, template = path[0], plan.template
    if leaf.is_ca:
        yield "the leaf is a CA"
    yield from _time_departures(path, plan, now)
    yield from _name_departures(leaf, template, plan.request.spec.signer_name)
    yield from _usage_departures(leaf, template)
    if lacking := [own.oid for own in template.extensions if own not in leaf.extensions]:
        yield f"the leaf lacks the extensions {listing(lacking)}"
    # The CA may have put intermediates of its own between itself and the leaf.
    yield from leaf_faults(path[1:-1], leaf.subject_der, leaf.alternative_names, template.usages)


def _time_departures(
    path: tuple[Certificate, ...], plan: Plan[RequestT], now: datetime
) -> Iterator[str]:
    leaf, ordered_end = path[0], plan.validity.not_after
    ends = shifted(ordered_end, _SLACK), plan.ca.not_after, *(link.not_after for link in path)
    if leaf.not_after > min(ends):
        yield f"the leaf ends at {format_time(leaf.not_after)}, after {format_time(min(ends))}"
    # A CA may shorten a life. But a certificate is written once, so it must be worth having.
    last_part = max((leaf.not_after - leaf.not_before) / 10, _LEAST_TIME_LEFT)
    if (left := leaf.not_after - now) < min(last_part, (ordered_end - plan.now) / 2):
        yield f"the leaf is nearly over: it has {format_duration(left)} left"


def _name_departures(leaf: Certificate, template: Template, signer_name: str) -> Iterator[str]:
    subject = leaf.subject  # as Kubernetes reads it, where the last common name is the user
    if _is_harmless_common_name(subject.common_name, template, signer_name):
        subject = attrs.evolve(subject, common_name="")
    found = {f"{label}={text}" for label, text in _name.labelled(subject)}
    extra = _name.labelled(Name(extra_attributes=template.subject.extra_attributes))
    for label, text in leaf.dropped_attributes:
        found.add(f"{label}={text}" if (label, text) in extra else f"a further {label}={text}")
    for extension in leaf.extensions:
        if der.oid(extension.oid) == ext.ALTERNATIVE_NAMES:
            found.update(_alternative_names.left_out(extension.value))
    found.update(_alternative_names.labelled(leaf.alternative_names))

    wanted = {f"{label}={text}" for label, text in _name.labelled(template.subject)}
    wanted.update(_alternative_names.labelled(template.alternative_names))
    yield from _compare("names", wanted, found)


def _is_harmless_common_name(name: str, template: Template, signer_name: str) -> bool:
    """Many CAs insist on a common name, and repeat a DNS name there. It must not make a user."""
    if template.subject.common_name or name not in template.alternative_names.dns_names:
        return False
    purposes = set(template.usages) & set(PURPOSES)
    is_for_clients = not purposes or not purposes.isdisjoint({Usage.CLIENT_AUTH, Usage.ANY})
    return not is_for_clients or ("." in name and signer_name not in RULES)


def _usage_departures(leaf: Certificate, template: Template) -> Iterator[str]:
    purposes = set(leaf.extended_key_usages or [Usage.ANY])
    yield from _compare("purposes", set(template.usages) & set(PURPOSES) or {Usage.ANY}, purposes)
    if more := set(leaf.key_usages or ()) - {*template.usages, *_HARMLESS_USAGES}:
        yield f"the leaf also has the usages {listing(sorted(more))}"
    wanted_bits = set(template.usages) & set(KEY_USAGES)
    if leaf.key_usages is not None and (fewer := wanted_bits - set(leaf.key_usages)):
        yield f"the leaf lacks the usages {listing(sorted(fewer))}"


def _compare(what: str, wanted: set[str], found: set[str]) -> Iterator[str]:
    if found - wanted:
        yield f"the leaf also has the {what} {listing(sorted(found - wanted))}"
    if wanted - found:
        yield f"the leaf lacks the {what} {listing(sorted(wanted - found))}"
