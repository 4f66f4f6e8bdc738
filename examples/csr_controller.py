"""Approve and sign serving certificates under corp.example, on the official client.

Usage: python csr_controller.py CA_CERTIFICATE CA_KEY
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from control_loop import log, run
from kubernetes import client, config

from k8scerts import CertificateSigningRequest, approval, pki, signing

SIGNER_NAME = "example.com/web"
POLICY = signing.AllowList(
    subjects=[pki.Name(common_name="*.corp.example")],
    dns_names=["*.corp.example"],
    usages=["digital signature", "key encipherment", "server auth"],
    max_lifetime=timedelta(days=30),
)


def main(certificate: str, key: str) -> None:
    config.load_config()
    api = client.CertificatesV1Api()
    writers = {
        "approval": api.replace_certificate_signing_request_approval,
        "status": api.replace_certificate_signing_request_status,
    }
    ca = signing.CertificateAuthority.from_pem(Path(certificate).read_text(), Path(key).read_text())
    approver = approval.PolicyApprover(SIGNER_NAME, POLICY)
    signer = signing.Signer(SIGNER_NAME, POLICY, ca)

    def handle(csr: CertificateSigningRequest) -> None:
        # A request is either pending or approved, so at most one of the two has work to do.
        for act in (approver.decide, signer.sign):
            outcome = act(csr, now=datetime.now(UTC))
            if outcome.changed:
                writers[outcome.subresource](csr.metadata.name, outcome.body)
                log.info("%r is %s %s", csr.metadata.name, outcome.request.state, outcome.message)

    run(CertificateSigningRequest, SIGNER_NAME, handle)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
