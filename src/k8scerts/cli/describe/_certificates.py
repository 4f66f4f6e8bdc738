"""The facts of one certificate or request."""

from collections.abc import Callable, Sequence
from datetime import datetime

from k8scerts._common.time import format_time
from k8scerts.cli.describe._verdicts import Context
from k8scerts.cli.output._facts import Facts
from k8scerts.errors import PkiError
from k8scerts.lint._internal import why_untrusted
from k8scerts.models._internal import dropped_parts
from k8scerts.pki import Certificate, CertificateRequest, Extension
from k8scerts.pki._internal import (
    chain_from,
    labelled_names,
)

_EXTENSIONS_SHOWN_OTHERWISE = (
    "keyUsage",
    "extKeyUsage",
    "subjectAltName",
    "basicConstraints",
    "subjectKeyIdentifier",
    "authorityKeyIdentifier",
)
_MOST_EXTENSIONS = 20


def issuer_facts(chain: Sequence[Certificate], context: Context) -> Facts:
    if not (chain and context.anchors):
        return {}
    if cause := why_untrusted(chain, context.anchors, context.now):
        path = chain_from(chain[0], [*context.anchors, *chain])
        is_issued = not set(path).isdisjoint(context.anchors)
        return {"ca": {"issuedIt": is_issued, "verifies": False, "because": cause}}
    return {"ca": {"issuedIt": True, "verifies": True}}


def or_why_not(key: str, read: Callable[[], Facts]) -> Facts:
    try:
        return read()
    except PkiError as fault:
        return {key: f"cannot be read: {fault}"}


def request_facts(request: CertificateRequest) -> Facts:
    return {
        "subject": str(request.subject),
        "alternativeNames": labelled_names(request.alternative_names),
        "alsoAsksFor": list(dropped_parts(request)),
        "extensions": _extensions(request.extensions),
        "key": str(request.key),
    }


def _extensions(extensions: Sequence[Extension]) -> list[Facts]:
    def one(extension: Extension) -> Facts:
        head = {"name": extension.name, "critical": extension.critical}
        return head | or_why_not("value", lambda: {"value": extension.decode()})

    rest = [e for e in extensions if e.name not in _EXTENSIONS_SHOWN_OTHERWISE]
    return [
        *map(one, rest[:_MOST_EXTENSIONS]),
        *({"name": e.name} for e in rest[_MOST_EXTENSIONS:]),
    ]


def certificate_facts(certificate: Certificate, now: datetime) -> Facts:
    timing = "not yet valid" if now < certificate.not_before else "current"
    return {
        "subject": str(certificate.subject),
        "alternativeNames": labelled_names(certificate.alternative_names),
        "issuer": str(certificate.issuer),
        "notBefore": format_time(certificate.not_before),
        "notAfter": format_time(certificate.not_after),
        "validity": "expired" if now > certificate.not_after else timing,
        "key": str(certificate.key),
        "usages": [*(certificate.key_usages or ()), *(certificate.extended_key_usages or ())],
        "isCA": certificate.is_ca,
        "extensions": _extensions(certificate.extensions),
        "sha256": certificate.fingerprint,
    }
