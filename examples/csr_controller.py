"""Approve and sign the CertificateSigningRequests of one signer, by a policy file.

It reads its three files again when they change. deploy/csr-controller.yaml runs it in a cluster.
"""

import argparse
import sys
from datetime import datetime, timedelta
from pathlib import Path

import control_loop
import monitoring

import k8scerts
from k8scerts import apiserver, approval, policy, signing


class CSRController:
    kind = k8scerts.CertificateSigningRequest
    duties = (apiserver.Duty.APPROVER, apiserver.Duty.CSR_SIGNER)

    def __init__(self, options: argparse.Namespace) -> None:
        self.signer_name, self.lifetime = options.signer, timedelta(hours=options.hours)
        self.files = options.policy, options.ca_certificate, options.ca_key
        self.contents: list[bytes] = []
        self.current: tuple[approval.PolicyApprover, signing.Signer] | None = None

    def refresh(self, now: datetime) -> None:
        """While a file is faulty nothing is decided: the old policy or CA may be the danger."""
        try:
            contents = [file.read_bytes() for file in self.files]
            if contents != self.contents or not self.current:
                self.current, self.contents = self.load(*contents), contents
        except Exception:
            self.current = None
            raise
        ca = self.current[1].ca
        monitoring.CA_EXPIRY.set(ca.not_after.timestamp())
        if ca.not_after - now < min(timedelta(days=90), (ca.not_after - ca.not_before) / 3):
            ending = f"the CA ends at {ca.not_after.isoformat()}, and no certificate can outlive it"
            monitoring.warn_hourly(f"{ending}; replace {self.files[1]} and its key", now)

    def load(
        self, document: bytes, certificate: bytes, key: bytes
    ) -> tuple[approval.PolicyApprover, signing.Signer]:
        try:
            rules = policy.from_yaml(document)
        except k8scerts.DecodeError as error:
            raise k8scerts.ArgumentError(f"{self.files[0]}: {error}") from None
        ca = signing.CertificateAuthority.from_pem(certificate, key)
        approver = approval.PolicyApprover(self.signer_name, rules, signer_duration=self.lifetime)
        return approver, signing.Signer(self.signer_name, rules, ca, max_lifetime=self.lifetime)

    def decide(self, csr: k8scerts.CertificateSigningRequest, now: datetime) -> apiserver.Outcome:
        if not (current := self.current):
            raise k8scerts.SigningError("the policy or the CA cannot be read")
        approver, signer = current
        decision = approver.decide(csr, now=now)
        return decision if decision.changed else signer.sign(csr, now=now)


def main() -> None:
    flags = control_loop.parser(__doc__)
    flags.add_argument("ca_certificate", type=Path)
    flags.add_argument("ca_key", type=Path)
    flags.add_argument("--policy", type=Path, required=True, help="such as policy.yaml beside this")
    flags.add_argument("--signer", default="example.com/web", help="default: %(default)s")
    flags.add_argument(
        "--hours",
        type=int,
        default=720,
        help="the longest certificate, and that of a request with no expirationSeconds",
    )
    options = flags.parse_args()
    controller = CSRController(options)
    try:
        controller.refresh(control_loop.now())
    except (OSError, k8scerts.K8sCertsError) as error:
        sys.exit(str(error))
    control_loop.run(controller, options)


if __name__ == "__main__":
    main()
