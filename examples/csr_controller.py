"""Approve and sign the CertificateSigningRequests of one signer, by a policy file.

It reads its three files again when they change. It needs k8scerts[controller].
deploy/csr-controller.yaml runs it in a cluster.
"""

import sys
from datetime import timedelta
from pathlib import Path

import k8scerts
from k8scerts import controller, validation


def main() -> None:
    flags = controller.parser(__doc__)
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
    for fault in validation.validate_signer_name(options.signer, field="--signer"):
        flags.error(str(fault))

    try:
        signer = controller.CSRController(
            options.signer,
            options.policy,
            ca=(options.ca_certificate, options.ca_key),
            max_lifetime=timedelta(hours=options.hours),
        )
    except (OSError, OverflowError, k8scerts.K8sCertsError) as error:
        sys.exit(str(error))
    controller.run(signer, options)


if __name__ == "__main__":
    main()
