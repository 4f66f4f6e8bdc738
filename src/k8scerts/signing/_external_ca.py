"""Signing in two steps, for an outside CA that builds the certificate itself."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Generic

import attrs

from k8scerts._common.text import listing
from k8scerts._common.time import format_duration, format_time, shifted, utc
from k8scerts.errors import PkiError, SigningError
from k8scerts.models import Usage
from k8scerts.models._internal import RULES, RequestT
from k8scerts.pki import (
    Certificate,
    CertificateSource,
    Name,
    load_certificates,
)
from k8scerts.pki._internal import (
    ALTERNATIVE_NAMES,
    KEY_USAGES,
    PURPOSES,
    der,
    labelled_attributes,
    labelled_names,
    leaf_faults,
    leaf_first,
    looks_self_signed,
    other_name_kinds,
    taken_for_self_signed,
    verified_path,
)
from k8scerts.policy import Template
from k8scerts.signing._lifetimes import Validity
from k8scerts.signing._outcomes import Issued
from k8scerts.signing._plan import Plan

# An outside CA counts from its own clock, and does not take the backdating off the end.
_SLACK = timedelta(minutes=10)
_LEAST_TIME_LEFT = timedelta(minutes=10)
# CAs add these on their own, and none of them lets a leaf do more in TLS.
_HARMLESS_USAGES = (Usage.DIGITAL_SIGNATURE, Usage.KEY_ENCIPHERMENT, Usage.KEY_AGREEMENT)


@attrs.frozen
class Order(Generic[RequestT]):
    """A certificate to be made by an outside CA.

    Send `request_pem` to the CA, ask it for `template` and `validity`, then call `finish`. Tell the
    CA to take nothing but the key from the request: its names are the requester's own.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)

    @property
    def request_pem(self) -> str:
        """The requester's PKCS#10 request."""
        return self._plan.request_pem

    @property
    def template(self) -> Template:
        """The names, usages and extensions to ask for."""
        return self._plan.template

    @property
    def validity(self) -> Validity:
        """The times to ask for."""
        return self._plan.validity

    def finish(self, chain: CertificateSource, *, now: datetime) -> Issued[RequestT]:
        """Check the CA's answer, and make the outcome. Revocation is not checked.

        A leaf is nearly over in the last tenth of its life, or its last ten minutes, unless half
        of the time that was ordered is still left.

        Args:
            chain: The answer, in any form that `pki.load_certificates` reads.
            now: The time at which it came.

        Returns:
            `Issued`, which you send to the `status` subresource.

        Raises:
            SigningError: It is not what was ordered from this CA, or is nearly over.
        """
        plan, now = self._plan, utc(now)
        try:
            leaf, *rest = leaf_first(load_certificates(chain), plan.request.key)
            # The CA's clock may be a little ahead of ours.
            moment = min(max(now, leaf.not_before), shifted(now, _SLACK))
            path = verified_path(
                [leaf, *rest], [plan.ca.certificate], moment, None, plan.template.extensions
            )
            faults = "; ".join(_departures(path, plan, now))
        except PkiError as fault:
            faults = str(fault)
        if faults:
            raise SigningError(f"the CA's answer is refused: {faults}")
        text = "".join(link.pem for link in (*path[:-1], *plan.ca.intermediates))
        return plan.issued(text, Validity(leaf.not_before, leaf.not_after), now)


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
    if looks_self_signed(leaf):
        yield taken_for_self_signed(path[1])
    # The CA may have put intermediates of its own between itself and the leaf.
    yield from leaf_faults(path[1:-1], leaf.subject_der, leaf.alternative_names, template.usages)


def _time_departures(
    path: tuple[Certificate, ...], plan: Plan[RequestT], now: datetime
) -> Iterator[str]:
    leaf, ordered_end = path[0], plan.validity.not_after
    ends = (
        shifted(ordered_end, _SLACK),
        plan.ca.not_after,
        *(link.not_after for link in path),
    )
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
    found = {f"{label}={text}" for label, text in labelled_attributes(subject)}
    extra = labelled_attributes(Name(extra_attributes=template.subject.extra_attributes))
    for label, text in leaf.dropped_attributes:
        found.add(f"{label}={text}" if (label, text) in extra else f"a further {label}={text}")
    for extension in leaf.extensions:
        if der.oid(extension.oid) == ALTERNATIVE_NAMES:
            found.update(other_name_kinds(extension.value))
    found.update(labelled_names(leaf.alternative_names))

    wanted = {f"{label}={text}" for label, text in labelled_attributes(template.subject)}
    wanted.update(labelled_names(template.alternative_names))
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
    if fewer := wanted_bits - set(leaf.key_usages or ()):
        yield f"the leaf lacks the usages {listing(sorted(fewer))}"


def _compare(what: str, wanted: set[str], found: set[str]) -> Iterator[str]:
    if found - wanted:
        yield f"the leaf also has the {what} {listing(sorted(found - wanted))}"
    if wanted - found:
        yield f"the leaf lacks the {what} {listing(sorted(wanted - found))}"
