"""An approval is a promise about the certificate, so judge what the next signer will issue."""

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
    """What a signer that honours the request would issue, and the template does not have."""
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
    elif limits := [extension.oid for extension in template.extensions if extension.critical]:
        yield f"the signer would leave out the policy's critical extensions {listing(limits)}"


def _wider_usages(asked: Iterable[str], allowed: tuple[str, ...]) -> Iterator[str]:
    meant = dict.fromkeys(USAGE_SYNONYMS.get(usage, usage) for usage in asked)
    for usage in meant:
        if usage not in allowed:
            yield f"the policy does not give the usage {quote(usage)}: leave it out"
    purposes = [usage for usage in allowed if usage in PURPOSES]
    if purposes and Usage.ANY not in purposes and meant.keys().isdisjoint(PURPOSES):
        yield f"a certificate with no purpose is good for all: ask for one of {listing(purposes)}"


def outlives(
    csr: CertificateSigningRequest, limit: timedelta, signer_duration: timedelta
) -> Iterator[str]:
    asked = csr.spec.expiration_seconds
    if (life := csr_lifetime(asked, signer_duration)) <= limit:
        return
    cause = "with no expirationSeconds the signer" if asked is None else "the signer"
    fix = f"set expirationSeconds to {int(limit.total_seconds())} or less"
    if limit.total_seconds() < SHORTEST_CSR_SECONDS:
        fix = "no request can ask for less than 10m, so the limit must be raised"
    yield (
        f"{cause} would issue it for {format_duration(life)}, "
        f"over the limit of {format_duration(limit)}: {fix}"
    )
