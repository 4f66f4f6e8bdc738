"""A node's own certificates: what it asks for, and when it asks again."""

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

_EARLIEST_ROTATION, _ROTATION_WINDOW = 0.7, 0.2  # as fractions of a certificate's life


def _subject(node_name: str) -> Name:
    if not expect(str, node_name, "node_name"):
        raise ArgumentError("the node needs a name")
    return Name(common_name=NODE_PREFIX + node_name, organizations=[NODES_GROUP])


def _usages(key: PrivateKey, purpose: Usage) -> list[str]:
    is_rsa = KeyInfo.from_key(key).algorithm is KeyAlgorithm.RSA
    return [Usage.DIGITAL_SIGNATURE, *[Usage.KEY_ENCIPHERMENT] * is_rsa, purpose]


def client_request(node_name: str, key: PrivateKey) -> CertificateSigningRequest:
    """The request for a kubelet's client certificate. Each attempt should have a new key."""
    return build_csr(
        key,
        signer_name=SignerName.KUBELET_CLIENT,
        usages=_usages(key, Usage.CLIENT_AUTH),
        subject=_subject(node_name),
    )


def serving_request(
    node_name: str, key: PrivateKey, addresses: Iterable[object], *, allow_dns_only: bool = False
) -> CertificateSigningRequest | None:
    """The request for a kubelet's serving certificate, or None until the node has an IP address.

    `addresses` is the Node's `status.addresses`, or plain strings.
    """
    names = node_names(addresses)
    if not (names.ip_addresses or (allow_dns_only and names.dns_names)):
        return None
    return build_csr(
        key,
        signer_name=SignerName.KUBELET_SERVING,
        usages=_usages(key, Usage.SERVER_AUTH),
        subject=_subject(node_name),
        alternative_names=names,
    )


def bootstrap_request(node_name: str, key: PrivateKey) -> CertificateSigningRequest:
    """`client_request` under the name that lets a restarted kubelet find it again."""
    csr = client_request(node_name, key)
    # The one-shot bootstrap puts key encipherment last, and the order is part of the name.
    usages = sorted(csr.spec.usages, key=lambda usage: usage == Usage.KEY_ENCIPHERMENT)
    texts = csr.subject.common_name, *csr.subject.organizations, *usages
    seed = "".join(_base64url(part) + "|" for part in [csr.pkcs10.key.to_der(), *map(utf8, texts)])
    name = "node-csr-" + _base64url(digest("sha512_256", seed.encode()))
    return attrs.evolve(
        csr, metadata=ObjectMeta(name=name), spec=attrs.evolve(csr.spec, usages=usages)
    )


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def reuse_faults(
    existing: CertificateSigningRequest, wanted: CertificateSigningRequest, *, now: datetime
) -> tuple[str, ...]:
    """Why a stored request of the same name cannot stand in for ours. With none, it is reused."""
    expect_all(CertificateSigningRequest, [existing, wanted], "existing and wanted")
    try:
        return tuple(_differences(existing, wanted, utc(now)))
    except PkiError as fault:
        return (f"it cannot be used: {fault}",)


def _differences(
    existing: CertificateSigningRequest, wanted: CertificateSigningRequest, now: datetime
) -> Iterator[str]:
    theirs, ours = existing.pkcs10, wanted.pkcs10
    if (theirs.subject, theirs.dropped_attributes) != (ours.subject, ours.dropped_attributes):
        yield f"it is for another subject ({theirs.subject})"
    if len({existing.spec.signer_name, wanted.spec.signer_name} - {""}) > 1:
        yield f"it is for another signer, {quote(existing.spec.signer_name)}"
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
    """When to ask again: between 70% and 90% of the way through the certificate's life.

    It is `now` if there is no certificate (pass None for a bootstrap one too), if it has expired,
    or if it lacks a name that `wanted` asks for. `jitter`, in [0, 1), is random unless given.
    """
    now, jitter = utc(now), secrets.SystemRandom().random() if jitter is None else jitter
    if not isinstance(jitter, int | float) or not 0 <= jitter < 1:
        raise ArgumentError(f"jitter is {jitter}; it must be at least 0 and less than 1")
    if certificate is None:
        return now
    if now > expect(Certificate, certificate, "certificate").not_after or (
        wanted and _lacks(certificate, expect(CertificateSigningRequest, wanted, "wanted"))
    ):
        return now
    life = certificate.not_after - certificate.not_before
    return certificate.not_before + life * (_EARLIEST_ROTATION + _ROTATION_WINDOW * jitter)


def _lacks(certificate: Certificate, wanted: CertificateSigningRequest) -> bool:
    names, wanted_names = certificate.alternative_names, wanted.alternative_names
    return not (
        certificate.subject.common_name == wanted.subject.common_name
        and set(certificate.subject.organizations).issuperset(wanted.subject.organizations)
        and set(names.dns_names).issuperset(wanted_names.dns_names)
        and set(names.ip_addresses).issuperset(wanted_names.ip_addresses)
    )
