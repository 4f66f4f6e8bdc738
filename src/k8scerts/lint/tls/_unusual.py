"""The parts of a certificate for which we do not know what a client does.

A client gets a yes or a no only for a chain that has none of these. So when a real client disagrees
with a verdict on some rare kind of certificate, that kind is added here.
"""

from collections.abc import Iterator

from k8scerts._common.text import listing
from k8scerts.errors import PkiError
from k8scerts.lint.tls._shared import Chain
from k8scerts.models import Usage
from k8scerts.pki import AlternativeNames, Certificate, Extension, KeyAlgorithm
from k8scerts.pki._internal import (
    constraint_faults,
    der,
    is_host_name,
    is_root,
    name_constraints,
    other_name_kinds,
)

# We know what every client does with these, even if they are critical.
_KNOWN_EXTENSIONS = (
    "authorityKeyIdentifier",
    "basicConstraints",
    "extKeyUsage",
    "keyUsage",
    "nameConstraints",
    "subjectAltName",
    "subjectKeyIdentifier",
)
_KNOWN_KEYS = (KeyAlgorithm.RSA, KeyAlgorithm.ECDSA, KeyAlgorithm.ED25519)
# OpenSSL acts on these even if they are not critical. It ignores most others unless they are.
_HEEDED_EXTENSIONS = {
    "1.3.6.1.5.5.7.1.7": "IP address blocks",
    "1.3.6.1.5.5.7.1.8": "AS numbers",
    "1.3.6.1.5.5.7.1.14": "proxy information",
    "2.16.840.1.113730.1.1": "a Netscape certificate type",
}
_POLICY_LIMITS = ("policyConstraints", "policyMappings")
_CRL_POINTS = "2.5.29.31"
# OpenSSL takes these for "server auth", and Go does not.
_OLD_SERVER_PURPOSES = {Usage.MICROSOFT_SGC, Usage.NETSCAPE_SGC}
_EMPTY_NAME = b"\x30\x00"
# The tag, the length and the first twelve bytes of an IPv4 address that is written as IPv6.
_MAPPED_ADDRESS = b"\x87\x10" + bytes(10) + b"\xff\xff"


def unusual_for_go(link: Certificate) -> Iterator[str]:
    """Yield a description of each part of a certificate that we do not judge for Go."""
    if link.is_ca and link.key_usages == ():
        yield f"the CA {link} has an empty list of key usages"
    for extension in link.extensions:
        if extension.name in _POLICY_LIMITS:
            yield f"{link} has the extension {extension.name}"


def unusual_for_openssl(link: Certificate) -> Iterator[str]:
    """Yield a description of each part of a certificate that we do not judge for OpenSSL."""
    if link.key.algorithm not in _KNOWN_KEYS:
        yield f"the key of {link} is {link.key}"
    if link.signature_algorithm is None:
        yield f"{link} is signed with an unusual algorithm"
    if link.extended_key_usages == ():
        yield f"{link} has an empty list of purposes"
    if _OLD_SERVER_PURPOSES.intersection(link.extended_key_usages or ()):
        yield f"{link} has a purpose for server gated cryptography"
    for extension in link.extensions:
        if part := _unusual_extension(link, extension):
            yield f"{link} has {part}"


def _unusual_extension(link: Certificate, extension: Extension) -> str | None:
    if extension.name == "subjectAltName":
        # Go skips these kinds. OpenSSL parses them, and applies name constraints to them.
        if kinds := other_name_kinds(extension.value):
            return f"an alternative name of the kind {listing(kinds)}"
        if not link.alternative_names:
            return "an empty list of alternative names"
    if extension.oid in _HEEDED_EXTENSIONS:
        return _HEEDED_EXTENSIONS[extension.oid]
    if extension.critical and extension.name not in _KNOWN_EXTENSIONS:
        return f"the critical extension {extension.name}"
    if extension.oid == _CRL_POINTS and not _has_plain_points(extension):
        return "a CRL distribution point with no name"
    return None


def _has_plain_points(extension: Extension) -> bool:
    """Return whether each CRL distribution point has a name (RFC 5280, section 4.2.1.13)."""
    try:
        points = der.sequence_of(extension.value, der.SEQUENCE, "CRL distribution points")
    except PkiError:
        return False
    return all(point[:1] == bytes([der.EXPLICIT + 0]) for point in points)


def unusual_for_strict_mode(path: Chain) -> Iterator[str]:
    """Yield a description of each part of a path that we do not judge for OpenSSL's strict mode."""
    leaf = path[0]
    key_usages = leaf.key_usages or ()
    if not leaf.is_ca and (leaf.path_length is not None or Usage.CRL_SIGN in key_usages):
        yield f"{leaf} is no CA, and has a path length or the key usage of one"
    if leaf.is_ca and key_usages and Usage.CERT_SIGN not in key_usages:
        yield f"{leaf} is marked as a CA, and may not sign certificates"
    for link in path:
        if link.issuer_der == _EMPTY_NAME:
            yield f"{link} has an issuer with no name"
    for ca in path[1:]:
        if _is_self_issued(ca) and ca.authority_key_id is None:
            yield f"the CA {ca} has the name of its issuer, and no authority key identifier"


def unusual_under_constraints(path: Chain) -> Iterator[str]:
    """Yield a description of each certificate whose fate under name constraints we do not know."""
    for depth, issuer in enumerate(path):
        if not name_constraints(issuer):
            continue
        for link in path[:depth]:
            if _has_disputed_names(link, issuer):
                yield f"{link} has a wildcard, URI, email address or odd name that {issuer} limits"
            elif link != path[0] and _is_self_issued(link):
                yield f"the CA {link} has the name of its issuer, under the limits of {issuer}"


def _has_disputed_names(link: Certificate, issuer: Certificate) -> bool:
    """Return whether Go and OpenSSL may read the names of a certificate in different ways.

    Our own rule allows only what both do. So what it allows is safe, and what it bars is sure to
    be barred only if it is a plain host name or address.
    """
    names = link.alternative_names
    if not names.dns_names and not _has_a_plain_common_name(link):
        return True  # OpenSSL applies the constraints to each common name that looks like a host.
    if any(_MAPPED_ADDRESS in extension.value for extension in link.extensions):
        return True
    hosts = [name for name in names.dns_names if is_host_name(name)]
    plain = AlternativeNames(dns_names=hosts, ip_addresses=names.ip_addresses)
    return any(constraint_faults(issuer, names)) and not any(constraint_faults(issuer, plain))


def _has_a_plain_common_name(link: Certificate) -> bool:
    """Return whether the subject has at most one common name, and no wildcard in it."""
    has_several = any(label == "CN" for label, _ in link.dropped_attributes)
    return "*" not in link.subject.common_name and not has_several


def _is_self_issued(ca: Certificate) -> bool:
    """Return whether a CA was signed by another key under its own name, as in a change of key."""
    return ca.issuer_der == ca.subject_der and not is_root(ca)
