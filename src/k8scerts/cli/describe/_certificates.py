"""The facts of one certificate or request."""

from collections.abc import Sequence
from datetime import datetime

from k8scerts._common.time import format_time
from k8scerts.cli.describe._verdicts import Context
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.lint._internal import why_untrusted
from k8scerts.models._internal import dropped_parts
from k8scerts.pki import Certificate, CertificateRequest, Extension
from k8scerts.pki._internal import chain_from, labelled_names

# What these say has a fact of its own, or is of no use to a reader.
_EXTENSIONS_NOT_LISTED = (
    "keyUsage",
    "extKeyUsage",
    "subjectAltName",
    "basicConstraints",
    "subjectKeyIdentifier",
    "authorityKeyIdentifier",
)
_MOST_EXTENSIONS_DECODED = 20


def certificate_facts(certificate: Certificate, now: datetime) -> Facts:
    key_usages = certificate.key_usages or ()
    purposes = certificate.extended_key_usages or ()
    return {
        "subject": str(certificate.subject),
        "alternativeNames": labelled_names(certificate.alternative_names),
        "issuer": str(certificate.issuer),
        "notBefore": format_time(certificate.not_before),
        "notAfter": format_time(certificate.not_after),
        "validity": _validity(certificate, now),
        "key": str(certificate.key),
        "usages": [*key_usages, *purposes],
        "isCA": certificate.is_ca,
        "extensions": _extension_facts(certificate.extensions),
        "sha256": certificate.fingerprint,
    }


def request_facts(request: CertificateRequest) -> Facts:
    return {
        "subject": str(request.subject),
        "alternativeNames": labelled_names(request.alternative_names),
        "alsoAsksFor": list(dropped_parts(request)),
        "extensions": _extension_facts(request.extensions),
        "key": str(request.key),
    }


def issuer_facts(chain: Sequence[Certificate], context: Context) -> Facts:
    """Return whether a CA of --ca issued the chain, and whether it verifies; or else no facts."""
    if not chain or not context.anchors:
        return {}
    cause = why_untrusted(chain, context.anchors, context.now)
    if not cause:
        return {"ca": {"issuedIt": True, "verifies": True}}
    path = chain_from(chain[0], [*context.anchors, *chain])
    reaches_an_anchor = not set(path).isdisjoint(context.anchors)
    return {"ca": {"issuedIt": reaches_an_anchor, "verifies": False, "because": cause}}


def cannot_be_read(cause: PkiError | str) -> str:
    """Return the text that stands in place of a fact that could not be read."""
    return f"cannot be read: {cause}"


def _validity(certificate: Certificate, now: datetime) -> str:
    if now > certificate.not_after:
        return "expired"
    if now < certificate.not_before:
        return "not yet valid"
    return "current"


def _extension_facts(extensions: Sequence[Extension]) -> list[Facts]:
    """Return the facts of the less usual extensions. Of very many, the later are only named."""
    listed: list[Facts] = []
    for extension in extensions:
        if extension.name in _EXTENSIONS_NOT_LISTED:
            continue
        facts: Facts = {"name": extension.name}
        if len(listed) < _MOST_EXTENSIONS_DECODED:
            facts["critical"] = extension.critical
            try:
                facts["value"] = extension.decode()
            except PkiError as error:
                facts["value"] = cannot_be_read(error)
        listed.append(facts)
    return listed
