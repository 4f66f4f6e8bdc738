"""The extensions that signers add to their leaves, for a template's `extensions`."""

import re
from collections.abc import Iterable

from k8scerts._common.arguments import expect, strings
from k8scerts._common.text import quote
from k8scerts.errors import ArgumentError
from k8scerts.pki._extensions import Extension
from k8scerts.pki.reading import _der as der


def certificate_policies(*oids: str, cps_uri: str | None = None) -> Extension:
    """Return the extension that names the policies under which a certificate is issued.

    It is not critical. See RFC 5280, section 4.2.1.4.

    Args:
        *oids: The dotted OID of each policy.
        cps_uri: The URL of the certification practice statement. It is added to each policy.

    Raises:
        ArgumentError: There is no OID, an OID is malformed or repeated, or `cps_uri` is not a URL
            in ASCII.
    """
    from pyasn1.type import univ
    from pyasn1_modules import rfc5280

    distinct_oids = {der.oid(oid) for oid in strings(oids)}
    if not oids or len(distinct_oids) < len(oids):
        raise ArgumentError("certificate policies need at least one OID, and none twice")
    policies = rfc5280.CertificatePolicies()
    for index, oid in enumerate(oids):
        policies[index]["policyIdentifier"] = oid
        if cps_uri is not None:
            qualifier = policies[index]["policyQualifiers"][0]
            qualifier["policyQualifierId"] = rfc5280.id_qt_cps
            qualifier["qualifier"] = univ.Any(der.element(der.IA5_STRING, _url(cps_uri).encode()))
    return Extension(str(rfc5280.id_ce_certificatePolicies), policies)


def authority_info_access(*, ca_issuers: Iterable[str] = (), ocsp: Iterable[str] = ()) -> Extension:
    """Return the extension that says where to get the issuer's certificate and OCSP answers.

    It is not critical. See RFC 5280, section 4.2.2.1.

    Args:
        ca_issuers: URLs of the issuer's certificate.
        ocsp: URLs of OCSP responders, which say whether a certificate is revoked.

    Raises:
        ArgumentError: There is no URL, or one is not a URL in ASCII.
    """
    from pyasn1_modules import rfc5280

    places = [(rfc5280.id_ad_ocsp, url) for url in strings(ocsp)]
    places += [(rfc5280.id_ad_caIssuers, url) for url in strings(ca_issuers)]
    if not places:
        raise ArgumentError("authority info access needs at least one URL")
    descriptions = rfc5280.AuthorityInfoAccessSyntax()
    for index, (method, url) in enumerate(places):
        descriptions[index]["accessMethod"] = method
        descriptions[index]["accessLocation"]["uniformResourceIdentifier"] = _url(url)
    return Extension(str(rfc5280.id_pe_authorityInfoAccess), descriptions)


def crl_distribution_points(*urls: str) -> Extension:
    """Return the extension that says where a client can get the revocation list.

    It is not critical. See RFC 5280, section 4.2.1.13. This library makes no revocation lists.

    Args:
        *urls: URLs of the list. Each becomes a distribution point of its own.

    Raises:
        ArgumentError: There is no URL, or one is not a URL in ASCII.
    """
    from pyasn1_modules import rfc5280

    if not urls:
        raise ArgumentError("CRL distribution points need at least one URL")
    points = rfc5280.CRLDistributionPoints()
    for index, url in enumerate(urls):
        points[index]["distributionPoint"]["fullName"][0]["uniformResourceIdentifier"] = _url(url)
    return Extension(str(rfc5280.id_ce_cRLDistributionPoints), points)


def _url(text: str) -> str:
    """Return the text, if it is a URL in visible ASCII."""
    if not re.fullmatch("[a-z][a-z0-9+.-]*://[!-~]+", expect(str, text, "a URL")):
        raise ArgumentError(
            f'{quote(text)} is not a URL in ASCII, like "http://pki.example/ca.crt"'
        )
    return text
