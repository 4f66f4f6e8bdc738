"""Asking the real approver and signer, with a throwaway key and CA, at a fixed time."""

import functools
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

import attrs
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from k8scerts.apiserver import Outcome
from k8scerts.approval import Approved, Ignored, PolicyApprover
from k8scerts.errors import InvalidError, K8sCertsError, PkiError
from k8scerts.models import (
    KeyType,
    MLDSAKeyType,
    ObjectMeta,
    PCRSpec,
    PodCertificateRequest,
)
from k8scerts.models._internal import SHORTEST_CSR_SECONDS, AnyKeyType
from k8scerts.pki import AlternativeNames, Certificate, KeyAlgorithm, Name, PrivateKey
from k8scerts.pki._internal import signed_request
from k8scerts.policy import AllowList, PolicyDocument
from k8scerts.policy._internal import Ask, CSRRule, Requester, Rule
from k8scerts.requesting import build_csr, generate_key
from k8scerts.signing import CertificateAuthority, Issued, Signer, Skipped

_SIGNER = "example.com/trial"
_NOW = datetime(2030, 1, 1, tzinfo=UTC)
_CURVES = {224: ec.SECP224R1(), 256: ec.SECP256R1(), 384: ec.SECP384R1(), 521: ec.SECP521R1()}
_RSA_BITS = range(1024, 4096 + 1)  # A larger key would take many seconds to make.
_KEY_LIMITS = ("key_algorithms", "min_rsa_bits", "max_rsa_bits", "min_ecdsa_bits", "max_ecdsa_bits")
_ANY_KEY = {name: getattr(AllowList(), name) for name in _KEY_LIMITS}


class Verdict(NamedTuple):
    """What became of a request.

    Attributes:
        grounds: The approver's or the signer's own words.
        is_seen: False if the server would refuse the request, so that no policy sees it.
    """

    word: Literal["allowed", "denied", "pending"]
    grounds: str = ""
    leaf: Certificate | None = None
    is_seen: bool = True


def try_csr(document: PolicyDocument, requester: Requester, ask: Ask) -> Verdict | None:
    """Return what becomes of a CSR, or None if we cannot make its key.

    A key or a lifetime that `ask` leaves out is not judged.
    """
    key = _key_like(ask.key.algorithm, ask.key.bits) if ask.key else _key_of(KeyType.ECDSAP256)
    if not key:
        return None
    if not ask.key:
        document = _for_any_key(document)
    try:
        csr = build_csr(
            key,
            signer_name=_SIGNER,
            usages=ask.usages,
            subject=ask.subject,
            alternative_names=ask.alternative_names,
            expiration_seconds=ask.expiration_seconds,
        )
    except (InvalidError, PkiError, ValueError) as error:
        cause = error.errors[0].cause if isinstance(error, InvalidError) else error
        return Verdict("denied", f"no server takes such a request: {cause}", is_seen=False)
    spec = attrs.evolve(csr.spec, username=requester.username, groups=requester.groups)

    duration = timedelta(seconds=ask.expiration_seconds or SHORTEST_CSR_SECONDS)
    approver = PolicyApprover(_SIGNER, document, signer_duration=duration)
    decision = approver.decide(attrs.evolve(csr, spec=spec), now=_NOW)
    if not isinstance(decision, Approved):
        return _verdict(decision)
    return _verdict(_signer(_SIGNER, document).sign(decision.request, now=_NOW))


def try_pod(document: PolicyDocument, pod: Requester, key_type: str | None) -> Verdict | None:
    """Return what becomes of a pod's request, or None if we cannot make its key."""
    key = _key_of(key_type or KeyType.ECDSAP256)
    if not key:
        return None
    spec = PCRSpec(
        signer_name=_SIGNER,
        pod_name=pod.values["pod"],
        pod_uid="uid",
        service_account_name=pod.values["serviceAccount"],
        service_account_uid="uid",
        node_name=pod.values["node"],
        node_uid="uid",
        max_expiration_seconds=24 * 3600,
        stub_pkcs10_request=signed_request(key, Name(), AlternativeNames()),
    )
    request = PodCertificateRequest(metadata=ObjectMeta(namespace=pod.namespace), spec=spec)
    return _verdict(sign_for_trial(document if key_type else _for_any_key(document), request))


def sign_for_trial(document: PolicyDocument, request: PodCertificateRequest) -> Outcome[Any]:
    """Return the answer of a signer that has this policy, and takes every key and annotation."""
    spec = request.spec
    signer = _signer(spec.signer_name, document, tuple(spec.unverified_user_annotations))
    return signer.sign(request, now=_NOW)


def _signer(name: str, document: PolicyDocument, annotations: tuple[str, ...] = ()) -> Signer:
    key_types: list[AnyKeyType] = [*KeyType, *MLDSAKeyType]
    return Signer(name, document, _ca(), key_types=key_types, annotations=annotations)


def _verdict(outcome: Outcome[Any]) -> Verdict:
    if isinstance(outcome, Issued):
        return Verdict("allowed", leaf=outcome.chain[0])
    if isinstance(outcome, Ignored | Skipped):
        return Verdict("pending", outcome.message)
    return Verdict("denied", outcome.message)


def _for_any_key(document: PolicyDocument) -> PolicyDocument:
    def widened(rule: Rule) -> Rule:
        if not isinstance(rule, CSRRule):
            return attrs.evolve(rule, key_types=None) if rule.key_types else rule
        if all(getattr(rule.limits, name) == usual for name, usual in _ANY_KEY.items()):
            return rule
        return attrs.evolve(rule, limits=attrs.evolve(rule.limits, **_ANY_KEY))

    return PolicyDocument(tuple(map(widened, document.members)), {})


@functools.cache
def _ca() -> CertificateAuthority:
    subject, lifetime = Name(common_name="k8scerts trial"), timedelta(days=3650)
    return CertificateAuthority.create_root(subject, generate_key(), now=_NOW, lifetime=lifetime)


@functools.cache
def _key_of(key_type: Any) -> PrivateKey | None:
    try:
        return generate_key(key_type)
    except K8sCertsError:
        return None  # This version of cryptography has no ML-DSA.


@functools.lru_cache(maxsize=16)
def _key_like(algorithm: KeyAlgorithm, bits: int) -> PrivateKey | None:
    if algorithm is KeyAlgorithm.RSA:
        # OpenSSL makes only keys whose two primes have the same size.
        is_possible = bits in _RSA_BITS and bits % 2 == 0
        return rsa.generate_private_key(65537, bits) if is_possible else None
    if algorithm is KeyAlgorithm.ECDSA:
        return ec.generate_private_key(_CURVES[bits]) if bits in _CURVES else None
    if algorithm is KeyAlgorithm.MLDSA:
        return _key_of(MLDSAKeyType.MLDSA44)
    return _key_of(KeyType.ED25519)
