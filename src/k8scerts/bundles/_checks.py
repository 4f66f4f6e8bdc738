"""Whether TLS will work: a chain against its anchors, and a CA against strict clients."""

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
    """
    if usage is not None and expect(str, usage, "usage") not in PURPOSES:
        raise ArgumentError(f"{quote(usage)} is not a purpose; {suggestion(usage, PURPOSES)}")
    anchors = (
        published_anchors(trust)
        if isinstance(trust, ClusterTrustBundle)
        else collect_anchors(trust)
    )
    certificates = load_certificates(chain)
    try:
        if not anchors.certificates:
            raise PkiError("there is no trust anchor to verify against")
        return verified_path(certificates, anchors.certificates, utc(now), usage)
    except PkiError as fault:
        unused = [f"not an anchor: {one.detail}" for one in anchors.dropped[:3]]
        raise PkiError("; ".join([str(fault), *unused])) from None


def strict_tls_faults(ca: CertificateSource) -> tuple[str, ...]:
    """Why `VERIFY_X509_STRICT`, Python's default from 3.13, would refuse these CAs."""
    return tuple(f"{one} {fault}" for one in load_certificates(ca) for fault in strict_faults(one))
