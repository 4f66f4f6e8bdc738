"""Checking a chain against its anchors, and a CA against strict TLS clients.

Upstream: `Certificate.Verify` in src/crypto/x509/verify.go (Go).
"""

from datetime import datetime

from k8scerts._common.arguments import expect
from k8scerts._common.text import quote, suggestion
from k8scerts._common.time import utc
from k8scerts.bundles._anchors import collect_anchors, published_anchors
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import ClusterTrustBundle
from k8scerts.pki import Certificate, CertificateSource, load_certificates
from k8scerts.pki._internal import PURPOSES, strict_faults, verified_path


def verify_chain(
    chain: CertificateSource,
    trust: ClusterTrustBundle | CertificateSource,
    *,
    now: datetime,
    usage: str | None = None,
) -> tuple[Certificate, ...]:
    """Find a path from a leaf to a trust anchor, by Go's rules.

    It checks signatures, dates, CA bits, path lengths, name constraints and purposes. It does not
    check revocation or whose name is in the leaf. Like Go, it does not apply constraints on
    directory names, fold names, or enforce the profile rules of RFC 5280.

    Args:
        chain: The leaf, then any intermediates.
        trust: The anchors, or a ClusterTrustBundle.
        now: The time at which the path must be valid.
        usage: A purpose that it must allow, such as "server auth".

    Returns:
        The path, from the leaf to the anchor.

    Raises:
        PkiError: There is no path. The message says why.
        ArgumentError: `usage` is not a purpose.

    Examples:
        >>> from k8scerts import policy, signing, testing
        >>> now = datetime.fromisoformat("2030-01-01T12:00:00Z")
        >>> ca = testing.make_ca("mesh", now=now)
        >>> signer = signing.Signer("example.com/mesh", policy.SpiffePolicy("corp.example"), ca)
        >>> chain = signer.sign(testing.make_pcr(), now=now).chain
        >>> leaf, anchor = verify_chain(chain, ca.pem, now=now, usage="server auth")
        >>> print(anchor)
        CN=mesh
    """
    if usage is not None and expect(str, usage, "usage") not in PURPOSES:
        raise ArgumentError(f"{quote(usage)} is not a purpose; {suggestion(usage, PURPOSES)}")
    if isinstance(trust, ClusterTrustBundle):
        anchors = published_anchors(trust)
    else:
        anchors = collect_anchors(trust)
    certificates = load_certificates(chain)
    try:
        if not anchors.certificates:
            raise PkiError("there is no trust anchor to verify against")
        return verified_path(certificates, anchors.certificates, utc(now), usage)
    except PkiError as fault:
        # The anchor that the caller had in mind may be among those that were left out.
        unused = [f"not an anchor: {dropped.detail}" for dropped in anchors.dropped[:3]]
        raise PkiError("; ".join([str(fault), *unused])) from None


def strict_tls_faults(ca: CertificateSource) -> tuple[str, ...]:
    """Return the reasons why a strict TLS client would refuse these CA certificates.

    Strict means OpenSSL's `VERIFY_X509_STRICT`, which is Python's default from 3.13 on. Each
    certificate is judged by itself. No date or signature is checked.

    Returns:
        One text for each reason, which names the certificate. It is empty if none was found.

    Raises:
        PkiError: The certificates cannot be read.
    """
    faults = []
    for certificate in load_certificates(ca):
        for fault in strict_faults(certificate):
            faults.append(f"{certificate} {fault}")
    return tuple(faults)
