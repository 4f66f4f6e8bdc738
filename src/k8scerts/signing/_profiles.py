"""The two sets of rules by which a template becomes the content of a leaf.

Kubernetes' own signers issue whatever their rules let through, and the built-in signers here must
do the same. Every other signer issues only what TLS clients will accept.

Upstream: `CertificateAuthority.Sign` in pkg/controller/certificates/authority/authority.go
(Kubernetes) and `CreateCertificate` in src/crypto/x509/x509.go (Go), for `KubernetesProfile`.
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
from k8scerts.signing._authority_chain import ca_problems
from k8scerts.validation._internal import ENCRYPTING_USAGES

_SUBJECT_KEY_ID = "2.5.29.14"


class KubernetesProfile:
    """The rules of a built-in signer. It writes the same bytes as kube-controller-manager."""

    def __init__(self, ca: CertificateAuthority) -> None:
        self._issuer = ca.certificate.subject_der
        self._authority_key_id = authority_key_id(ca.certificate)

    def content(self, template: Template, key: KeyInfo, now: datetime) -> Content | Refusal:
        """Return the content of the leaf, or a refusal if the template cannot be encoded."""
        try:
            subject = encode_name(template.subject)
            # Go's CreateCertificate leaves the identifier out if the subject is the issuer's.
            key_ids = b"" if subject == self._issuer else self._authority_key_id
            return leaf_content(
                subject, key, template.alternative_names, template.usages, key_ids, ()
            )
        except PkiError as fault:
            return Refusal(f"the certificate cannot be written: {fault}")


class StrictProfile:
    """The rules of every other signer: RFC 5280, and the limits of the CA's own chain."""

    def __init__(self, ca: CertificateAuthority) -> None:
        if faults := "; ".join(chain_faults(ca.chain)):
            raise SigningError(f"nobody would trust a certificate of this CA: {faults}")
        for problem in ca_problems(ca.chain):
            warnings.warn(str(problem), stacklevel=5)  # where the `Signer` is made
        self._issuer = ca.certificate
        self._not_before = ca.not_before
        self._limiting_cas = limiting_cas(ca.chain)
        self._authority_key_id = authority_key_id(ca.certificate)

    def content(self, template: Template, key: KeyInfo, now: datetime) -> Content | Refusal:
        """Return the content of the leaf, or a refusal if the template is at fault.

        Raises:
            SigningError: The CA is at fault, so another CA might sign the same request.
        """
        if refusal := _unfit_for_a_leaf(template, key):
            return refusal

        names, usages = template.alternative_names, template.usages
        key_ids = self._authority_key_id
        if not any(extension.oid == _SUBJECT_KEY_ID for extension in template.extensions):
            key_ids = subject_key_id(key) + key_ids
        try:
            subject = encode_name(template.subject, typed=True)
            content = leaf_content(subject, key, names, usages, key_ids, template.extensions)
        except PkiError as fault:
            return Refusal(f"the certificate cannot be written: {fault}")

        if now < self._not_before:
            raise SigningError(f"the CA is not valid until {format_time(self._not_before)}")
        if not self._authority_key_id and is_same_name(subject, self._issuer.subject_der):
            raise SigningError(taken_for_self_signed(self._issuer))
        if faults := "; ".join(leaf_faults(self._limiting_cas, subject, names, usages)):
            raise SigningError(f"nobody would trust the certificate: {faults}")
        return content


def _unfit_for_a_leaf(template: Template, key: KeyInfo) -> Refusal | None:
    """Return a refusal if no CA should give this template to a leaf with this key."""
    if Usage.CERT_SIGN in template.usages:
        return Refusal('the usage "cert sign" is for a CA, which this signer does not issue')
    if not template.alternative_names and not template.subject:
        return Refusal("the certificate would name nobody")
    if Usage.CRL_SIGN in template.usages and not template.subject:  # RFC 5280, section 4.1.2.6
        return Refusal('the usage "crl sign" needs a subject')
    if key.algorithm is KeyAlgorithm.MLDSA:
        barred = set(template.usages) & set(ENCRYPTING_USAGES)
        if barred:
            return Refusal(f"an ML-DSA key cannot do {listing(sorted(barred))}")
    return None


Profile: TypeAlias = KubernetesProfile | StrictProfile


def profile_for(signer_name: str, policy: object, ca: CertificateAuthority) -> Profile:
    """Return the signer's profile.

    A signer gets Kubernetes' only if it has both the name of a built-in signer and its policy.
    """
    if signer_name in RULES and BuiltinPolicy(signer_name) == policy:
        return KubernetesProfile(ca)
    return StrictProfile(ca)
