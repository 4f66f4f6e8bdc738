"""Signing in two steps, for an outside CA that builds the certificate itself."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Generic

import attrs

from k8scerts._common.text import listing
from k8scerts._common.time import format_duration, format_time, shifted, utc, whole_seconds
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
from k8scerts.signing._authority import CertificateAuthority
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
    """A certificate to be made by an outside CA. `Signer.order` returns one.

    Send `request_pem` to the CA, ask it for `template` and `validity`, then call `finish`. Tell the
    CA to take only the key from the request, because the requester chose the names in it.
    """

    _plan: Plan[RequestT] = attrs.field(repr=False)

    @property
    def request_pem(self) -> str:
        """The requester's PKCS#10 request, as PEM."""
        return self._plan.request_pem

    @property
    def template(self) -> Template:
        """The names, usages and extensions to ask for."""
        return self._plan.template

    @property
    def validity(self) -> Validity:
        """The times to ask for."""
        return self._plan.validity

    @property
    def ttl(self) -> int:
        """The seconds from the time of the order to its end, for a CA that is told a lifetime.

        Do not work this out from your own clock. For a pod, one second less may be too short.
        """
        return int((self.validity.not_after - whole_seconds(self._plan.now)).total_seconds())

    @property
    def ca(self) -> CertificateAuthority:
        """The CA that must issue it. While one CA replaces another, that may be either."""
        return self._plan.ca

    def finish(self, chain: CertificateSource, *, now: datetime) -> Issued[RequestT]:
        """Check that the CA's answer is what was ordered, and return the issued request.

        It checks the key, the path to the signer's CA, the names, the usages, the extensions and
        the times. It does not check revocation.

        The CA may shorten the lifetime, but the leaf must not be nearly over. A leaf is nearly over
        in the last tenth of its life or in its last ten minutes, unless half of the time that was
        ordered is still left.

        Args:
            chain: The answer, in any form that `pki.load_certificates` reads.
            now: The time at which it came.

        Returns:
            `Issued`, which you send to the `status` subresource.

        Raises:
            SigningError: The leaf is not what was ordered from this CA, or is nearly over. Or it is
                for a pod, and the server would refuse it.
        """
        plan = self._plan
        now = utc(now)
        try:
            certificates = leaf_first(load_certificates(chain), plan.request.key)
            leaf = certificates[0]
            # The CA's clock may be a little ahead of ours.
            moment = min(max(now, leaf.not_before), shifted(now, _SLACK))
            path = verified_path(
                certificates, [plan.ca.certificate], moment, None, plan.template.extensions
            )
            faults = "; ".join(_departures(path, plan, now))
        except PkiError as fault:
            faults = str(fault)
        if faults:
            raise SigningError(f"the CA's answer is refused: {faults}")

        # The path ends with the signer's CA. Its `intermediates` have it too, unless it is a root.
        links = (*path[:-1], *plan.ca.intermediates)
        chain_pem = "".join(link.pem for link in links)
        return plan.issued(chain_pem, Validity(leaf.not_before, leaf.not_after), now)


def _departures(
    path: tuple[Certificate, ...], plan: Plan[RequestT], now: datetime
) -> Iterator[str]:
    """Yield each way in which the answer differs from the order.

    Args:
        path: The verified path, from the leaf to the signer's CA.
    """
    leaf, template = path[0], plan.template
    if leaf.is_ca:
        yield "the leaf is a CA"
    yield from _time_departures(path, plan, now)
    yield from _name_departures(leaf, template, plan.request.spec.signer_name)
    yield from _usage_departures(leaf, template)
    lacking = [wanted.oid for wanted in template.extensions if wanted not in leaf.extensions]
    if lacking:
        yield f"the leaf lacks the extensions {listing(lacking)}"
    if looks_self_signed(leaf):
        yield taken_for_self_signed(path[1])
    # The CA may have put intermediates of its own between itself and the leaf.
    yield from leaf_faults(path[1:-1], leaf.subject_der, leaf.alternative_names, template.usages)


