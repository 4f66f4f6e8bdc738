"""A node's own certificates: what it asks for, and when it asks again.

Upstream: `NewKubeletClientCertificateManager` and `newGetTemplateFn` in
pkg/kubelet/certificate/kubelet.go (Kubernetes). `requestNodeCertificate` and `digestedName` in
pkg/kubelet/certificate/bootstrap/bootstrap.go. `ensureCompatible` in
staging/src/k8s.io/client-go/util/certificate/csr/csr.go. `nextRotationDeadline` and
`certSatisfiesTemplateLocked` in
staging/src/k8s.io/client-go/util/certificate/certificate_manager.go.
"""

import base64
import secrets
from collections.abc import Iterable, Iterator
from datetime import datetime

import attrs

from k8scerts._common.arguments import expect, expect_all
from k8scerts._common.text import quote, utf8
from k8scerts._common.time import utc
from k8scerts.errors import ArgumentError, PkiError
from k8scerts.models import CertificateSigningRequest, ObjectMeta, SignerName, Usage
from k8scerts.models._internal import NODE_PREFIX, NODES_GROUP, node_names
from k8scerts.pki import Certificate, KeyAlgorithm, KeyInfo, Name, PrivateKey
from k8scerts.pki._internal import digest
from k8scerts.requesting import build_csr

# Both are fractions of a certificate's life.
_EARLIEST_ROTATION = 0.7
_ROTATION_WINDOW = 0.2


def _subject(node_name: str) -> Name:
    if not expect(str, node_name, "node_name"):
        raise ArgumentError("the node needs a name")
    return Name(common_name=NODE_PREFIX + node_name, organizations=[NODES_GROUP])


def _usages(key: PrivateKey, purpose: Usage) -> list[str]:
    if KeyInfo.from_key(key).algorithm is KeyAlgorithm.RSA:
        return [Usage.DIGITAL_SIGNATURE, Usage.KEY_ENCIPHERMENT, purpose]
    return [Usage.DIGITAL_SIGNATURE, purpose]


def client_request(node_name: str, key: PrivateKey) -> CertificateSigningRequest:
    """Return the CSR with which a kubelet asks for its client certificate.

    Args:
        node_name: The name of the Node, without `system:node:`.
        key: The key to certify. Each attempt should have a new one.

    Raises:
        ArgumentError: The node's name is empty.
    """
    return build_csr(
        key,
        signer_name=SignerName.KUBELET_CLIENT,
        usages=_usages(key, Usage.CLIENT_AUTH),
        subject=_subject(node_name),
    )


def serving_request(
    node_name: str, key: PrivateKey, addresses: Iterable[object], *, allow_dns_only: bool = False
) -> CertificateSigningRequest | None:
    """Return the CSR with which a kubelet asks for its serving certificate.

    Args:
        node_name: The name of the Node, without `system:node:`.
        key: The key to certify.
        addresses: The Node's `status.addresses`, or plain strings.
        allow_dns_only: Ask even if the node has only DNS names, as a kubelet does with the feature
            gate `AllowDNSOnlyNodeCSR`.

    Returns:
        None while the node has no IP address. With `allow_dns_only`, None only while it has no
        address at all.
    """
    names = node_names(addresses)
    dns_names_are_enough = allow_dns_only and bool(names.dns_names)
    if not names.ip_addresses and not dns_names_are_enough:
        return None
    return build_csr(
        key,
        signer_name=SignerName.KUBELET_SERVING,
        usages=_usages(key, Usage.SERVER_AUTH),
        subject=_subject(node_name),
        alternative_names=names,
    )


def bootstrap_request(node_name: str, key: PrivateKey) -> CertificateSigningRequest:
    """Return the CSR with which a new kubelet asks for its first client certificate.

    It is `client_request` with a name that is made from the key, the subject and the usages. So a
    kubelet that restarts with the same key finds its request again. `reuse_faults` says whether it
    can use the one that it finds.

    Raises:
        ArgumentError: The node's name is empty.
    """
    csr = client_request(node_name, key)
    # The kubelet's bootstrap code puts key encipherment last, and the order changes the name.
    usages = [usage for usage in csr.spec.usages if usage != Usage.KEY_ENCIPHERMENT]
    usages += [usage for usage in csr.spec.usages if usage == Usage.KEY_ENCIPHERMENT]
    metadata = ObjectMeta(name=_bootstrap_name(csr, usages))
    return attrs.evolve(csr, metadata=metadata, spec=attrs.evolve(csr.spec, usages=usages))


