"""Approve kubelets' serving certificates, with the options of postfinance/kubelet-csr-approver.

Each option can also come from the environment, as PROVIDER_REGEX does for --provider-regex.
It needs k8scerts[controller]. deploy/kubelet-serving-approver.yaml runs it in a cluster.
"""

import argparse
import os
import socket
from datetime import datetime, timedelta

import k8scerts
from k8scerts import apiserver, approval, controller


class KubeletServingController:
    kind = k8scerts.CertificateSigningRequest
    signer_name = k8scerts.SignerName.KUBELET_SERVING
    duties = (apiserver.Duty.APPROVER,)

    def __init__(self, options: argparse.Namespace) -> None:
        self.resolves = not options.bypass_dns_resolution
        self.approver = approval.KubeletServingApprover(
            # A node writes its own Node's addresses, so these limits are all that we trust.
            dns_names=["**"],
            dns_regex=options.provider_regex,
            require_host_name=not options.bypass_hostname_check,
            max_dns_names=options.allowed_dns_names,
            ip_networks=options.provider_ip_prefixes,
            only_ip_networks=options.provider_ip_prefixes,
            barred_ip_networks=options.service_ip_prefixes,
            max_lifetime=timedelta(seconds=options.max_expiration_sec),
            signer_duration=timedelta(seconds=options.cluster_signing_duration_sec),
            deny_non_nodes=not options.ignore_non_system_node,
            leave_pending=options.skip_deny_step,
        )

    def refresh(self, now: datetime) -> None:
        """It has no files."""

    def decide(self, csr: k8scerts.CertificateSigningRequest, now: datetime) -> apiserver.Outcome:
        outcome = self.approver.decide(csr, node_addresses=None, now=now)
        # Only names that have passed every other check are sent to the resolver.
        if self.resolves and isinstance(outcome, approval.Approved):
            answers = {name: resolve(name) for name in csr.alternative_names.dns_names}
            outcome = self.approver.decide(csr, node_addresses=None, now=now, dns_answers=answers)
        return outcome


def resolve(name: str) -> list[str]:
    """A resolver that is down raises, so that the request is tried again and not denied."""
    try:
        return [str(address[0]) for *_, address in socket.getaddrinfo(name, None)]
    except socket.gaierror as error:
        if error.errno == socket.EAI_NONAME:
            return []
        raise


def networks(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


OPTIONS = {  # the type, the default, and the help
    "provider-ip-prefixes": (networks, "", "the nodes' networks, with commas between; required"),
    "service-ip-prefixes": (networks, "", "the Services' networks, which no node may claim"),
    "provider-regex": (str, None, "must match each DNS name from start to end"),
    "allowed-dns-names": (int, "1", "how many DNS names a request may have"),
    "max-expiration-sec": (int, "31708800", "the longest certificate to approve"),
    "cluster-signing-duration-sec": (int, "31536000", "what kube-controller-manager issues"),
    "bypass-dns-resolution": (boolean, "false", "do not look the names up"),
    "bypass-hostname-check": (boolean, "false", "allow names that are not the node's own"),
    "ignore-non-system-node": (boolean, "false", "leave the requests of other users alone"),
    "skip-deny-step": (boolean, "false", "leave a request pending in place of denying it"),
}


def main() -> None:
    flags = controller.parser(__doc__)
    for name, (read, default, text) in OPTIONS.items():
        given = os.environ.get(name.upper().replace("-", "_")) or default
        switch = {"nargs": "?", "const": True} if read is boolean else {}
        flags.add_argument(f"--{name}", type=read, default=given, help=text, **switch)
    options = flags.parse_args()
    if not options.provider_ip_prefixes:
        flags.error("give --provider-ip-prefixes, or a node could claim any address")
    if options.bypass_hostname_check and not options.provider_regex:
        flags.error(
            "--bypass-hostname-check needs --provider-regex, or a node could claim any name"
        )
    if options.max_expiration_sec < options.cluster_signing_duration_sec:
        flags.error(
            "kubelets get the cluster's signing duration, so --max-expiration-sec would deny them "
            "all; give that duration in --cluster-signing-duration-sec"
        )
    try:
        approver = KubeletServingController(options)
    except (k8scerts.ArgumentError, OverflowError) as error:
        flags.error(str(error))
    controller.run(approver, options)


if __name__ == "__main__":
    main()