def _time_departures(
    path: tuple[Certificate, ...], plan: Plan[RequestT], now: datetime
) -> Iterator[str]:
    """Yield a cause if the leaf ends too late, and one if it ends too soon."""
    leaf, ordered_end = path[0], plan.validity.not_after
    latest_end = min(
        shifted(ordered_end, _SLACK),
        plan.ca.not_after,
        *(link.not_after for link in path),
    )
    if leaf.not_after > latest_end:
        yield f"the leaf ends at {format_time(leaf.not_after)}, after {format_time(latest_end)}"

    # A CA may shorten a life. But a certificate is written once, so it must be worth having.
    left = leaf.not_after - now
    last_part = max((leaf.not_after - leaf.not_before) / 10, _LEAST_TIME_LEFT)
    half_of_order = (ordered_end - plan.now) / 2
    if left < last_part and left < half_of_order:
        yield f"the leaf is nearly over: it has {format_duration(left)} left"


def _name_departures(leaf: Certificate, template: Template, signer_name: str) -> Iterator[str]:
    """Yield a cause if the leaf has a name that was not ordered, and one if it lacks any."""
    wanted = {f"{label}={text}" for label, text in labelled_attributes(template.subject)}
    wanted.update(labelled_names(template.alternative_names))
    yield from _compare("names", wanted, _names_in(leaf, template, signer_name))


def _names_in(leaf: Certificate, template: Template, signer_name: str) -> set[str]:
    """Return every name in the leaf with its label, except for a harmless common name."""
    subject = leaf.subject  # as Kubernetes reads it, where the last common name is the user
    if _is_harmless_common_name(subject.common_name, template, signer_name):
        subject = attrs.evolve(subject, common_name="")
    names = {f"{label}={text}" for label, text in labelled_attributes(subject)}

    # That reading drops some attributes, but another program may go by them.
    ordered_extras = labelled_attributes(Name(extra_attributes=template.subject.extra_attributes))
    for label, text in leaf.dropped_attributes:
        if (label, text) in ordered_extras:
            names.add(f"{label}={text}")
        else:
            names.add(f"a further {label}={text}")

    for extension in leaf.extensions:
        if der.oid(extension.oid) == ALTERNATIVE_NAMES:
            names.update(other_name_kinds(extension.value))
    names.update(labelled_names(leaf.alternative_names))
    return names


def _is_harmless_common_name(name: str, template: Template, signer_name: str) -> bool:
    """Return whether a common name that was not ordered may stay in the leaf.

    Many CAs insist on a common name, and repeat a DNS name there. That is harmless unless a server
    could take it for the name of a user.
    """
    if template.subject.common_name or name not in template.alternative_names.dns_names:
        return False
    if _ordered_purposes(template).isdisjoint({Usage.CLIENT_AUTH, Usage.ANY}):
        return True
    # A client's common name is its user name. It could pass for a user if it has no dot, or if it
    # comes from one of Kubernetes' own signers.
    return "." in name and signer_name not in RULES


def _ordered_purposes(template: Template) -> set[str]:
    """Return the template's extended key usages. A leaf with none is good for any purpose."""
    purposes: set[str] = set(template.usages) & set(PURPOSES)
    return purposes or {Usage.ANY}


def _usage_departures(leaf: Certificate, template: Template) -> Iterator[str]:
    """Yield each way in which the leaf's purposes and key usages differ from the order."""
    purposes = set(leaf.extended_key_usages or [Usage.ANY])
    yield from _compare("purposes", _ordered_purposes(template), purposes)

    found = set(leaf.key_usages or ())
    allowed = {*template.usages, *_HARMLESS_USAGES}
    wanted = set(template.usages) & set(KEY_USAGES)
    if extra := found - allowed:
        yield f"the leaf also has the usages {listing(sorted(extra))}"
    if lacking := wanted - found:
        yield f"the leaf lacks the usages {listing(sorted(lacking))}"


def _compare(what: str, wanted: set[str], found: set[str]) -> Iterator[str]:
    """Yield a cause if more was found than wanted, and one if less. `what` is a plural noun."""
    if found - wanted:
        yield f"the leaf also has the {what} {listing(sorted(found - wanted))}"
    if wanted - found:
        yield f"the leaf lacks the {what} {listing(sorted(wanted - found))}"