def _bootstrap_name(csr: CertificateSigningRequest, usages: list[str]) -> str:
    """Return the name that a kubelet gives to this request: a hash of what it asks for."""
    parts = [csr.pkcs10.key.to_der()]
    for text in (csr.subject.common_name, *csr.subject.organizations, *usages):
        parts.append(utf8(text))
    joined = "".join(_base64url(part) + "|" for part in parts)
    return "node-csr-" + _base64url(digest("sha512_256", joined.encode()))


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def reuse_faults(
    existing: CertificateSigningRequest, wanted: CertificateSigningRequest, *, now: datetime
) -> tuple[str, ...]:
    """Return the reasons why a kubelet cannot use a stored CSR in place of its own.

    An empty tuple means that it can. The subject, the signer and the key must be the same, and no
    certificate in the stored CSR may have expired. The usages and the alternative names are not
    compared, and a denied CSR is not a fault.

    Args:
        existing: The CSR that the server already has under that name.
        wanted: The CSR that the kubelet tried to create.
        now: The time at which the certificates must not have expired.
    """
    expect_all(CertificateSigningRequest, [existing, wanted], "existing and wanted")
    try:
        return tuple(_differences(existing, wanted, utc(now)))
    except PkiError as error:
        return (f"it cannot be used: {error}",)


def _differences(
    existing: CertificateSigningRequest, wanted: CertificateSigningRequest, now: datetime
) -> Iterator[str]:
    """Yield the reasons for `reuse_faults`. It raises `PkiError` for what cannot be read."""
    theirs, ours = existing.pkcs10, wanted.pkcs10
    if theirs.subject != ours.subject or theirs.dropped_attributes != ours.dropped_attributes:
        yield f"it is for another subject ({theirs.subject})"
    their_signer, our_signer = existing.spec.signer_name, wanted.spec.signer_name
    if their_signer and our_signer and their_signer != our_signer:
        yield f"it is for another signer, {quote(their_signer)}"
    theirs.verify()
    if theirs.key != ours.key:
        yield "it is signed by another key"
    if any(now > certificate.not_after for certificate in existing.chain):
        yield "a certificate in it has expired"


def rotation_deadline(
    certificate: Certificate | None,
    *,
    now: datetime,
    wanted: CertificateSigningRequest | None = None,
    jitter: float | None = None,
) -> datetime:
    """Return when a kubelet asks for its next certificate.

    That is between 70% and 90% of the way through the certificate's life. It is `now` if there is
    no certificate, if it has expired, or if it lacks a name that `wanted` asks for.

    Args:
        certificate: The one in use. Pass None if there is none, or only a bootstrap certificate.
        now: The current time.
        wanted: The CSR that the kubelet would send now.
        jitter: From 0, which gives 70%, up to but not including 1. Random unless given.

    Returns:
        A time that may be in the past, which also means that it is time to ask.

    Raises:
        ArgumentError: `jitter` is out of range.
    """
    now = utc(now)
    if jitter is None:
        jitter = secrets.SystemRandom().random()
    if not isinstance(jitter, int | float) or not 0 <= jitter < 1:
        raise ArgumentError(f"jitter is {jitter}; it must be at least 0 and less than 1")
    if certificate is None:
        return now
    expect(Certificate, certificate, "certificate")
    if now > certificate.not_after:
        return now
    if wanted:
        expect(CertificateSigningRequest, wanted, "wanted")
        if not _has_every_name(certificate, wanted):
            return now
    life = certificate.not_after - certificate.not_before
    return certificate.not_before + life * (_EARLIEST_ROTATION + _ROTATION_WINDOW * jitter)


def _has_every_name(certificate: Certificate, wanted: CertificateSigningRequest) -> bool:
    """Return whether the certificate has the subject, DNS names and addresses that are wanted."""
    names, wanted_names = certificate.alternative_names, wanted.alternative_names
    return (
        certificate.subject.common_name == wanted.subject.common_name
        and set(certificate.subject.organizations).issuperset(wanted.subject.organizations)
        and set(names.dns_names).issuperset(wanted_names.dns_names)
        and set(names.ip_addresses).issuperset(wanted_names.ip_addresses)
    )
