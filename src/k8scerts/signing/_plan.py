"""A certificate that has been decided on, whoever will sign it."""

from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from typing import Generic, Self

import attrs

from k8scerts.models._internal import RequestT
from k8scerts.pki._internal import Content, certificate_body, pem, with_signature
from k8scerts.policy import Template
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._lifetimes import Validity, last_ordered_end
from k8scerts.signing._outcomes import Issued


@attrs.frozen
class Plan(ABC, Generic[RequestT]):
    """All that goes into one certificate, except for its serial number and its signature.

    There is one subclass for CSRs, and one for pod requests.

    Attributes:
        template: What the policy answered.
        content: The template and the request's key, encoded.
        now: The time of the decision.
    """

    ca: CertificateAuthority
    request: RequestT
    template: Template
    content: Content
    validity: Validity
    now: datetime

    @property
    @abstractmethod
    def request_pem(self) -> str:
        """The PKCS#10 request, for an outside CA."""

    @abstractmethod
    def issued(self, chain: str, validity: Validity, now: datetime) -> Issued[RequestT]:
        """Return the request with this chain in its status. `validity` is the leaf's."""

    def for_outside_ca(self, backdate: timedelta) -> Self:
        """Return the plan with times that suit a CA that goes by its own clock.

        Args:
            backdate: How long before its own now that CA starts a leaf. It matters only for pods.
        """
        end = min(self.validity.not_after, last_ordered_end(self.ca.not_after))
        return attrs.evolve(self, validity=Validity(self.validity.not_before, end))

    def body(self, serial: int) -> bytes:
        """Return the bytes to sign: the TBSCertificate of RFC 5280, section 4.1."""
        return certificate_body(
            self.content,
            serial=serial,
            issuer=self.ca.certificate.subject_der,
            algorithm=self.ca.algorithm,
            not_before=self.validity.not_before,
            not_after=self.validity.not_after,
        )

    def finish(self, body: bytes, signature: bytes) -> Issued[RequestT]:
        """Return the outcome for a signed body. The caller must have checked the signature."""
        leaf = with_signature(body, self.ca.algorithm, signature)
        chain = pem.encode(pem.CERTIFICATE, leaf) + self.ca._intermediates_pem
        return self.issued(chain, self.validity, self.now)
