"""The check that a request stays inside a policy's template.

An approval is a promise about the certificate. The signer may never see the template, so an
approver must judge what that signer will issue.
"""

from collections.abc import Iterable, Iterator
from datetime import timedelta

from k8scerts._common.text import listing, quote
from k8scerts._common.time import format_duration
from k8scerts.models import CertificateSigningRequest, Usage
from k8scerts.models._internal import RULES, SHORTEST_CSR_SECONDS, USAGE_SYNONYMS, csr_lifetime
from k8scerts.pki._internal import PURPOSES, labelled_attributes, labelled_names
from k8scerts.policy import Template
from k8scerts.policy._internal import unlisted_extras


def beyond_template(
    csr: CertificateSigningRequest, template: Template, signer_duration: timedelta
) -> Iterator[str]:
    """Yield a reason for each thing that the request would get, and the template does not give."""
    allowed_subject = labelled_attributes(template.subject)
    for label, text in labelled_attributes(csr.subject):
        if (label, text) not in allowed_subject:
            yield f"the policy does not give the subject's {label} {quote(text)}: leave it out"
    allowed_names = labelled_names(template.alternative_names)
    for name in labelled_names(csr.alternative_names):
        if name not in allowed_names:
            yield f"the policy does not give the name {quote(name)}: leave it out"
    yield from _wider_usages(csr.spec.usages, template.usages)
    if template.lifetime:
        yield from outlives(csr, template.lifetime, signer_duration)

    if csr.spec.signer_name not in RULES:  # Another signer may copy what a built-in one drops.
        yield from unlisted_extras(csr.pkcs10)
        return
    critical = [extension.oid for extension in template.extensions if extension.critical]
    if critical:
        yield f"the signer would leave out the policy's critical extensions {listing(critical)}"


def _wider_usages(asked: Iterable[str], allowed: tuple[str, ...]) -> Iterator[str]:
    """Yield a reason for each way in which the usages that are asked for allow too much."""
    usages = dict.fromkeys(USAGE_SYNONYMS.get(usage, usage) for usage in asked)
    for usage in usages:
        if usage not in allowed:
            yield f"the policy does not give the usage {quote(usage)}: leave it out"
    # Fewer usages can allow more: a certificate with no extended key usage is not limited to any
    # purpose (RFC 5280, section 4.2.1.12).
    purposes = [usage for usage in allowed if usage in PURPOSES]
    policy_limits_purposes = bool(purposes) and Usage.ANY not in purposes
    asks_for_a_purpose = any(usage in PURPOSES for usage in usages)
    if policy_limits_purposes and not asks_for_a_purpose:
        yield f"a certificate with no purpose is good for all: ask for one of {listing(purposes)}"


def outlives(
    csr: CertificateSigningRequest, limit: timedelta, signer_duration: timedelta
) -> Iterator[str]:
    """Yield a reason if the signer would issue the certificate for longer than `limit`."""
    asked = csr.spec.expiration_seconds
    lifetime = csr_lifetime(asked, signer_duration)
    if lifetime <= limit:
        return
    cause = (
        f"the signer would issue it for {format_duration(lifetime)}, "
        f"over the limit of {format_duration(limit)}"
    )
    if asked is None:
        cause = f"with no expirationSeconds {cause}"
    if limit.total_seconds() < SHORTEST_CSR_SECONDS:
        fix = "no request can ask for less than 10m, so the limit must be raised"
    else:
        fix = f"set expirationSeconds to {int(limit.total_seconds())} or less"
    yield f"{cause}: {fix}"
