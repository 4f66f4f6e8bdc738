"""The two sets of rules by which a template becomes the content of a leaf.

Kubernetes' own signers issue whatever their rules let through, and the built-in signers here must
do the same. Every other signer issues only what TLS clients will accept.
"""

import warnings
from datetime import datetime
from typing import TypeAlias

from k8scerts._common.text import listing
from k8scerts._common.time import format_time
from k8scerts.errors import PkiError, SigningError
from k8scerts.models import Usage
from k8scerts.models._internal import RULES
from k8scerts.pki import KeyAlgorithm, KeyInfo
from k8scerts.pki._internal import (
    Content,
    authority_key_id,
    chain_faults,
    encode_name,
    is_same_name,
    leaf_content,
    leaf_faults,
    limiting_cas,
    subject_key_id,
    taken_for_self_signed,
)
from k8scerts.policy import BuiltinPolicy, Refusal, Template
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._authority_chain import doubts_about
from k8scerts.validation._internal import ENCRYPTING_USAGES

_SUBJECT_KEY_ID = "2.5.29.14"


class KubernetesProfile:
    """Byte for byte what kube-controller-manager writes."""

    def __init__(self, ca: CertificateAuthority) -> None:
        self._issuer = ca.certificate.subject_der
        self._authority_key_id = authority_key_id(ca.certificate)

    def content(self, template: Template, key: KeyInfo, now: datetime) -> Content | Refusal:
        try:
            subject = encode_name(template.subject)
            # Go leaves the identifier out of what looks self-issued.
            key_ids = b"" if subject == self._issuer else self._authority_key_id
            return leaf_content(
                subject, key, template.alternative_names, template.usages, key_ids, ()
            )
        except PkiError as fault:
            return Refusal(f"the certificate cannot be written: {fault}")


class StrictProfile:
    """RFC 5280, and nothing that the CA's own chain rules out."""

    def __init__(self, ca: CertificateAuthority) -> None:
        if faults := "; ".join(chain_faults(ca.chain)):
            raise SigningError(f"nobody would trust a certificate of this CA: {faults}")
        for doubt in doubts_about(ca.chain):
            warnings.warn(str(doubt), stacklevel=5)  # where the `Signer` is made
        self._issuer = ca.certificate
        self._not_before = ca.not_before
        self._limiting = limiting_cas(ca.chain)
        self._authority_key_id = authority_key_id(ca.certificate)

    def content(self, template: Template, key: KeyInfo, now: datetime) -> Content | Refusal:
        """A refusal is the template's fault. If it is the CA's, this raises `SigningError`."""
        names, usages = template.alternative_names, template.usages
        if Usage.CERT_SIGN in usages:
            return Refusal('the usage "cert sign" is for a CA, which this signer does not issue')
        if not names and not template.subject:
            return Refusal("the certificate would name nobody")
        if Usage.CRL_SIGN in usages and not template.subject:
            return Refusal('the usage "crl sign" needs a subject')
        if key.algorithm is KeyAlgorithm.MLDSA and (barred := set(usages) & set(ENCRYPTING_USAGES)):
            return Refusal(f"an ML-DSA key cannot do {listing(sorted(barred))}")
        has_own_id = any(extension.oid == _SUBJECT_KEY_ID for extension in template.extensions)
        key_ids = (b"" if has_own_id else subject_key_id(key)) + self._authority_key_id
        try:
            subject = encode_name(template.subject, typed=True)
            content = leaf_content(subject, key, names, usages, key_ids, template.extensions)
        except PkiError as fault:
            return Refusal(f"the certificate cannot be written: {fault}")

        if now < self._not_before:
            raise SigningError(f"the CA is not valid until {format_time(self._not_before)}")
        if not self._authority_key_id and is_same_name(subject, self._issuer.subject_der):
            raise SigningError(taken_for_self_signed(self._issuer))
        if faults := "; ".join(leaf_faults(self._limiting, subject, names, usages)):
            raise SigningError(f"nobody would trust the certificate: {faults}")
        return content


Profile: TypeAlias = KubernetesProfile | StrictProfile


def profile_for(signer_name: str, policy: object, ca: CertificateAuthority) -> Profile:
    """A signer is a built-in one if it has both that signer's name and exactly its policy."""
    is_builtin = signer_name in RULES and BuiltinPolicy(signer_name) == policy
    return KubernetesProfile(ca) if is_builtin else StrictProfile(ca)
