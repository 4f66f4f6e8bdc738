"""Approve the CertificateSigningRequests of one signer by a policy file, and have Vault sign them.

It needs k8scerts[controller] and hvac, which reads VAULT_ADDR and VAULT_CACERT. It logs in to Vault
with its service account, or else with VAULT_TOKEN. docs/outside-keys.md says how to set Vault up,
and deploy/vault-signer.yaml runs this in a cluster.
"""

import argparse
import os
import sys
from datetime import timedelta
from pathlib import Path

import hvac

import k8scerts
from k8scerts import controller, signing

TIMEOUT = 10  # in seconds. It is well under the loop's deadline, so that no call is left behind.


class Vault:
    def __init__(self, options: argparse.Namespace) -> None:
        self.path, self.role, self.jwt_file = options.path, options.login_role, options.jwt_file
        # With a newline in the token, the client would raise an error that shows the token.
        self.client = hvac.Client(token=os.getenv("VAULT_TOKEN", "").strip(), timeout=TIMEOUT)

    def issue(self, order: signing.Order) -> str:
        """Return the leaf. Whatever this raises is logged, and the request is tried again."""
        try:
            return self.sign(order)
        except hvac.exceptions.Forbidden:  # There is no token yet, or it has expired.
            if not self.role:
                raise
        self.client.auth.kubernetes.login(self.role, self.jwt_file.read_text().strip())
        return self.sign(order)

    def sign(self, order: signing.Order) -> str:
        # The names come from the template. Those in the request are whatever the requester wrote.
        names = order.template.alternative_names
        question = {
            "csr": order.request_pem,
            "ttl": order.ttl,
            "common_name": order.template.subject.common_name,
            "exclude_cn_from_sans": True,
            "alt_names": ",".join([*names.dns_names, *names.email_addresses]),
            "ip_sans": ",".join(map(str, names.ip_addresses)),
            "uri_sans": ",".join(names.uris),
        }
        return self.client.write_data(self.path, data=question)["data"]["certificate"]


def main() -> None:
    flags = controller.parser(__doc__)
    flags.add_argument("ca_certificate", type=Path, help="that of Vault's CA, and its issuers")
    flags.add_argument("--policy", type=Path, required=True, help="such as policy.yaml beside this")
    flags.add_argument("--signer", default="example.com/web", help="default: %(default)s")
    flags.add_argument("--hours", type=int, default=720, help="the longest certificate")
    flags.add_argument("--path", default="pki/sign/web", help="default: %(default)s")
    flags.add_argument("--login-role", help="the role of Vault's Kubernetes login")
    flags.add_argument("--jwt-file", type=Path, help="the service account's token for that login")
    options = flags.parse_args()
    if not os.getenv("VAULT_ADDR"):
        flags.error("set VAULT_ADDR")
    if bool(options.login_role) != bool(options.jwt_file):
        flags.error("give both --login-role and --jwt-file, or neither")

    try:
        signer = controller.CSRController(
            options.signer,
            options.policy,
            ca=options.ca_certificate,
            max_lifetime=timedelta(hours=options.hours),
            issue=Vault(options).issue,
        )
    except (OSError, OverflowError, k8scerts.K8sCertsError) as error:
        sys.exit(str(error))
    controller.run(signer, options)


if __name__ == "__main__":
    main()
