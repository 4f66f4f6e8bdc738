"""Approve and sign the CertificateSigningRequests of one signer, by a policy file.

It reads its three files again when they change. deploy/csr-controller.yaml runs it in a cluster.
"""

import argparse
import functools
import sys
from datetime import datetime, timedelta
from pathlib import Path

import control_loop
import monitoring
from policy_file import PolicyFile

import k8scerts
from k8scerts import apiserver, approval, signing, validation

load_ca = functools.lru_cache(maxsize=1)(signing.CertificateAuthority.from_pem)


class CSRController:
    kind = k8scerts.CertificateSigningRequest
    duties = (apiserver.Duty.APPROVER, apiserver.Duty.CSR_SIGNER)

    def __init__(self, options: argparse.Namespace) -> None:
        self.signer_name, self.lifetime = options.signer, timedelta(hours=options.hours)
        self.policy, self.ca_files = (
            PolicyFile(options.policy),
            (options.ca_certificate, options.ca_key),
        )
        self.read_ca()  # A fault at the start ends the program.
        self.current: tuple[approval.PolicyApprover, signing.Signer] | None = None

    def read_ca(self) -> signing.CertificateAuthority:
        return load_ca(*(file.read_bytes() for file in self.ca_files))

    def refresh(self, now: datetime) -> bool:
        """While a file is faulty nothing is decided: the old policy or CA may be the danger."""
        try:
            rules, ca = self.policy.current(now), self.read_ca()
            signer = self.current[1] if self.current else None
            if is_new := not signer or signer.policy is not rules or signer.ca is not ca:
                name, lifetime = self.signer_name, self.lifetime
                approver = approval.PolicyApprover(name, rules, signer_duration=lifetime)
                self.current = approver, signing.Signer(name, rules, ca, max_lifetime=lifetime)
        except Exception:
            self.current = None
            raise
        monitoring.CA_EXPIRY.set(ca.not_after.timestamp())
        if ca.not_after - now < min(timedelta(days=90), (ca.not_after - ca.not_before) / 3):
            ending = f"the CA ends at {ca.not_after.isoformat()}, and no certificate can outlive it"
            monitoring.warn_hourly(f"{ending}; replace {self.ca_files[0]} and its key", now)
        return is_new

    def decide(self, csr: k8scerts.CertificateSigningRequest, now: datetime) -> apiserver.Outcome:
        if not (current := self.current):
            raise k8scerts.SigningError("the policy or the CA cannot be read")
        approver, signer = current
        act = approver.decide if csr.state == "Pending" else signer.sign
        return act(csr, now=now)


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
    if options.hours < 1:
        flags.error("--hours must be at least 1")
    if errors := validation.validate_signer_name(options.signer, field="--signer"):
        flags.error(str(errors[0]))
    try:
        controller = CSRController(options)
    except (OSError, k8scerts.K8sCertsError) as error:
        sys.exit(str(error))
    control_loop.run(controller, options)


if __name__ == "__main__":
    main()
