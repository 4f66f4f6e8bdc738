"""A certificate that has been decided on, whoever will sign it."""

from collections.abc import Iterable
from datetime import datetime
from typing import Generic

import attrs

from k8scerts.errors import SigningError
from k8scerts.models import PCRStatus, PodCertificateRequest
from k8scerts.models._kinds import Request, RequestT
from k8scerts.pki import _build
from k8scerts.pki._build import Content, certificate_body
from k8scerts.policy._answers import Template
from k8scerts.signing._authority import CertificateAuthority
from k8scerts.signing._lifetimes import Validity
from k8scerts.signing._outcomes import Issued, issued
from k8scerts.validation._pcr_status import status_errors


@attrs.frozen
class Plan(Generic[RequestT]):
    request: RequestT
    template: Template
    content: Content
    validity: Validity
    ca: CertificateAuthority
    refresh_fraction: float
    now: datetime

    def leaf_body(self, serial: int) -> bytes:
        return certificate_body(
            self.content,
            serial=serial,
            issuer=self.ca.certificate.subject_der,
            algorithm=self.ca.algorithm,
            not_before=self.validity.not_before,
            not_after=self.validity.not_after,
        )

    def issue_signed(self, body: bytes, signature: bytes) -> Issued[RequestT]:
        leaf = _build.signed(body, self.ca.algorithm, signature)
        return self.issue([leaf, *[link.der for link in self.ca.intermediates]])

    def issue(self, chain: Iterable[bytes]) -> Issued[RequestT]:
        outcome = issued(self.request, chain, self.validity, self.now)
        # Only a pod's status has rules that the chain's size, or an outside CA, could break.
        signed: Request = outcome.request
        if isinstance(signed, PodCertificateRequest) and (
            errors := status_errors(signed, PCRStatus(), self.now)
        ):
            raise SigningError(f"the server would refuse the chain: {errors[0]}")
        return outcome
